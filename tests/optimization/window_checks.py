"""A window, judged by dense sampling of `Model.predict`. It shares no code with the search for one."""

import itertools

import numpy as np
import pandas as pd
from scipy import stats

MOST_CORNERS = 2000
MOST_CLIMBS = 25
CLIMBERS = 4
# Of the allowed chance, or of the tolerance: what the last digits of a quadrature may move.
ROUNDING = 1e-4


def dense_sample(ranges, components, total, rng, count):
    """The corners of the ranges, points on the lines between corners, and points inside, as columns."""
    low, high = np.array(list(ranges.values())).T
    size = len(components)
    free = np.flatnonzero(high[:size] > low[:size])
    few = len(free) <= 5
    orders = (
        list(itertools.permutations(free)) * 8
        if few
        else [rng.permutation(free) for _ in range(MOST_CORNERS)]
    )
    corners = np.where(rng.random((len(orders), len(low))) < 0.5, low, high)
    corners[:, :size] = low[:size]
    for corner, order in zip(corners, orders, strict=True):
        for index in order:
            corner[index] += np.clip(total - corner[:size].sum(), 0, high[index] - low[index])
    weights = rng.dirichlet(np.full(4, 0.3), count)
    weights[: count // 2, 2:] = 0
    weights /= weights.sum(axis=1, keepdims=True)
    mixed = np.einsum("nc,nck->nk", weights, corners[rng.integers(len(corners), size=(count, 4))])
    return pd.DataFrame(np.vstack([corners, mixed]), columns=list(ranges))


def overshoot(model, window, ranges, rng, count):
    """The largest ratio of what a recipe in these ranges uses up to what the promise allows.

    With many variables, a sample misses the one corner that matters. So its worst recipes are moved uphill.
    A high mean, a low mean and a high variance are at different corners, so each is climbed too.
    """
    mixture = window.recommendation.study.mixture
    points = dense_sample(ranges, mixture.components, mixture.total, rng, count).drop_duplicates()
    highest = -np.inf
    for _ in range(MOST_CLIMBS):
        heights = _heights(model, window, points)
        if (heights.max(axis=1) <= highest).all():
            break
        highest = np.maximum(highest, heights.max(axis=1))
        worst = points.to_numpy()[np.unique(np.argsort(-heights)[:, :CLIMBERS])]
        moved = [each for point in worst for each in _moves(point, ranges, len(mixture.components))]
        within = np.clip(np.round(moved, 13), *np.array(list(ranges.values())).T)
        points = pd.DataFrame(within, columns=list(ranges)).drop_duplicates()
    return highest[0]


def _moves(point, ranges, size):
    """The point, with one component traded for another or one setting moved, for all or part of the way."""
    low, high = np.array(list(ranges.values())).T
    axes = np.eye(len(point))
    yield point
    for share in (1, 0.3, 0.05):
        for up, down in itertools.permutations(range(size), 2):
            yield point + share * min(high[up] - point[up], point[down] - low[down]) * (axes[up] - axes[down])
        for setting, end in itertools.product(range(size, len(point)), (low, high)):
            yield point + share * (end - point) * axes[setting]


def _heights(model, window, points):
    """A row for the ratio, and then rows for each mean, its negative and each variance."""
    study = window.recommendation.study
    levels = {name: level or study.process[name].levels[0] for name, level in window.levels.items()}
    predicted = model.predict(points.assign(**levels))
    moments = [
        row
        for name in study.response
        for row in (predicted.mean[name], -predicted.mean[name], predicted.variance[name])
    ]
    return np.array([_ratios(window, predicted), *moments])


def _ratios(window, predicted):
    study = window.recommendation.study
    if window.in_spec is None:  # for a study whose one response has a target
        ((name, response),) = study.response.items()
        sd = window.recipe.responses[name].sd
        of_mean = np.abs(predicted.mean[name] - response.target) / (response.tolerance or sd / 10)
        return np.maximum(of_mean, np.sqrt(predicted.variance[name]) / (1.05 * sd))
    out_of_spec = 0.0
    for name, response in study.response.items():
        low, high = response.limits
        batch = stats.norm(
            predicted.mean[name], np.sqrt(predicted.variance[name] + predicted.mean_se[name] ** 2)
        )
        out_of_spec += (0 if low is None else batch.cdf(low)) + (0 if high is None else batch.sf(high))
    return out_of_spec / (1 - window.in_spec)


def faults(model, window, bounds, count=3000):
    """That a recipe in the window breaks its promise, or that an end could go a tenth of its range further.

    `bounds` has the range that the study allows each variable. An end that other ends imply adds no blend
    alone, so it is moved with them.
    """
    rng = np.random.default_rng(0)
    study = window.recommendation.study
    components = list(study.mixture.components)
    if (ratio := overshoot(model, window, window.ranges, rng, count)) > 1 + ROUNDING:
        yield f"a recipe uses {ratio:.5f} of what the promise allows"

    def implied(ranges, name, side):
        return study.mixture.total - sum(ranges[other][1 - side] for other in components if other != name)

    def is_implied(name, side):
        return name in components and np.isclose(
            window.ranges[name][side], implied(window.ranges, name, side)
        )

    for (name, (low, high)), side in itertools.product(window.ranges.items(), (0, 1)):
        step = (high - low) / 10 * (1 if side else -1)
        wider = {each: list(ends) for each, ends in window.ranges.items()}
        wider[name][side] += step
        if is_implied(name, side):
            for other in components:
                if other != name and is_implied(other, 1 - side):
                    wider[other][1 - side] = np.clip(wider[other][1 - side] - step, *bounds[other])
        is_allowed = bounds[name][0] <= wider[name][side] <= bounds[name][1]
        is_reached = (
            name not in components or step * (implied(wider, name, side) - wider[name][side]) >= -1e-12
        )
        if step and is_allowed and is_reached and overshoot(model, window, wider, rng, count) < 1:
            yield f"the {('low', 'high')[side]} end of {name} can go a tenth further"
