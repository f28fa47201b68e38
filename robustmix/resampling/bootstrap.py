"""How sure a recommendation is: intervals and corrected estimates, from truths that the data leave plausible.

The intervals are the 5% and 95% quantiles of values that the truth may have at the recommended recipe, and
the corrected estimates are their medians. The values come in one of two ways.

Where `auto` selected the mean, they are the moments of truths drawn from its posterior. A posterior holds
whatever recipe the same data led to, so it needs no correction for the choice.

Any other fit is resampled (see resample.py). Each resample gives the errors of a prediction at the recipe
that it chose: e in the mean, and r in the log variance. Applied to the real prediction, Ê and V̂, they give

    mean = Ê + e        variance = V̂·exp(r)

That is the basic bootstrap interval (Davison and Hinkley, 1997), but with a truth drawn for each resample.
The errors need not centre on zero: their median is the bias, most of all that of choosing what looks best.

A batch variance may rest on few batches, and is bounded at zero. The basic interval then reaches too little
above a low estimate. So the values are formed a second way, from the variance's posterior: Ê and V̂ are taken
at each resample's own σ*², with the errors of a prediction that knew it. Those in turn reach too little
below, since a posterior is never zero. Each end of an interval is the farther of the two.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from robustmix.arrays import Array
from robustmix.blas import one_thread
from robustmix.errors import InputError
from robustmix.model.equations import Equation, Fitted
from robustmix.model.model import Model
from robustmix.model.posterior_predictive import posterior_predictive
from robustmix.model.structure import ModelStructure
from robustmix.model.submodel import Submodel
from robustmix.optimization.aims import SPREAD_OBJECTIVES, main_response
from robustmix.optimization.formulation import formulate, space_of
from robustmix.optimization.geometry import geometry
from robustmix.optimization.recommendation import Recommendation, with_notices
from robustmix.progress import Progress
from robustmix.resampling.resample import GivenBatches, Resample, ResampleJob, is_refitted, truths_of
from robustmix.resampling.workers import Workers
from robustmix.results.prediction import ResponsePrediction
from robustmix.results.recipes import Bootstrap, TermFrequencies
from robustmix.results.wording import recipe_notices
from robustmix.study.layout import Layout
from robustmix.study.study import Study
from robustmix.study.terms import CONSTANT
from robustmix.values import whole_number

LEVEL = 0.9
FEWEST_RESAMPLES = 20
MOST_RESAMPLES = 100_000
# For an interval that needs no refits. An end then has a Monte Carlo error of 0.03 SDs.
POSTERIOR_DRAWS = 4000

_INTERVAL_ENDS = ((1 - LEVEL) / 2, (1 + LEVEL) / 2)
_FEWEST_USABLE = 10  # resamples from which intervals are given
_LEAST_SHARE_MEETING_LIMITS = 0.25  # for the intervals to come from those resamples alone
_MOST_BLENDS_KEPT = 500  # resampled blends in a result


class _Plausible(NamedTuple):
    """Values that the truth's E(Y) and Var(Y) may have at the recommended recipe."""

    means: Array
    variances: Array

    @classmethod
    def of_finite(cls, means: Array, variances: Array) -> "_Plausible":
        is_finite = np.isfinite(means + variances)
        return cls(means[is_finite], variances[is_finite])


def can_resample(model: Model) -> bool:
    """Whether any coefficient or batch variance was estimated, and not given."""
    return any(fitted.is_estimated for fitted in model.fitted.values())


def checked_resamples(model: Model, resamples: Any) -> int:
    """The number of resamples, if it is in range and the model can be resampled."""
    count = whole_number("bootstrap", resamples, FEWEST_RESAMPLES, MOST_RESAMPLES)
    if model.runs is None:
        raise model.study.error(
            "data",
            "a bootstrap resamples the experiment, and this study has none. Add its data, or leave the"
            " bootstrap out.",
        )
    if not can_resample(model):
        raise InputError(
            "bootstrap: every coefficient is given, so there is nothing to refit. List terms in their place,"
            " or leave the bootstrap out."
        )
    return count


