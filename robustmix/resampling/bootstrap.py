"""How sure a recommendation is: resample, select again, refit and optimise again.

Each resample draws a truth that the data leave plausible, simulates the experiment under it, repeats the
whole analysis, and records how far the prediction at the blend that it chose was from that truth. Those
errors include the optimism of choosing the blend that looks best. Added to the real prediction, they give
the intervals.
"""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import ConvergenceError, InputError
from robustmix.jmmd.glm import Sample
from robustmix.model.failures import errors_at
from robustmix.model.model import Model
from robustmix.model.posterior_predictive import PosteriorPredictive, posterior_predictive
from robustmix.model.structure import ModelStructure
from robustmix.moments.surface import ORDERS, Surface
from robustmix.optimization.analysis.quick import quick_optimum
from robustmix.optimization.formulation import Question, formulate
from robustmix.optimization.geometry import geometry
from robustmix.optimization.recommendation import Recommendation, with_notices
from robustmix.optimization.solvers.dosing_steps import unstepped
from robustmix.progress import Progress
from robustmix.resampling.workers import Workers
from robustmix.results.recipes import Bootstrap, TermFrequencies
from robustmix.results.wording import recipe_notices
from robustmix.study.region import Region
from robustmix.study.study import Study
from robustmix.values import whole_number

LEVEL = 0.9
# Real truths hold things that no drawn one does. Where terms were selected, the errors as resampled gave
# intervals that covered 87% on the development experiments, and this is the factor that makes that 90%.
STRETCH = 1.12
FEWEST, MOST = 20, 100_000
_FEWEST_USABLE = 10
_ENDS = ((1 - LEVEL) / 2, (1 + LEVEL) / 2)
_CLOUD = 500  # resampled blends that a result keeps


class _Resample(NamedTuple):
    """For each response, `errors` has the true mean less the predicted, and the log of the
    variances' ratio.
    """

    point: Array
    reached: bool
    errors: Array
    terms: list[tuple[tuple[int, ...], tuple[int, ...]]]


def bootstrapped(
    model: Model,
    result: Recommendation,
    resamples: int,
    seed: int,
    workers: Workers,
    progress: Progress | None,
) -> Recommendation:
    """The recommendation with its intervals."""
    study = result.study
    if geometry(Region.of(study)) is None:
        return result
    predictives = []
    for name in study.response:
        with errors_at(study, f"response.{name}"):
            predictives.append(posterior_predictive(model, name))
    # Resamples are solved without dosing steps, so the unrounded recipe is their best start.
    recipe = (result.unrounded or result.recipe) if result.blend else result.nearest
    start = [model.layout.code(recipe.blend | recipe.process)] if recipe else []
    job = _Job(model, study, tuple(predictives), start)
    (outcomes,) = workers.repeat([(job, (seed,))], resamples, progress)

    done = [outcome for outcome in outcomes if isinstance(outcome, _Resample)]
    reached = [resample for resample in done if resample.reached]
    bootstrap = Bootstrap(
        resamples=resamples,
        seed=seed,
        level=LEVEL,
        failed=resamples - len(done),
        failures=dict(Counter(outcome for outcome in outcomes if isinstance(outcome, str))),
        reachable=len(reached) / len(done) if done else None,
        term_frequencies=_frequencies(model, done),
        blends=[model.layout.blend(resample.point) for resample in reached[:_CLOUD]],
    )
    notices = [
        recipe_notices.resamples_failed(count, resamples, why) for why, count in bootstrap.failures.items()
    ]
    if result.blend and len(reached) < LEVEL * len(done):
        notices.append(recipe_notices.rarely_reachable(len(reached) / len(done)))
    result = replace(with_notices(result, notices), bootstrap=bootstrap)
    if result.blend is None:
        return result
    if len(done) < _FEWEST_USABLE:
        return with_notices(result, [recipe_notices.no_intervals()])
    # The real analysis met the rules, so the resamples that did are its likeness, if there are enough.
    are_enough = len(reached) >= max(_FEWEST_USABLE, len(done) / 4)
    return _with_intervals(model, result, reached if are_enough else done)


def can_resample(model: Model) -> bool:
    return any(
        e.covariance is not None for fitted in model.fitted.values() for e in (fitted.mean, fitted.dispersion)
    )


def checked_resamples(model: Model, resamples: Any) -> int:
    count = whole_number("bootstrap", resamples, FEWEST, MOST)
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


def _interval(values: Array) -> list[float]:
    # These plotting positions make the interval cover a further draw at the stated rate.
    return np.quantile(values, _ENDS, method="weibull").tolist()


