"""`max_sd` under `confidence`: the limit is on the true SD, whose doubt has no formula in the recipe.

At one recipe, truths drawn from the posterior give the SD that the true one is below with that chance. Its
ratio to the predicted SD changes slowly with the recipe. So the limit is divided by the ratio at the best
recipe so far, and the question is solved again, until the two agree.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from robustmix.arrays import Array
from robustmix.blas import one_thread
from robustmix.model.model import Model
from robustmix.model.posterior_predictive import (
    posterior_predictive,
    with_shrunk_dispersion,
    with_skewed_level,
)
from robustmix.model.truths import Truths
from robustmix.moments.surface import ORDERS
from robustmix.optimization.formulation import Question
from robustmix.optimization.limits import Limit

_DRAWS = 4000  # the 90% quantile then has a Monte Carlo error of 0.03 posterior SDs
TO_SPARE = 1.002  # on a ratio, so that the limit still holds at a recipe that has moved a little


def doubted_sd_limits(question: Question) -> list[Limit]:
    return [limit for limit in question.problem.limits if limit.is_on_true_sd]


def sure_sd(question: Question, name: str, at: Array) -> float:
    """The SD that the true one at a coded point is below, with the study's confidence."""
    assert question.study.optimize.confidence is not None
    order = max(question.problem.surfaces[list(question.study.response).index(name)].order, ORDERS[1])
    quantiles = []
    for truths in _truths(question.model, name, order):
        # The same draws at every point, so that the quantile is a smooth function of it.
        with one_thread():
            variances = truths.draw_moments(np.random.default_rng(0), at, _DRAWS).variance
        # A truth with no finite variance breaks any limit.
        variances = np.where(np.isfinite(variances), variances, np.inf)
        quantiles.append(np.quantile(variances, question.study.optimize.confidence, method="higher"))
    return math.sqrt(max(quantiles))


def with_sd_ratios(question: Question, at: Array) -> Question:
    """The question with each doubted limit on an SD divided by its ratio at a coded point."""
    doubted = doubted_sd_limits(question)
    if not doubted:
        return question
    names = list(question.study.response)
    predicted = np.sqrt(question.problem.quantities(at[None]).variances)[:, 0]
    limits = []
    for limit in question.problem.limits:
        if limit in doubted:
            name = names[limit.response]
            ratio = max(sure_sd(question, name, at) / predicted[limit.response], 1.0) * TO_SPARE
            max_sd = question.study.response[name].max_sd
            assert max_sd is not None
            limit = replace(limit, high=(max_sd / ratio) ** 2, sd_ratio=float(ratio))
        limits.append(limit)
    return replace(question, problem=replace(question.problem, limits=tuple(limits)))


def are_sds_sure(question: Question, at: Array) -> bool:
    """Whether the limits of a question from `with_sd_ratios` hold at its own point, with nothing to spare."""
    variances = question.problem.quantities(at[None]).variances
    return all(
        variances[limit.response][0] <= limit.high * TO_SPARE**2 for limit in doubted_sd_limits(question)
    )


@lru_cache(maxsize=8)
def _truths(model: Model, name: str, order: int) -> list[Truths]:
    """Where the dispersion's terms were listed, there are two posteriors, and the limit must hold in both."""
    predictives = [with_skewed_level(model, name, posterior_predictive(model, name))]
    dispersion = model.fitted[name].dispersion
    is_listed = model.study.response[name].dispersion is not None and dispersion.covariance is not None
    if is_listed and len(dispersion.terms) > 1 and not model.fitted[name].exact:
        predictives.append(with_shrunk_dispersion(model, name, predictives[0]))
    return [Truths.of(model, name, predictive, order) for predictive in predictives]