def bootstrapped(
    model: Model,
    result: Recommendation,
    resamples: int,
    seed: int,
    workers: Workers,
    progress: Progress | None,
    meanwhile: Callable[[], object] | None = None,
) -> Recommendation:
    """The recommendation with its bootstrap and, if it has a recipe, its intervals.

    `meanwhile` is as in `Workers.repeat`.
    """
    if geometry(space_of(model, result.study).region) is None:
        return result  # the region is empty, whatever the truth
    job = _job(model, result)
    (outcomes,) = workers.repeat([(job, (seed,))], resamples, progress, meanwhile)
    completed = [outcome for outcome in outcomes if isinstance(outcome, Resample)]
    failures = Counter(outcome for outcome in outcomes if isinstance(outcome, str))
    meeting_limits = [resample for resample in completed if resample.meets_limits]
    bootstrap = Bootstrap(
        resamples=resamples,
        seed=seed,
        level=LEVEL,
        failed=resamples - len(completed),
        failures=dict(failures),
        reachable=len(meeting_limits) / len(completed) if completed else None,
        term_frequencies=_term_frequencies(model, completed),
        blends=[model.layout.blend(resample.point) for resample in meeting_limits[:_MOST_BLENDS_KEPT]],
    )
    notices = [recipe_notices.resamples_failed(count, resamples, why) for why, count in failures.items()]
    if result.blend and len(meeting_limits) < LEVEL * len(completed):
        notices.append(recipe_notices.rarely_reachable(len(meeting_limits) / len(completed)))
    result = replace(with_notices(result, notices), bootstrap=bootstrap)
    if result.blend is None:
        return result
    if len(completed) < _FEWEST_USABLE:
        return with_notices(result, [recipe_notices.no_intervals()])
    # The real analysis met the limits, so the intervals are conditioned on that, if enough resamples did.
    are_enough = len(meeting_limits) >= max(_FEWEST_USABLE, _LEAST_SHARE_MEETING_LIMITS * len(completed))
    return _with_intervals(job, result, meeting_limits if are_enough else completed, seed)


def _job(model: Model, result: Recommendation) -> ResampleJob:
    study = result.study
    predictives = tuple(posterior_predictive(model, name) for name in study.response)
    # Resamples are solved without dosing steps, so the unrounded recipe is their best start.
    recipe = (result.unrounded or result.recipe) if result.blend else result.nearest
    warm_starts = [model.layout.code(recipe.blend | recipe.process)] if recipe else []
    return ResampleJob(model, study, predictives, warm_starts)


def _with_intervals(
    job: ResampleJob, result: Recommendation, resamples: list[Resample], seed: int
) -> Recommendation:
    model = job.model
    responses = {}
    for index, (name, predicted) in enumerate(result.responses.items()):
        if is_refitted(model, name):
            errors = [resample.errors[index] for resample in resamples]
            ways = [_with_errors(predicted.mean, predicted.variance, errors)]
            if given := [each for resample in resamples if (each := resample.given_batches[index])]:
                ways.append(_moments_given_batches(job, result, index, given))
        else:
            ways = [_posterior_moments(job, result, index, seed)]
        if min(len(way.means) for way in ways) < _FEWEST_USABLE:
            return with_notices(result, [recipe_notices.no_intervals()])
        responses[name] = _response_with_intervals(predicted, model.fitted[name], ways)
    points = np.array([resample.point for resample in resamples])
    blend_intervals, process_intervals = _recipe_intervals(result.study, model.layout, points)
    assert result.bootstrap is not None
    return replace(
        result,
        responses=responses,
        blend_intervals=blend_intervals,
        process_intervals=process_intervals,
        bootstrap=result.bootstrap.replace(**_closeness(model, result, points)),
    )


