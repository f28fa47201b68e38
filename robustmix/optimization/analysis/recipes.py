"""A point as the user meets it: amounts, settings and predictions in the study's units."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from robustmix.arrays import Array
from robustmix.model.failures import errors_at
from robustmix.model.model import Model
from robustmix.model.variance_components import is_in_dispersion
from robustmix.moments.functions import NUMPY
from robustmix.moments.surface import Values
from robustmix.optimization.aims import is_charged
from robustmix.optimization.deadline import Deadline
from robustmix.optimization.formulation import Question, least_mean
from robustmix.optimization.goals import DesirabilityFunction, OverallDesirability
from robustmix.optimization.solvers import local
from robustmix.optimization.solvers.dosing_steps import unstepped
from robustmix.results.notice import Notice
from robustmix.results.prediction import ResponsePrediction, VarianceSource, predicted
from robustmix.results.recipes import Recipe
from robustmix.results.wording import model_notices
from robustmix.study.sections import Response

_ON_FLOOR = 1e-4  # of its limit's scale or of the SD: a mean this near to zero is zero


def recipe_at(question: Question, point: Array, *, detailed: bool = False) -> Recipe:
    """The recipe at a coded point. A `detailed` one has the variance's sources and the delta method."""
    layout = question.model.layout
    prices = question.problem.prices
    recipe = Recipe(
        blend=layout.blend(point),
        process=_settings(question, point),
        responses={
            name: _prediction(question, name, point, detailed=detailed) for name in question.study.response
        },
        cost=float(point[: layout.size] @ prices) if prices else None,
    )
    study = question.study
    # Twelve digits, like the amounts, so that a property on its limit of 9 is not 8.999999999999998.
    properties = {
        name: float(f"{point[: layout.size] @ study.contents(name):.12g}") for name in study.property
    }
    return recipe.replace(properties=properties) if properties else recipe


def _settings(question: Question, point: Array) -> dict[str, float | str | None]:
    """The process settings, with None for a free type whose component is not used."""
    layout = question.model.layout
    settings: dict[str, float | str | None] = {**layout.natural(point, "process")}
    is_unused = layout.unused_types(point)
    for slot, _ in question.problem.space.types:
        name = layout.slots[slot].name
        if is_unused[slot] and question.study.process[name].fixed is None:
            settings[name] = None
    return settings


def _prediction(question: Question, name: str, point: Array, *, detailed: bool) -> ResponsePrediction:
    study = question.study
    response = study.response[name]
    index = list(study.response).index(name)
    with errors_at(study, f"response.{name}"):
        # The answer is not given up for the sixth digit of a recipe that is only shown beside it.
        surface = question.problem.surfaces[index].with_converged_quadrature(point[None], strict=detailed)
    values = surface(point[None])
    prediction = _predicted(question.model, name, point, values)
    if response.target is not None:
        miss = prediction.mean - response.target
        is_rounding_error = abs(miss) <= 1e-9 * abs(response.target)
        prediction = prediction.replace(target=response.target, off_target=0.0 if is_rounding_error else miss)
    if response.spec is not None:
        out_of_spec, cpk = capability(response, prediction.mean, prediction.sd)
        if is_charged(question.model, study, name):
            out_of_spec, _ = capability(
                response, prediction.mean, math.hypot(prediction.sd, prediction.mean_se)
            )
        prediction = prediction.replace(out_of_spec=out_of_spec, cpk=cpk)
    if isinstance(question.problem.goal, OverallDesirability):
        for function in question.problem.goal.desirabilities:
            if function.response == index:
                prediction = prediction.replace(
                    desirability=_desirability(function, np.array([prediction.mean]))
                )
    if detailed:
        total = prediction.variance or 1.0
        # A variance that φ holds is unknown, and a share of 0 would say that it is absent.
        model = question.model
        hidden = [block for block in model.study.random_blocks if is_in_dispersion(model, name, block)]
        sources = [
            VarianceSource(source=source, variance=variance, share=variance / total)
            for source, variance in surface.sources(point)
            if source not in hidden
        ]
        prediction = prediction.replace(sources=sources, delta_method=_delta_method(question, name, point))
    return prediction


def _predicted(model: Model, name: str, point: Array, values: Values) -> ResponsePrediction:
    """The moments at a point with the mean's standard error, whether or not the study charges for it."""
    error = model.mean_error(name)
    squared_error = error(point[None], values.mean)[0] if error else 0.0
    return predicted(max(values.mean[0], least_mean(model, name)), values.variance[0], squared_error)


def below_zero_notices(question: Question, points: Sequence[Array], deadline: Deadline) -> Iterator[Notice]:
    """A notice for each mean that is given as 0 at one of these points, or is held at 0 at the first."""
    problem = unstepped(question.problem)
    for index, name in enumerate(question.study.response):
        if not question.model.fitted[name].never_negative:
            continue
        looked_at = list(points)
        for floor in problem.limits:
            if floor.is_implicit and floor.response == index:
                (margin,) = floor.margins(NUMPY, problem.quantities(points[0][None]))
                if margin[0] < _ON_FLOOR:
                    free = replace(problem, limits=tuple(each for each in problem.limits if each != floor))
                    looked_at.append(local.improve(free, points[0], deadline).at)
        values = problem.surfaces[index](np.array(looked_at))
        lowest = values.mean.argmin()
        if values.mean[lowest] < -_ON_FLOOR * math.sqrt(values.variance[lowest]):
            yield model_notices.mean_below_zero(name, float(values.mean[lowest]))


def capability(response: Response, mean: float, sd: float) -> tuple[float, float]:
    """The chance of being out of specification under a normal distribution, and Cpk.

    With z the distance from the mean in to each limit, in SDs, the chance is ΣΦ(-z) and Cpk is min(z)/3.
    """
    sd = max(sd, 1e-150)  # so that a response with no variance has a finite Cpk
    limits = zip(response.limits, (1, -1), strict=True)
    distances = np.array([sign * (mean - limit) / sd for limit, sign in limits if limit is not None])
    return float(special.ndtr(-distances).sum()), float(distances.min() / 3)


def _desirability(function: DesirabilityFunction, mean: Array) -> float:
    # At or beyond a ramp's worst end the desirability is zero, and has no logarithm.
    is_acceptable = all((mean[0] - worst) / (best - worst) > 0 for worst, best, _ in function.ramps)
    return math.exp(function.log(mean)[0]) if is_acceptable else 0.0


def _delta_method(question: Question, name: str, point: Array) -> ResponsePrediction | None:
    values = question.model.surface(name, delta=True)(point[None])
    is_finite = np.isfinite(values.mean[0] + values.variance[0])
    return _predicted(question.model, name, point, values) if is_finite else None
