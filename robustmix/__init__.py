"""Find the blend that hits a target with the least variation."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from robustmix.errors import ConvergenceError, InputError, RobustmixError
from robustmix.version import __version__

if TYPE_CHECKING:
    from robustmix.model.fitting import fit
    from robustmix.model.model import Model
    from robustmix.optimization.analysis.sweep import whatif
    from robustmix.planning.confirmation import confirm
    from robustmix.planning.designs import design
    from robustmix.reporting.report import report
    from robustmix.resampling.optimizing import optimize
    from robustmix.resampling.simulation import simulate
    from robustmix.study.study import Study

# Each name is imported when it is first used, so that `robustmix --help` loads no heavy library.
_HOMES = {
    "Model": "model.model",
    "Study": "study.study",
    "confirm": "planning.confirmation",
    "design": "planning.designs",
    "fit": "model.fitting",
    "optimize": "resampling.optimizing",
    "report": "reporting.report",
    "simulate": "resampling.simulation",
    "whatif": "optimization.analysis.sweep",
}

__all__ = [
    "ConvergenceError",
    "InputError",
    "Model",
    "RobustmixError",
    "Study",
    "__version__",
    "confirm",
    "design",
    "fit",
    "optimize",
    "report",
    "simulate",
    "whatif",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'robustmix' has no attribute '{name}'")
    return getattr(import_module(f"robustmix.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
