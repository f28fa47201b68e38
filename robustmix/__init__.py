"""Find the blend that hits a target with the least variation.

`design` plans a mixture experiment, and `fit` models its mean and dispersion. `optimize` recommends a blend,
`whatif` sweeps the target, `window` finds the ranges to work in, `report` writes a page on it, and `confirm`
checks new runs of it.

The examples in these docstrings run in a clone of the project, which has `examples/`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from robustmix.api import confirm, design, fit, optimize, report, simulate, whatif, window
from robustmix.errors import ConvergenceError, InputError, RobustmixError
from robustmix.results.displayed import Displayed, Summary
from robustmix.version import __version__

if TYPE_CHECKING:
    from robustmix.model.forms import Form
    from robustmix.model.model import Model
    from robustmix.moments.expressions import Moments
    from robustmix.optimization.recommendation import Recommendation
    from robustmix.optimization.whatifs import WhatIf, WhatIfRow
    from robustmix.optimization.window.result import Window
    from robustmix.planning.run_sheet import Design
    from robustmix.reporting.report import Report
    from robustmix.reporting.tradeoff import Tradeoff
    from robustmix.results.confirmation import Confirmation, ResponseCheck, StatisticCheck
    from robustmix.results.data_read import DataRead, ResponseRead
    from robustmix.results.designs import WholePlots
    from robustmix.results.diagnostics import Diagnostics
    from robustmix.results.evidence import Evidence
    from robustmix.results.fits import (
        CoefficientTable,
        CoefficientTables,
        DispersionTest,
        HypothesisTest,
        OmittedTerm,
        ResponseFit,
        SelectionStep,
        Shrinkage,
        SmoothCorrection,
        TermSelection,
    )
    from robustmix.results.notice import Notice, NoticeCode, Severity
    from robustmix.results.prediction import Prediction, ResponsePrediction, VarianceSource
    from robustmix.results.recipes import AttainableRange, BindingLimit, Bootstrap, Recipe, TermFrequencies
    from robustmix.results.record import Record
    from robustmix.results.simulation import Scenario, SelectionRates, Simulation
    from robustmix.results.status import Status
    from robustmix.study.study import Study

# Each class is imported when it is first used, so that `robustmix --help` loads no heavy library.
_CLASSES_BY_MODULE = {
    "model.forms": ["Form"],
    "model.model": ["Model"],
    "moments.expressions": ["Moments"],
    "optimization.recommendation": ["Recommendation"],
    "optimization.whatifs": ["WhatIf", "WhatIfRow"],
    "optimization.window.result": ["Window"],
    "planning.run_sheet": ["Design"],
    "reporting.report": ["Report"],
    "reporting.tradeoff": ["Tradeoff"],
    "results.confirmation": ["Confirmation", "ResponseCheck", "StatisticCheck"],
    "results.data_read": ["DataRead", "ResponseRead"],
    "results.designs": ["WholePlots"],
    "results.diagnostics": ["Diagnostics"],
    "results.evidence": ["Evidence"],
    "results.fits": [
        "CoefficientTable",
        "CoefficientTables",
        "DispersionTest",
        "HypothesisTest",
        "OmittedTerm",
        "ResponseFit",
        "SelectionStep",
        "Shrinkage",
        "SmoothCorrection",
        "TermSelection",
    ],
    "results.notice": ["Notice", "NoticeCode", "Severity"],
    "results.prediction": ["Prediction", "ResponsePrediction", "VarianceSource"],
    "results.recipes": ["AttainableRange", "BindingLimit", "Bootstrap", "Recipe", "TermFrequencies"],
    "results.record": ["Record"],
    "results.simulation": ["Scenario", "SelectionRates", "Simulation"],
    "results.status": ["Status"],
    "study.study": ["Study"],
}

__all__ = [
    "AttainableRange",
    "BindingLimit",
    "Bootstrap",
    "CoefficientTable",
    "CoefficientTables",
    "Confirmation",
    "ConvergenceError",
    "DataRead",
    "Design",
    "Diagnostics",
    "DispersionTest",
    "Evidence",
    "Form",
    "HypothesisTest",
    "InputError",
    "Model",
    "Moments",
    "Notice",
    "NoticeCode",
    "OmittedTerm",
    "Prediction",
    "Recipe",
    "Recommendation",
    "Record",
    "Report",
    "ResponseCheck",
    "ResponseFit",
    "ResponsePrediction",
    "ResponseRead",
    "RobustmixError",
    "Scenario",
    "SelectionRates",
    "SelectionStep",
    "Severity",
    "Shrinkage",
    "Simulation",
    "SmoothCorrection",
    "StatisticCheck",
    "Status",
    "Study",
    "Summary",
    "TermFrequencies",
    "TermSelection",
    "Tradeoff",
    "VarianceSource",
    "WhatIf",
    "WhatIfRow",
    "WholePlots",
    "Window",
    "__version__",
    "confirm",
    "design",
    "fit",
    "optimize",
    "report",
    "simulate",
    "whatif",
    "window",
]


def __getattr__(name: str) -> Any:
    for module, names in _CLASSES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"robustmix.{module}"), name)
    raise AttributeError(f"module 'robustmix' has no attribute '{name}'")


def __dir__() -> list[str]:
    return list(__all__)


def _summarise(result: object, with_warnings: bool) -> Summary:
    from robustmix.presentation.summaries import summarise

    return summarise(result, with_warnings)


Displayed._summarise = _summarise
