"""Do new runs bear the model out?

The new runs are simulated many times, each time under a truth drawn from what the experiment left
plausible. Their real average and spread are compared with the simulated ones.
"""

from __future__ import annotations

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from robustmix.arrays import Array
from robustmix.display import Block, Bullets, Displayed, Grid, Heading, Summary, to_sd
from robustmix.errors import InputError, listed
from robustmix.files import PathLike
from robustmix.model.failures import errors_at
from robustmix.model.fitting import as_model
from robustmix.model.model import Model
from robustmix.model.posterior_predictive import posterior_predictive
from robustmix.model.prediction import read_settings
from robustmix.moments.variation import Variation
from robustmix.optimization.analysis.answer import best_blend
from robustmix.optimization.overrides import overridden
from robustmix.study.crossed import unpivoted
from robustmix.study.runs import read_observed, read_other
from robustmix.study.study import Study
from robustmix.study.terms import columns
from robustmix.tables.headers import Header
from robustmix.tables.table import Table
from robustmix.values import is_number, whole_number

if TYPE_CHECKING:
    from robustmix.tables.reading import TableLike

FEWEST_RUNS = 5  # with fewer, a doubled SD is missed more often than not
MAX_RUNS = 2000
DRAWS = 4000
# Of the drawn truths, where terms were selected: the posterior's tails are too thin for real ones.
STRETCH = 1.3
_ORDER = ("not_confirmed", "too_few_runs", "confirmed")
_WORDS = {
    "confirmed": "Confirmed: the new runs agree with the model.",
    "not_confirmed": (
        "Not confirmed: the new runs disagree with the model. Add them to the data and fit again."
    ),
    "too_few_runs": (
        f"Too few runs to tell. Nothing disagrees with the model so far; make at least {FEWEST_RUNS}."
    ),
}


@dataclass(frozen=True, repr=False)
class Confirmation(Displayed):
    """`verdict` is "confirmed", "not_confirmed" or "too_few_runs". `alpha` is the chance of a false alarm."""

    verdict: str
    alpha: float
    responses: dict[str, dict[str, Any]]
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        return deepcopy(vars(self))

    def summary(self, *, warnings: bool = True) -> Summary:
        rows = []
        for name, entry in self.responses.items():
            for key, word in (("mean", "average"), ("sd", "SD")):
                if part := entry[key]:
                    observed, predicted, low, high = (
                        to_sd(v, entry["predicted_sd"])
                        for v in (part["observed"], part["predicted"], *part["interval"])
                    )
                    finding = (
                        "as predicted"
                        if part["inside"]
                        else "too high"
                        if part["observed"] > part["predicted"]
                        else "too low"
                    )
                    rows.append(
                        [f"{name} {word}", finding, str(entry["n"]), observed, predicted, f"{low} to {high}"]
                    )
        blocks: list[Block] = [
            Heading(_WORDS[self.verdict]),
            Grid(["", "", "runs", "observed", "predicted", "prediction interval"], rows, words=2),
            (
                f"If the model is right, the chance of any false alarm is {100 * self.alpha:g}%. A difference"
                " smaller than an interval's width can go unseen."
            ),
        ]
        return Summary.of(
            blocks + ([Heading("Warnings"), Bullets(self.warnings)] if warnings and self.warnings else [])
        )


def confirm(
    model: Model | Study | PathLike,
    data: TableLike,
    *,
    target: float | Mapping[str, float] | None = None,
    alpha: float = 0.05,
    seed: int = 0,
) -> Confirmation:
    """Compare new runs with the model's prediction intervals for their average and their spread.

    Noise that a row leaves out is taken to have varied as in production. Without the components' columns,
    the runs are taken to be of the recipe recommended for `target`. `alpha` is the chance of any false alarm.
    """
    model, rng = as_model(model), np.random.default_rng(whole_number("seed", seed))
    if not (is_number(alpha) and 0.01 <= alpha <= 0.5):
        raise InputError(f"alpha: must be from 0.01 to 0.5, not {alpha!r}.")
    study, table = model.study, unpivoted(model.study, read_other(model.study, data))
    if len(table) > MAX_RUNS:
        raise InputError(
            f"{table.source}: it has over {MAX_RUNS:,} runs, which is the limit. Confirm with a sample of"
            " them."
        )
    table, warnings = _with_recipe(model, overridden(study, target, None, None), table)
    coded, _ = read_settings(model, table)
    prediction = model.predict(table)
    warnings += prediction.warnings
    names = [name for name, response in study.response.items() if table.has(response.column or name)] or list(
        study.response
    )
    if absent := [name for name in study.response if name not in names]:
        warnings.append(f"The new runs have no column for {listed(absent)}, which is not checked.")
    observed = {name: read_observed(study, name, table, warnings) for name in names}
    each = 1 - (1 - alpha) ** (1 / sum(min(len(own.runs), 2) for own in observed.values()))
    responses = {}
    for name, own in observed.items():
        mean, sd = prediction.mean[name][own.runs], np.sqrt(prediction.variance[name][own.runs])
        with errors_at(study, f"response.{name}"):
            simulated = _simulated(model, name, coded[own.runs], own.trials, rng)
        responses[name] = _compared(own.values, simulated, mean, sd, each)
        if model.runs and np.array_equal(own.values, model.runs.responses[name].values):
            warnings.append(f"These are the runs that {name} was fitted to, so they cannot confirm it.")
    if model.runs is None:
        warnings.append(
            "The model has no data, so its coefficients are taken as exact, and the intervals may be too"
            " narrow."
        )
    verdict = min((entry["verdict"] for entry in responses.values()), key=_ORDER.index)
    return Confirmation(verdict, float(alpha), responses, [*table.notes, *warnings])


def _with_recipe(model: Model, study: Study, table: Table) -> tuple[Table, list[str]]:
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
    recipe = listed(f"{name} {value:.4g}" for name, value in best.blend.items())
    return filled, [
        f"The table gives no blend, so its runs are taken to be of the recommended one: {recipe}."
    ]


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


def _compared(values: Array, simulated: Array, mean: Array, sd: Array, level: float) -> dict[str, Any]:
    """The SD is of the residuals about their own average, so a shift in the mean does not show in it too."""
    typical = float(np.sqrt((sd**2).mean()))

    def part(statistic: Any, predicted: float) -> dict[str, Any]:
        observed, draws = float(statistic(values)), statistic(simulated)
        low, high = np.quantile(draws, [level / 2, 1 - level / 2], method="weibull").tolist()
        tail = (1 + min((draws <= observed).sum(), (draws >= observed).sum())) / (1 + len(draws))
        slack = 1e-9 * np.abs(mean).max()
        inside = bool(low - slack <= observed <= high + slack)
        return {
            "observed": observed,
            "predicted": predicted,
            "interval": [low, high],
            "p_value": min(2 * float(tail), 1.0),
            "inside": inside,
        }

    def spread(y: Array) -> Array:
        residuals = y - mean
        residuals = residuals - (residuals @ sd**-2 / (sd**-2).sum())[..., None]
        return typical * np.sqrt(((residuals / sd) ** 2).sum(axis=-1) / (len(mean) - 1))

    parts = {
        "mean": part(lambda y: y.mean(axis=-1), float(mean.mean())),
        "sd": part(spread, typical) if len(values) > 1 else None,
    }
    agrees = all(own["inside"] for own in parts.values() if own)
    verdict = "not_confirmed" if not agrees else "confirmed" if len(values) >= FEWEST_RUNS else "too_few_runs"
    return {"verdict": verdict, "n": len(values), "level": 1 - level, "predicted_sd": typical, **parts}
