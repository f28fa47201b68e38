"""How far to trust a model, in words that a formulator can read."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from robustmix.errors import listed
from robustmix.formatting import fixed, number
from robustmix.optimization.aims import EXTREME_PROPERTIES, main_response
from robustmix.optimization.recommendation import Recommendation
from robustmix.optimization.window.result import Window
from robustmix.presentation.elements import Bullets, Element, Heading
from robustmix.results.evidence import WEAKEST_FIRST, Evidence, Verdict
from robustmix.results.notice import Notice, critical, texts
from robustmix.study.study import Study

_TITLES = {
    "strong": "Strong evidence",
    "moderate": "Moderate evidence",
    "weak": "Weak evidence",
    "none": "No evidence",
    "unchecked": "Not checked",
}
_ADD_RUNS = "add runs with `robustmix design --augment` (in the app, More runs)"
_WHY_UNCHECKED = {
    "no_data": "The coefficients for {} were given, and there are no runs to check them against.",
    "no_variation": "Every run has the same {}, so there is nothing to predict.",
    "too_few_runs": "The model of {} needs all of its runs, so none can be left out to test it.",
    "refits_failed": "The model of {} could not be fitted with runs left out, so it could not be tested.",
    "old_model": "The model of {} was saved by an older version. Fit it again to check it.",
    "out_of_time": "The time limit was too short to test the model of {} on runs left out of its fit.",
}


@dataclass(frozen=True)
class Trust:
    """What leads a summary or the page.

    Attributes
    ----------
    response
        The one with the weakest evidence, of those that matter.
    verdict
        Its verdict.
    finding
        The figure behind that, in a sentence.
    advice
        What to do next. Empty if the evidence is good enough to go on.
    others
        The other responses' verdicts, in a sentence. Empty if there are none.
    critical
        The notices to check before any result is used.
    """

    response: str
    verdict: Verdict
    finding: str
    advice: str
    others: str
    critical: list[str]

    @property
    def title(self) -> str:
        return _TITLES[self.verdict]


def trust_in_recipe(result: Recommendation) -> Trust:
    """The verdict on the responses that steer the recipe."""
    study = result.study
    steering = [name for name in study.response if _steers(study, name)]
    return trust_in(study, result.evidence, result.notices, steering)


def trust_in_window(window: Window) -> Trust:
    """The verdict on those, and on the responses that have a specification."""
    study = window.recommendation.study
    names = [name for name, response in study.response.items() if response.spec or _steers(study, name)]
    return trust_in(study, window.evidence, window.notices, names)


def trust_in(
    study: Study, evidence: Mapping[str, Evidence], notices: Sequence[Notice], leading: Sequence[str] = ()
) -> Trust:
    """The verdict on the weakest of the `leading` responses, or else of all."""

    def strength(name: str) -> tuple[int, float]:
        return WEAKEST_FIRST.index(evidence[name].verdict), evidence[name].predicted_r_squared or 0.0

    weakest = min(leading or evidence, key=strength)
    others = [
        f"{study.label(name)} ({_TITLES[evidence[name].verdict].lower()})"
        for name in sorted(evidence, key=strength)
        if name != weakest
    ]
    return Trust(
        response=weakest,
        verdict=evidence[weakest].verdict,
        finding=finding(study, weakest, evidence[weakest]),
        advice=_advice(evidence[weakest]),
        others=f"Other responses: {listed(others, len(others))}." if others else "",
        critical=texts(critical(notices)),
    )


def _steers(study: Study, name: str) -> bool:
    """Whether a response is in the objective or in a limit."""
    response = study.response[name]
    if study.optimize.objective == "desirability":
        is_in_objective = response.desirability is not None
    else:
        is_about_response = study.optimize.objective not in ("cost", *EXTREME_PROPERTIES)
        is_in_objective = is_about_response and name == main_response(study)
    limits = (response.target, response.min, response.max, response.max_sd)
    return is_in_objective or any(limit is not None for limit in limits)


def trust_elements(trust: Trust, *, brief: bool = False) -> list[Element]:
    sentences = [trust.finding, trust.advice, "" if brief else trust.others]
    elements: list[Element] = [Heading(trust.title), " ".join(filter(None, sentences))]
    if trust.critical:
        elements += [Heading("Check this first"), Bullets(trust.critical)]
    return elements


def finding(study: Study, name: str, evidence: Evidence) -> str:
    """The one figure that decided a response's verdict."""
    label = study.label(name)
    r_squared = evidence.predicted_r_squared
    if r_squared is None:
        return _WHY_UNCHECKED[evidence.reason or "no_data"].format(label)
    units = "runs" if evidence.block is None else "whole batches"
    tested = "Tested on the runs" if evidence.method == "given" else f"Tested on {units} left out of its fit"
    if evidence.verdict == "none":
        return (
            f"{tested}, the model predicts {label} no better than the runs' plain average does (predicted R²"
            f" {fixed(r_squared, 2)})."
        )
    if evidence.reason == "other_variables":
        others = [study.label(other) for other in (*study.noise, *study.process, *study.fixed_blocks)]
        named = " and ".join(others) if len(others) < 3 else listed(others, 4)
        return (
            f"{tested}, the model predicts {_share(evidence.blend_r_squared)} of the variation in {label}"
            f" that is not due to {named} alone."
        )
    if evidence.reason == "new_blends" and evidence.new_blend_r_squared is not None:
        return (
            f"Tested on blends left out of its fit, the model predicts {_share(evidence.new_blend_r_squared)}"
            f" of the variation in {label}. It does better on repeats of the blends that were tried."
        )
    text = f"{tested}, the model predicts {_share(r_squared)} of the variation in {label}"
    match evidence.reason:
        case "sampling_error":
            lower = evidence.lower_r_squared or 0.0
            chance = "could be luck" if lower < 0.01 else f"could really be as little as {_share(lower)}"
            count = f"{evidence.runs} runs" if evidence.block is None else f"{evidence.batches} batches"
            return f"{text}. From {count}, that {chance}."
        case "new_blends":
            return f"{text}. Those repeat blends that were tried: it could not be tested on new ones."
        case "gross_outlier":
            return f"{text}, but a result that may be a slip has bent it."
    return f"{text}."