def _with_intervals(model: Model, result: Recommendation, resamples: list[_Resample]) -> Recommendation:
    errors, responses = np.array([resample.errors for resample in resamples]), {}
    for index, (name, entry) in enumerate(result.responses.items()):
        if model.fitted[name].selection:
            middle = np.median(errors[:, index], axis=0)
            errors[:, index] = middle + STRETCH * (errors[:, index] - middle)
        means, variances = (
            entry.mean + errors[:, index, 0],
            entry.variance * np.exp(errors[:, index, 1]),
        )
        family = result.study.response[name].family
        means = means if family == "normal" else np.clip(means, 0, 1 if family == "binomial" else np.inf)
        responses[name] = entry.replace(
            mean_interval=_interval(means),
            variance_interval=_interval(variances),
            sd_interval=np.sqrt(_interval(variances)).tolist(),
            corrected_mean=float(np.median(means)),
            corrected_variance=float(np.median(variances)),
        )
    layout, points = model.layout, np.array([resample.point for resample in resamples])
    ends = np.array([_interval(values) for values in points.T]).T
    blends, settings = ([layout.natural(end, kind) for end in ends] for kind in ("component", "process"))
    process: dict[str, Any] = {}
    for name, spec in result.study.process.items():
        shares = points[:, layout.by_name[name]].mean(axis=0).tolist()
        process[name] = (
            dict(zip(spec.levels, shares, strict=True)) if spec.levels else [end[name] for end in settings]
        )
    blend = {name: [float(end[name]) for end in blends] for name in blends[0]}
    return replace(result, responses=responses, blend_intervals=blend, process_intervals=process)


def _frequencies(model: Model, done: list[_Resample]) -> dict[str, TermFrequencies]:
    found: dict[str, dict[str, dict[str, float]]] = {}
    for index, name in enumerate(model.fitted):
        structure, found[name] = ModelStructure.of(model.study, model.layout, name), {}
        for place, side in enumerate(("mean", "dispersion")):
            submodel = getattr(structure, side)
            counts = Counter(dict.fromkeys(getattr(model.fitted[name], side).terms, 0))
            for resample in done:
                counts.update(
                    submodel.terms
                    if submodel.known
                    else (submodel.terms[i] for i in resample.terms[index][place])
                )
            found[name][side] = {
                term.spell(model.layout): count / max(len(done), 1) for term, count in counts.most_common()
            }
    return {
        name: TermFrequencies(mean=own["mean"], dispersion=own["dispersion"]) for name, own in found.items()
    }


@dataclass(frozen=True)
class _Job:
    """Calling it prepares every symbolic piece once, and then resamples with arrays alone."""

    model: Model
    study: Study
    predictives: tuple[PosteriorPredictive, ...]
    start: list[Array]

    def __call__(self, generators: list[np.random.Generator]) -> list[_Resample | str]:
        question = formulate(self.model, self.study)
        analyses = [
            _Analysis(question, index, predictive) for index, predictive in enumerate(self.predictives)
        ]
        outcomes: list[_Resample | str] = []
        for rng in generators:
            try:
                outcomes.append(self._resample(question, analyses, rng))
            except ConvergenceError as error:
                outcomes.append(str(error))
        return outcomes

    def _resample(
        self, question: Question, analyses: list["_Analysis"], rng: np.random.Generator
    ) -> _Resample:
        truths, surfaces, terms = zip(*(analysis.repeat(rng) for analysis in analyses), strict=True)
        problem = replace(unstepped(question.problem), surfaces=surfaces)
        best = quick_optimum(question, problem, self.start, starts=2)
        if best is None:
            raise ConvergenceError("the refitted model had no finite moments in the region")
        pairs = [
            (truth(best.point[None]), surface(best.point[None]))
            for truth, surface in zip(truths, surfaces, strict=True)
        ]
        with np.errstate(all="ignore"):
            errors = np.array([(t.mean - p.mean, np.log(t.variance / p.variance)) for t, p in pairs])[:, :, 0]
        if not np.isfinite(errors).all():
            raise ConvergenceError("the resampled truth had no finite moments at the chosen blend")
        return _Resample(best.point, best.meets_limits, errors, list(terms))


class _Analysis:
    """One response's fit, ready to be repeated."""

    def __init__(self, question: Question, index: int, predictive: PosteriorPredictive) -> None:
        model, name = question.model, list(question.study.response)[index]
        assert model.runs is not None
        self.predictive, self.structure, observed = (
            predictive,
            ModelStructure.of(model.study, model.layout, name),
            model.runs.responses[name],
        )
        self.pools, self.trials = self.structure.pools(model.runs.coded[observed.runs]), observed.trials
        self.original = question.problem.surfaces[index]
        self.order = max(self.original.order, ORDERS[1])
        fitted, structure = model.fitted[name], self.structure
        self.fixed = None
        if fitted.exact:
            self.fixed = tuple(
                tuple(h.terms.index(t) for t in e.terms if t in h.terms)
                for h, e in ((structure.mean, fitted.mean), (structure.dispersion, fitted.dispersion))
            )
            return
        delta = question.study.optimize.moments == "delta"
        self.template = model.template(name, structure.mean.terms, structure.dispersion.terms, delta=delta)
        self.true_template = model.template(name, predictive.mean_terms, predictive.dispersion_terms)

    def repeat(self, rng: np.random.Generator) -> tuple[Surface, Surface, Any]:
        """A truth, what the analysis makes of an experiment under it, and the terms that it chose."""
        if self.fixed:  # with no residual, a repeat of the experiment is the same experiment
            return self.original, self.original, self.fixed
        beta, gamma, y = self.predictive.draw_experiment(rng)
        selected = self.structure.estimate(Sample(y, self.structure.family, self.trials), *self.pools)
        estimates = (
            self.structure.mean.all_coefficients(selected.mean, selected.fit.beta),
            self.structure.dispersion.all_coefficients(selected.dispersion, selected.fit.gamma),
        )
        truth, surface = self.true_template.bind(beta, gamma), self.template.bind(*estimates)
        return (
            replace(truth, order=self.order),
            replace(surface, order=self.order),
            (selected.mean, selected.dispersion),
        )