def _closeness(model: Model, result: Recommendation, points: Array) -> dict[str, float]:
    """How much worse the resamples' optima are under the fitted model. A wide range may be a flat optimum."""
    study = result.study
    if study.optimize.objective not in SPREAD_OBJECTIVES:
        return {}
    name = main_response(study)
    predicted = result.responses[name]
    values = formulate(model, study).problem.surfaces[list(study.response).index(name)](points)
    with np.errstate(all="ignore"):
        figures = [np.sqrt(values.variance) / predicted.sd, np.abs(values.mean - predicted.mean)]
    # A blend with no finite moments counts as the worst.
    ends = np.quantile(np.where(np.isnan(figures), np.inf, figures), LEVEL, axis=1, method="higher")
    return (
        dict(zip(("sd_ratio", "mean_shift"), ends.tolist(), strict=True)) if np.isfinite(ends).all() else {}
    )


def _with_errors(mean: Array | float, variance: Array | float, errors: list[Array]) -> _Plausible:
    mean_errors, log_variance_errors = np.array(errors).T
    return _Plausible.of_finite(mean + mean_errors, variance * np.exp(log_variance_errors))


def _moments_given_batches(
    job: ResampleJob, result: Recommendation, index: int, given: list[GivenBatches]
) -> _Plausible:
    """The real prediction under each resample's batch variances, with that resample's other errors."""
    assert result.blend is not None
    fitted = job.model.fitted[list(result.responses)[index]]
    coefficients = (fitted.mean.coefficients, fitted.dispersion.coefficients)
    point = job.model.layout.code(result.blend | result.process)[None]
    surface = formulate(job.model, job.study).problem.surfaces[index]
    surfaces = [surface.template.bind(*coefficients, batch_variances=each.variances) for each in given]
    moments = [replace(each, order=surface.order)(point) for each in surfaces]
    means = np.concatenate([each.mean for each in moments])
    variances = np.concatenate([each.variance for each in moments])
    return _with_errors(means, variances, [each.errors for each in given])


def _posterior_moments(job: ResampleJob, result: Recommendation, index: int, seed: int) -> _Plausible:
    """E(Y) and Var(Y) at the recommended recipe, under each drawn truth that has them."""
    assert result.blend is not None
    point = job.model.layout.code(result.blend | result.process)
    truths = truths_of(formulate(job.model, job.study), index, job.predictives[index])
    # The resamples' generators have two numbers for a seed, and numpy pads those with zeros.
    rng = np.random.default_rng([seed, index, 1])
    with one_thread():
        moments = truths.draw_moments(rng, point, POSTERIOR_DRAWS)
    return _Plausible.of_finite(moments.mean, moments.variance)


def _response_with_intervals(
    predicted: ResponsePrediction, fitted: Fitted, ways: list[_Plausible]
) -> ResponsePrediction:
    """The intervals span those of every way to form the values. The corrected estimates are the first's."""
    least = 0 if fitted.never_negative else fitted.family.min_mean
    means = [np.clip(way.means, least, fitted.family.max_mean) for way in ways]
    variance_interval = _spanning_interval([way.variances for way in ways])
    return predicted.replace(
        mean_interval=_spanning_interval(means),
        variance_interval=variance_interval,
        sd_interval=np.sqrt(variance_interval).tolist(),
        corrected_mean=float(np.median(means[0])),
        corrected_variance=float(np.median(ways[0].variances)),
    )


def _spanning_interval(sets: list[Array]) -> list[float]:
    lows, highs = zip(*map(_interval, sets), strict=True)
    return [min(lows), max(highs)]


