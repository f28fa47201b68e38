"""Which elements make up each result's summary."""

from robustmix.model.forms import Form
from robustmix.model.model import Model
from robustmix.moments.expressions import Moments
from robustmix.optimization.recommendation import Recommendation
from robustmix.optimization.whatifs import WhatIf
from robustmix.optimization.window.result import Window
from robustmix.planning.run_sheet import Design
from robustmix.presentation.diagnostics import diagnostics_elements
from robustmix.presentation.elements import Bullets, Element, Heading
from robustmix.presentation.model import form_elements, model_elements
from robustmix.presentation.planning import confirmation_elements, design_elements
from robustmix.presentation.predictions import moments_elements, prediction_elements
from robustmix.presentation.recommendation import recommendation_elements
from robustmix.presentation.rendering import to_html, to_text
from robustmix.presentation.simulation import simulation_elements
from robustmix.presentation.whatif import whatif_elements
from robustmix.presentation.window import window_elements
from robustmix.results.confirmation import Confirmation
from robustmix.results.diagnostics import Diagnostics
from robustmix.results.displayed import Summary
from robustmix.results.prediction import Prediction
from robustmix.results.simulation import Simulation


def elements_of(result: object) -> list[Element]:
    """A result in words, without its warnings."""
    match result:
        case Model():
            return model_elements(result)
        case Diagnostics():
            return diagnostics_elements(result)
        case Form():
            return form_elements(result)
        case Moments():
            return moments_elements(result)
        case Prediction():
            return prediction_elements(result)
        case Recommendation():
            return recommendation_elements(result)
        case WhatIf():
            return whatif_elements(result)
        case Window():
            return window_elements(result)
        case Design():
            return design_elements(result)
        case Confirmation():
            return confirmation_elements(result)
        case Simulation():
            return simulation_elements(result)
    raise TypeError(f"{type(result).__name__} has no summary")


def summarise(result: object, with_warnings: bool) -> Summary:
    """What each result's `summary` returns."""
    elements = elements_of(result)
    if (
        with_warnings
        and isinstance(result, Recommendation | WhatIf | Window | Design | Confirmation)
        and result.notices
    ):
        elements += [Heading("Warnings"), Bullets(result.warnings)]
    return Summary(to_text(elements), to_html(elements))
