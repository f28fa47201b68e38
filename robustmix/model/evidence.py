"""The verdict on a response's model, from its misses at runs that were left out.

Each R² here is 1 − Σe²/Σb², where e are the model's misses and b those of a rival that ignores the blend.
The verdict goes by lower confidence limits, so that a lucky figure from a few runs does not earn it.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from robustmix.arrays import Array
from robustmix.errors import InputError
from robustmix.jmmd import glm, inference
from robustmix.model.left_out import CrossValidation, LeftOut, masks
from robustmix.results.diagnostics import LEVEL, Diagnostics, per_run
from robustmix.results.evidence import WEAKEST_FIRST, Evidence, Reason, Verdict
from robustmix.study import terms as vocabulary

_STRONG = 0.7  # the R² from which the misses are little over half the rival's
_MODERATE = 0.25
_MOST_UNPREDICTED = 0.25  # the share of the runs whose refits may fail
_REPEATED = 0.25  # the share of the runs that repeat a blend, from which new blends are checked apart
_BLENDS_PER_DF = 20  # with as many, the mean cannot follow single blends
_RUNS_PER_RIVAL_TERM = 3


class Skill(NamedTuple):
    """An R², and its one-sided lower confidence limit."""

    r_squared: float
    lower: float


def unchecked(runs: int, reason: Reason) -> Evidence:
    return Evidence(
        verdict="unchecked", predicted_r_squared=None, left_out_error=None, runs=runs, reason=reason
    )


def weigh(validation: CrossValidation, diagnostics: Diagnostics) -> Evidence:
    """Cross-validate a model, and give the lowest verdict that any of the checks allows."""
    y = validation.y
    leverages = per_run(diagnostics)["leverage"]
    if obstacle := _obstacle(validation, leverages):
        return unchecked(len(y), obstacle)
    left_out = validation.by_run(leverages)
    unpredicted = int(np.isnan(left_out.predictions).sum())
    if unpredicted > _MOST_UNPREDICTED * len(y):
        return unchecked(len(y), "refits_failed")

    misses = _misses(y, left_out)
    overall = skill(misses, y - y.mean())
    evidence = Evidence(
        verdict=_grade(overall.r_squared) if overall.r_squared > 0 else "none",
        predicted_r_squared=overall.r_squared,
        left_out_error=float(np.sqrt(np.mean(misses**2))),
        runs=len(y),
        method=left_out.method,
        lower_r_squared=overall.lower,
    )
    if left_out.method in ("each_run", "folds"):
        evidence = evidence.replace(folds=len(np.unique(left_out.folds)), unpredicted_runs=unpredicted)
    if diagnostics.outlier_check == "found":
        # It is the reason even if the verdict was as low already, since its own misses may have made it so.
        evidence = _at_most(evidence, "weak", "gross_outlier").replace(reason="gross_outlier")
    evidence = _at_most(evidence, _grade(overall.lower), "sampling_error")

    rival_misses = y - y.mean()
    if len(validation.structure.layout.slots) > validation.structure.layout.size:
        rival_misses = _misses_without_the_blend(validation)
        of_blend = skill(misses, rival_misses)
        evidence = evidence.replace(blend_r_squared=of_blend.r_squared)
        evidence = _at_most(evidence, _grade(of_blend.lower), "other_variables")
    if evidence.verdict in ("strong", "moderate") and _leans_on_repeats(validation, leverages):
        evidence = _at_new_blends(evidence, validation, rival_misses)
    return evidence


def folds_to_refit(validation: CrossValidation, diagnostics: Diagnostics) -> list[Array]:
    """The mask of each fold that `weigh` may leave out, for other processes to refit beforehand."""
    leverages = per_run(diagnostics)["leverage"]
    if _obstacle(validation, leverages):
        return []
    of_runs = validation.folds_of_runs(leverages)
    folds = [] if of_runs is None else masks(of_runs)
    return folds + masks(validation.folds_of_blends()) if _leans_on_repeats(validation, leverages) else folds


def skill(misses: Array, rival_misses: Array) -> Skill:
    """R² = 1 − ρ, with ρ = Σe²/Σb².

    By the delta method, log ρ has the variance of e²/mean(e²) − b²/mean(b²), over n. The limit takes
    Student's t on n − 1 degrees of freedom.
    """
    squares = misses**2
    rival_squares = rival_misses**2
    if not rival_squares.any():
        return Skill(0.0, 0.0)  # the rival leaves nothing to predict
    if not squares.any():
        return Skill(1.0, 1.0)
    runs = len(misses)
    ratio = squares.sum() / rival_squares.sum()
    influence = squares / squares.mean() - rival_squares / rival_squares.mean()
    margin = special.stdtrit(runs - 1, 1 - LEVEL) * influence.std(ddof=1) / np.sqrt(runs)
    return Skill(float(1 - ratio), float(1 - ratio * np.exp(margin)))


def _obstacle(validation: CrossValidation, leverages: Array) -> Reason | None:
    structure = validation.structure
    fitted = validation.fitted
    if np.ptp(validation.y) == 0:
        return "no_variation"
    if (
        structure.method == "auto"
        and structure.mean.is_selected
        and fitted.doubt is None
        and not fitted.exact
    ):
        return "old_model"  # a refit would judge today's method, and not the one that made this model
    if not structure.mean.is_selected and leverages.max() >= glm.FULL_LEVERAGE:
        return "too_few_runs"  # without such a run, the listed terms cannot be estimated
    return None


def _misses(y: Array, left_out: LeftOut) -> Array:
    """A run whose refit failed gets the average of the runs left in, so that failing earns no credit."""
    sums = np.bincount(left_out.folds, y)[left_out.folds]
    counts = np.bincount(left_out.folds)[left_out.folds]
    averages = (y.sum() - sums) / np.maximum(len(y) - counts, 1)
    return y - np.where(np.isnan(left_out.predictions), averages, left_out.predictions)


def _misses_without_the_blend(validation: CrossValidation) -> Array:
    """The PRESS residuals of the best polynomial in the other variables, or else those about the average."""
    y = validation.y
    layout = validation.structure.layout
    best = y - y.mean()
    rounding = glm.ROUNDING * np.abs(y).max()
    for order in ("linear", "interaction", "quadratic"):
        try:
            terms = vocabulary.process_terms(layout, order) + vocabulary.block_terms(layout)
        except InputError:  # over the limit on terms
            break
        if order != "linear" and len(terms) * _RUNS_PER_RIVAL_TERM > len(y):
            break
        basis = inference.span(vocabulary.columns(terms, validation.coded))
        leverages = np.vecdot(basis, basis)
        # A run that only its own term can fit, such as a block of one, is left to the average.
        is_checked = leverages < glm.FULL_LEVERAGE
        press = np.divide(y - basis @ (y @ basis), 1 - leverages, out=y - y.mean(), where=is_checked)
        if press @ press < best @ best:
            best = np.where(np.abs(press) > rounding, press, 0.0)
    return best


def _leans_on_repeats(validation: CrossValidation, leverages: Array) -> bool:
    """Whether left-out runs may have been predicted by other runs of their own blend."""
    blends = validation.blends.max() + 1
    are_repeated = blends <= (1 - _REPEATED) * len(leverages)
    return bool(are_repeated and blends < _BLENDS_PER_DF * leverages.sum())


def _at_new_blends(evidence: Evidence, validation: CrossValidation, rival_misses: Array) -> Evidence:
    """A recipe is a new blend, so the verdict is at most one grade above what new blends earn.

    The grade is allowed because this check is harsh: a designed experiment has few blends to spare, and one
    that is left out is often an extrapolation from the rest.
    """
    left_out = validation.by_blend()
    if np.isnan(left_out.predictions).mean() > _MOST_UNPREDICTED:
        return _at_most(evidence, "moderate", "new_blends")
    r_squared = skill(_misses(validation.y, left_out), rival_misses).r_squared
    ceiling: Verdict = "strong" if r_squared >= _MODERATE else "moderate" if r_squared > 0 else "weak"
    return _at_most(evidence.replace(new_blend_r_squared=r_squared), ceiling, "new_blends")


def _grade(r_squared: float) -> Verdict:
    """Never "none": only the overall R² itself, and no limit or further check, can give that."""
    return "strong" if r_squared >= _STRONG else "moderate" if r_squared >= _MODERATE else "weak"


def _at_most(evidence: Evidence, ceiling: Verdict, reason: Reason) -> Evidence:
    """The evidence with its verdict lowered to the ceiling, for this reason, if it was higher."""
    if WEAKEST_FIRST.index(ceiling) < WEAKEST_FIRST.index(evidence.verdict):
        return evidence.replace(verdict=ceiling, reason=reason)
    return evidence