def _share(r_squared: float | None) -> str:
    """An R² as a whole percentage, which is never rounded up to 100."""
    whole = round(100 * (r_squared or 0.0))
    if whole == 100:
        return "over 99%"
    return f"{whole}%" if whole > 0 else "none"


def _advice(evidence: Evidence) -> str:
    if evidence.reason == "gross_outlier":
        return "Before you rely on any recipe from it, correct or remove what is wrong, and fit again."
    if evidence.verdict == "none":
        return (
            "Do not rely on any recipe from it. Check that each result is in the right row. If so, try blends"
            f" that differ more, measure more precisely, or {_ADD_RUNS}."
        )
    if evidence.verdict == "weak":
        return f"Treat any recipe from it as one to try, and {_ADD_RUNS} before you rely on it."
    if evidence.reason in ("too_few_runs", "refits_failed"):
        return f"Before you rely on it, {_ADD_RUNS}."
    if evidence.reason == "out_of_time":
        return "Before you rely on it, raise `time_limit`, or run `robustmix fit` for the verdict."
    return ""


def how_checked(evidence: Evidence) -> str:
    """How predicted R² was found, for a statistician."""
    if evidence.reason == "old_model":
        return "Predicted R² is from PRESS, which ignores the selection and the shrinkage."
    if evidence.method is None:
        return "No runs could be left out to find predicted R²."
    text = {
        "each_run": f"{evidence.folds} refits that each leave out one run and repeat any selection",
        "folds": f"{evidence.folds}-fold cross-validation that repeats any selection in each fold",
        "closed_form": "the leverages (PRESS), with no refit",
        "given": "the residuals, as the mean was given",
    }[evidence.method]
    text = f"Predicted R² is from {text}. The root mean square miss is {number(evidence.left_out_error, 3)}."
    if evidence.block is not None:
        left_out = "" if evidence.method == "given" else " left out whole and"
        text += (
            f" Each of the {evidence.batches} batches of {evidence.block} is{left_out} predicted as a new"
            " one, so the misses include the variance between batches."
        )
    if evidence.censored_runs:
        text += (
            f" Censored results ({evidence.censored_runs}) count as missed only as far as the prediction"
            " falls short of the limit."
        )
    if evidence.lower_r_squared is not None and math.isfinite(evidence.lower_r_squared):
        text += f" A lower 95% limit for predicted R² is {fixed(evidence.lower_r_squared, 3)}."
    if evidence.blend_r_squared is not None:
        text += (
            " Against a polynomial in the other variables that ignores the blend, predicted R² is"
            f" {fixed(evidence.blend_r_squared, 3)}."
        )
    if evidence.new_blend_r_squared is not None:
        text += f" With whole blends left out, it is {fixed(evidence.new_blend_r_squared, 3)}."
    if evidence.unpredicted_runs:
        text += f" Runs whose refit failed ({evidence.unpredicted_runs}) count as predicted by the average."
    return text
