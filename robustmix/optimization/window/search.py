"""The window about a recipe: grow a box on some witnesses, look for a worse recipe in it, and grow again."""

from dataclasses import dataclass, replace

import numpy as np

from robustmix.arrays import Array
from robustmix.moments.functions import NUMPY
from robustmix.optimization.effort import Effort
from robustmix.optimization.geometry import geometry
from robustmix.optimization.problem import NEGLIGIBLE, Problem, Space
from robustmix.optimization.solvers import local
from robustmix.optimization.solvers.slsqp import COMPLEX_STEP
from robustmix.optimization.solvers.solve import Solution, certified, searched
from robustmix.optimization.window.boxes import Box
from robustmix.optimization.window.growth import Growth
from robustmix.optimization.window.promises import Promise, RuleMargin

_FIRST_WITNESSES = 160
_SAMPLE_SIZE = 4000
_WARM_STARTS = 6  # for each margin, from the sample
_FRESH_STARTS = 4
_STARTS_APART = 0.3  # as a share of each range
_MOST_ROUNDS = 12
_GROWTH_SHARE = 0.6  # of the time. After that, the box can only shrink
_SHRINKAGE = 0.9
_MOST_SHRINKINGS = 60
# Of the recipe's own margin, or of 1. The witnesses keep it, for the recipes between them.
_RESERVE = 1e-3
_ROUNDING = 1e-9  # in a margin


@dataclass(frozen=True)
class Found:
    """A box, and for each of the promise's margins, the recipe in it that has least."""

    box: Box
    worst: list[Solution]


def window_about(promise: Promise, recipe: Array, effort: Effort) -> Found:
    """The widest box about a coded recipe in which neither search nor proof finds the promise broken."""
    rng = np.random.default_rng(effort.seed)
    outer = _outer_box(promise.problem.space, recipe)
    at_recipe = promise.margins(recipe[None])[:, 0]
    floors = np.minimum(at_recipe, 0.0) - _ROUNDING  # a recipe that rests on a limit may be a hair past it
    growth = Growth(
        promise,
        recipe,
        outer,
        least_margins=floors + _RESERVE * np.clip(at_recipe, 0, 1),
        places=np.vstack([_steepest(promise, recipe, outer), outer.random_places(rng, _FIRST_WITNESSES)]),
        points=recipe[None],
    )
    time_to_grow = effort.deadline.share(_GROWTH_SHARE)
    box = growth.widest()
    for attempt in range(_MOST_ROUNDS + _MOST_SHRINKINGS):
        worst, breaches = _checked(promise, box, floors - _ROUNDING, rng, effort)
        if not len(breaches):
            return Found(box, worst)
        if attempt < _MOST_ROUNDS and not time_to_grow.has_passed:
            places = np.vstack([growth.places, box.places_of(breaches)])
            growth = replace(growth, places=places, points=np.vstack([growth.points, breaches]))
            box = growth.widest()
        else:
            lower, upper = (recipe + _SHRINKAGE * (end - recipe) for end in (box.lower, box.upper))
            box = Box(lower, upper, box.size)
    alone = Box(recipe, recipe, outer.size)
    return Found(alone, _checked(promise, alone, floors - _ROUNDING, rng, effort)[0])


def _outer_box(space: Space, recipe: Array) -> Box:
    """The study's bounds, for the recipe's own levels and choice of components.

    A component that is absent stays so if it is optional, if a count could not take it, or if it has a type,
    which the recipe then does not give.
    """
    size = space.region.size
    choices = space.choices
    is_used = recipe[:size] > NEGLIGIBLE
    may_join = ~is_used & (choices.least == 0) & (choices.most > 0)
    is_full = (is_used | may_join) @ choices.members.T > choices.most_used
    may_join &= ~choices.members[is_full].any(axis=0)
    lower, upper = space.bounds_keeping(recipe, is_used | may_join)
    for slot, component in space.types:
        if not is_used[component]:
            upper[component] = 0.0
            lower[slot] = upper[slot] = recipe[slot]
    shape = geometry(space.region)
    assert shape is not None
    lower[:size] = np.maximum(lower[:size], shape.lower)
    upper[:size] = np.minimum(upper[:size], shape.upper)
    return Box(np.minimum(lower, recipe), np.maximum(upper, recipe), size).tightened()


def _steepest(promise: Promise, recipe: Array, box: Box) -> Array:
    """The vertices at which each mean, variance and rule is highest and lowest, to first order."""
    quantities = promise.problem.quantities(recipe + 1j * COMPLEX_STEP * np.eye(len(recipe)))
    rules = [goal.value(NUMPY, quantities, ()) for goal in promise.goals if isinstance(goal, RuleMargin)]
    slopes = np.nan_to_num(np.imag([*quantities.means, *quantities.variances, *rules]))
    return box.highest(np.vstack([slopes, -slopes]))


def _checked(
    promise: Promise, box: Box, floors: Array, rng: np.random.Generator, effort: Effort
) -> tuple[list[Solution], Array]:
    """Each margin's worst recipes, and those that break the promise. If the search finds none, it proves."""
    space = box.space()
    sample = box.at(box.random_places(rng, _SAMPLE_SIZE))
    margins = promise.margins(sample)
    is_undefined = np.isneginf(margins).any(axis=0)
    if is_undefined.any():
        return [], sample[is_undefined][:_WARM_STARTS]
    problems = [replace(promise.problem, space=space, goal=goal) for goal in promise.goals]
    searching = replace(effort, certify=False, starts=_FRESH_STARTS).with_at_least(1.0)
    worst = [
        searched(problem, searching.share(1 / (len(problems) - done)), _lowest(problem, sample, own))
        for done, (problem, own) in enumerate(zip(problems, margins, strict=True))
    ]
    if not len(_breaches(worst, floors)):
        worst = [
            certified(problem, solution, effort.share(1 / (len(problems) - done)))
            for done, (problem, solution) in enumerate(zip(problems, worst, strict=True))
        ]
    return worst, _breaches(worst, floors)


def _lowest(problem: Problem, sample: Array, margins: Array) -> list[Array]:
    """The sample's worst points, kept apart."""
    order = np.argsort(margins, kind="stable")[: _SAMPLE_SIZE // 10]
    points = [problem.scored(sample[index], float(margins[index]), 0.0) for index in order]
    return [point.at for point in local.distinct(problem, points, _STARTS_APART)[:_WARM_STARTS]]


def _breaches(worst: list[Solution], floors: Array) -> Array:
    pairs = zip(worst, floors.tolist(), strict=True)
    return np.array(
        [point.at for solution, floor in pairs for point in solution.points if point.value < floor]
    )