def _recipe_intervals(
    study: Study, layout: Layout, points: Array
) -> tuple[dict[str, list[float]], dict[str, Any]]:
    """Percentile intervals of the resamples' recipes, in the user's units: the blend's and the settings'.

    A categorical process variable has, in place of an interval, the share of resamples that chose each level.
    A resample that lacks a component chooses no type of it.
    """
    lows, highs = np.array([_interval(values) for values in points.T]).T
    high_amounts = layout.blend(highs)
    blend = {name: [low, high_amounts[name]] for name, low in layout.blend(lows).items()}
    is_unused = layout.unused_types(points)
    process: dict[str, Any] = {}
    for name, variable in study.process.items():
        slots = layout.by_name[name]
        used = points[~is_unused[:, slots[0]]]
        if variable.levels:
            shares = (used[:, slots].sum(axis=0) / len(points)).tolist()
            process[name] = dict(zip(variable.levels, shares, strict=True))
        elif len(used):
            ends = np.array([_interval(values) for values in used.T]).T
            process[name] = [layout.natural(end, "process")[name] for end in ends]
    return blend, process


def _interval(values: Array) -> list[float]:
    # The plotting positions k/(n + 1) make the interval cover a further draw at the stated rate.
    return np.quantile(values, _INTERVAL_ENDS, method="weibull").tolist()


def _term_frequencies(model: Model, resamples: list[Resample]) -> dict[str, TermFrequencies]:
    layout = model.layout
    frequencies = {}
    for index, (name, fitted) in enumerate(model.fitted.items()):
        structure = ModelStructure.of(model.study, layout, name)
        if not is_refitted(model, name):
            frequencies[name] = _posterior_chances(layout, structure, fitted)
            continue
        chosen = [resample.terms[index] for resample in resamples]
        frequencies[name] = TermFrequencies(
            mean=_shares_chosen(layout, structure.mean, fitted.mean, [terms.mean for terms in chosen]),
            dispersion=_shares_chosen(
                layout, structure.dispersion, fitted.dispersion, [terms.dispersion for terms in chosen]
            ),
        )
    return frequencies


def _posterior_chances(layout: Layout, structure: ModelStructure, fitted: Fitted) -> TermFrequencies:
    """Each term's chance of being in the truth, likeliest first. The real fit's terms are always listed."""
    assert fitted.selection is not None and fitted.selection.shrinkage is not None
    shrinkage = fitted.selection.shrinkage
    # A term of the equation that has no chance of its own is always in.
    mean = {term.spell(layout): 1.0 for term in fitted.mean.terms} | shrinkage.inclusion
    submodel = structure.dispersion
    dispersion = dict.fromkeys(fitted.dispersion.terms, 1.0)
    if shrinkage.probability_constant is not None:
        # The shrunk terms are all in or all out, and the linear ones then take the constant's place.
        shrunk = [*(submodel.terms[position] for position in submodel.linear), *fitted.dispersion.terms]
        dispersion = dict.fromkeys(shrunk, 1 - shrinkage.probability_constant)
        dispersion[CONSTANT] = shrinkage.probability_constant
        dispersion |= {submodel.terms[position]: 1.0 for position in submodel.forced}
    return TermFrequencies(
        mean=_likeliest_first(mean),
        dispersion=_likeliest_first({term.spell(layout): chance for term, chance in dispersion.items()}),
    )


def _likeliest_first(chances: dict[str, float]) -> dict[str, float]:
    # Rounded, so that chances that differ by rounding error keep their order on every machine.
    return dict(sorted(chances.items(), key=lambda item: -round(item[1], 9)))


def _shares_chosen(
    layout: Layout, submodel: Submodel, fitted: Equation, chosen: list[tuple[int, ...]]
) -> dict[str, float]:
    """The share of resamples that had each term, commonest first. The real fit's terms are always listed."""
    counts = Counter(dict.fromkeys(fitted.terms, 0))
    for positions in chosen:
        if submodel.known:
            counts.update(submodel.terms)
        else:
            counts.update(submodel.terms[position] for position in positions)
    return {term.spell(layout): count / max(len(chosen), 1) for term, count in counts.most_common()}
