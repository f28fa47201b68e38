"""Do new runs bear the model out?

The new runs are simulated many times, each time under a truth drawn from what the experiment left
plausible. Their real average and spread are compared with the simulated ones.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import InputError
from robustmix.model.failures import errors_at
from robustmix.model.model import Model
from robustmix.model.posterior_predictive import posterior_predictive
from robustmix.model.prediction import read_coded_points
from robustmix.moments.variation import Variation
from robustmix.optimization.analysis.answer import best_blend
from robustmix.optimization.overrides import overridden
from robustmix.results.confirmation import FEWEST_RUNS, Confirmation, ResponseCheck, StatisticCheck, Verdict
from robustmix.results.notice import Notice
from robustmix.results.wording import planning_notices
from robustmix.study.crossed import unpivoted
from robustmix.study.runs import read_observed, read_other
from robustmix.study.study import Study
from robustmix.study.terms import columns
from robustmix.tables.headers import Header
from robustmix.tables.table import Table
from robustmix.values import is_number

if TYPE_CHECKING:
    from robustmix.tables.reading import TableLike

MAX_RUNS = 2000
DRAWS = 4000
# Of the drawn truths, where terms were selected: the posterior's tails are too thin for real ones.
STRETCH = 1.3
_ORDER = ("not_confirmed", "too_few_runs", "confirmed")


def check_new_runs(
    model: Model, data: TableLike, *, target: float | Mapping[str, float] | None, alpha: float, seed: int
) -> Confirmation:
    """`api.confirm` describes the arguments."""
    rng = np.random.default_rng(seed)
    if not (is_number(alpha) and 0.01 <= alpha <= 0.5):
        raise InputError(f"alpha: must be from 0.01 to 0.5, not {alpha!r}.")
    study, table = model.study, unpivoted(model.study, read_other(model.study, data))
    if len(table) > MAX_RUNS:
        raise InputError(
            f"{table.source}: it has over {MAX_RUNS:,} runs, which is the limit. Confirm with a sample of"
            " them."
        )
    table, notices = _with_recipe(model, overridden(study, target, None, None), table)
    coded, _ = read_coded_points(model, table)
    prediction = model.predict(table)
    notices += prediction.notices
    names = [name for name, response in study.response.items() if table.has(response.column or name)] or list(
        study.response
    )
    if absent := [name for name in study.response if name not in names]:
        notices.append(planning_notices.response_not_checked(absent))
    observed = {name: read_observed(study, name, table, notices) for name in names}
    each = 1 - (1 - alpha) ** (1 / sum(min(len(own.runs), 2) for own in observed.values()))
    responses = {}
    for name, own in observed.items():
        mean, sd = prediction.mean[name][own.runs], np.sqrt(prediction.variance[name][own.runs])
        with errors_at(study, f"response.{name}"):
            simulated = _simulated(model, name, coded[own.runs], own.trials, rng)
        responses[name] = _compared(own.values, simulated, mean, sd, each)
        if model.runs and np.array_equal(own.values, model.runs.responses[name].values):
            notices.append(planning_notices.runs_already_fitted(name))
    if model.runs is None:
        notices.append(planning_notices.no_model_error())
    verdict = min((entry.verdict for entry in responses.values()), key=_ORDER.index)
    return Confirmation(verdict, float(alpha), responses, [*table.notices, *notices])


def _with_recipe(model: Model, study: Study, table: Table) -> tuple[Table, list[Notice]]:
    if any(table.has(name) or table.has(c.column or name) for name, c in study.mixture.components.items()):
        return table, []
    best = best_blend(model, study)
    if best.blend is None:
        raise InputError(
            f"{table.source}: it has no columns for the components, and the study has no recipe to assume."
            " Add them."
        )
    values = {name: value for name, value in (best.blend | best.process).items() if not table.has(name)}
    filled = replace(
        table,
        headers=[*table.headers, *map(Header, values)],
        cells=[*table.cells, *([v] * len(table) for v in values.values())],
    )
    return filled, [planning_notices.recipe_assumed(best.blend)]


def _simulated(model: Model, name: str, coded: Array, trials: Array, rng: np.random.Generator) -> Array:
    """The new runs' results under many truths: one row a truth."""
    predictive, layout = posterior_predictive(model, name), model.layout
    draws = DRAWS if len(coded) <= 200 else DRAWS // 4
    beta, gamma = map(np.array, zip(*(predictive.draw_coefficients(rng) for _ in range(draws)), strict=True))
    if model.fitted[name].selection:
        beta, gamma = (
            own.mean + STRETCH * (drawn - own.mean)
            for own, drawn in ((predictive.mean, beta), (predictive.dispersion, gamma))
        )
    results, variations = np.empty((draws, len(coded))), dict[frozenset[str], Variation]()
    for index, point in enumerate(coded):
        given = frozenset(
            n for n in (*model.study.noise, *model.study.block) if not np.isnan(point[layout.by_name[n][0]])
        )
        variation = variations[given] = variations.get(given) or Variation(model.study, layout, given)
        points = variation.draw(rng, np.tile(np.nan_to_num(point), (draws, 1)))
        with np.errstate(all="ignore"):
            eta, phi = (
                np.vecdot(columns(predictive.mean_terms, points), beta),
                np.exp(np.vecdot(columns(predictive.dispersion_terms, points), gamma)),
            )
            mu = predictive.family.link.inverse(eta)
        valid = predictive.is_valid(eta, mu, phi)
        results[:, index] = np.nan
        results[valid, index] = predictive.draw_responses(
            rng, mu[valid], phi[valid], np.full(valid.sum(), trials[index])
        )
    results = results[np.isfinite(results).all(axis=1)]
    if len(results) < draws / 4:
        raise InputError(
            "the model has no valid mean at some of the new runs. Check their blends and settings."
        )
    return results


def _compared(values: Array, simulated: Array, mean: Array, sd: Array, level: float) -> ResponseCheck:
    """The SD is of the residuals about their own average, so a shift in the mean does not show in it too."""
    typical = float(np.sqrt((sd**2).mean()))

    def part(statistic: Any, predicted: float) -> StatisticCheck:
        observed, draws = float(statistic(values)), statistic(simulated)
        low, high = np.quantile(draws, [level / 2, 1 - level / 2], method="weibull").tolist()
        tail = (1 + min((draws <= observed).sum(), (draws >= observed).sum())) / (1 + len(draws))
        slack = 1e-9 * np.abs(mean).max()
        inside = bool(low - slack <= observed <= high + slack)
        return StatisticCheck(
            observed=observed,
            predicted=predicted,
            interval=[low, high],
            p_value=min(2 * float(tail), 1.0),
            inside=inside,
        )

    def spread(y: Array) -> Array:
        residuals = y - mean
        residuals = residuals - (residuals @ sd**-2 / (sd**-2).sum())[..., None]
        return typical * np.sqrt(((residuals / sd) ** 2).sum(axis=-1) / (len(mean) - 1))

    mean_check = part(lambda y: y.mean(axis=-1), float(mean.mean()))
    sd_check = part(spread, typical) if len(values) > 1 else None
    verdict: Verdict
    if not all(check.inside for check in (mean_check, sd_check) if check):
        verdict = "not_confirmed"
    elif len(values) < FEWEST_RUNS:
        verdict = "too_few_runs"
    else:
        verdict = "confirmed"
    return ResponseCheck(
        verdict=verdict, n=len(values), level=1 - level, predicted_sd=typical, mean=mean_check, sd=sd_check
    )
