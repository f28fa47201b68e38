"""Everything that a report says, computed once for the page, the workbook and the figures."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import InputError
from robustmix.model.model import Model
from robustmix.moments.variation import DOSING
from robustmix.optimization.analysis import conflicts
from robustmix.optimization.analysis.sweep import sweep as run_sweep
from robustmix.optimization.formulation import Question, formulate
from robustmix.optimization.geometry import Geometry, geometry
from robustmix.optimization.overrides import overridden, targeted_response
from robustmix.optimization.recommendation import Recommendation
from robustmix.optimization.solvers.dosing_steps import unstepped
from robustmix.optimization.solvers.solve import Effort
from robustmix.optimization.whatifs import WhatIf
from robustmix.results.prediction import ResponsePrediction, predicted
from robustmix.results.recipes import Recipe
from robustmix.study.study import Study

_ROW_SECONDS = 3.0  # for the proof of each slider position, so that a hard problem does not stall the report


@dataclass(frozen=True)
class Findings:
    model: Model
    result: Recommendation
    seed: int
    certify: bool

    @property
    def study(self) -> Study:
        return self.result.study

    @property
    def batch(self) -> tuple[float, str]:
        """The batch's size and unit: the study's, or its total if that is a weight, or 1,000 of anything."""
        mixture = self.study.mixture
        is_share = mixture.total in (1, 100) and mixture.unit in (None, "%")
        unit = mixture.batch_unit or ("" if is_share else mixture.unit or "")
        return mixture.batch or (1000.0 if is_share else mixture.total), unit

    @cached_property
    def question(self) -> Question:
        return formulate(self.model, self.study)

    @cached_property
    def shape(self) -> Geometry | None:
        return geometry(self.question.problem.space.region)

    @cached_property
    def recipe(self) -> Recipe | None:
        """The recommended recipe, or else the nearest."""
        return self.result.recipe or self.result.nearest

    @cached_property
    def point(self) -> Array:
        """Where the figures look from: the recipe, or the centre if there is none."""
        if self.recipe:
            return self.coded(self.recipe)
        space = self.question.problem.space
        point = np.mean(space.bounds, axis=0)
        point[: space.region.size] = self.shape.centre if self.shape else 1 / space.region.size
        return point

    def coded(self, recipe: Recipe) -> Array:
        return self.model.layout.code(recipe.blend | recipe.process)

    def values(self, blends: Array) -> dict[tuple[str, str], Array]:
        """Each response's "mean" and "sd" at these blends, with the settings of `point`."""
        points = np.tile(self.point, (len(blends), 1))
        points[:, : blends.shape[1]] = blends
        quantities, found = self.question.problem.quantities(points), {}
        for name, mean, variance in zip(
            self.study.response, quantities.means, quantities.variances, strict=True
        ):
            defined = np.isfinite(mean + variance) & (np.abs(mean) < 1e30) & (variance < 1e60)
            found[name, "mean"] = np.where(defined, mean, np.nan)
            found[name, "sd"] = np.sqrt(np.where(defined, np.maximum(variance, 0), np.nan))
        return found

    @property
    def sweep_objective(self) -> str:
        """The study's objective, unless that has no use for a target."""
        objective = self.study.optimize.objective
        return "variance" if objective in ("max_mean", "min_mean", "desirability") else objective

    @cached_property
    def swept(self) -> str:
        return targeted_response(overridden(self.study, None, self.sweep_objective, None))

    @cached_property
    def sweep(self) -> WhatIf | None:
        """The recommendation at round targets across all that can be reached, the study's own among them."""
        study = overridden(
            self.study, None, self.sweep_objective, min(self.study.optimize.time_limit, _ROW_SECONDS)
        )
        if self.shape is None:
            return None
        target = study.response[self.swept].target
        question = formulate(
            self.model,
            overridden(
                study, {self.swept: 0.0}, "cost" if self.sweep_objective == "cost" else "variance", None
            ),
        )
        ranges = conflicts.attainable(
            question, unstepped(question.problem), Effort(certify=False, seed=self.seed), {}
        )
        span = next((r for r in ranges if (r.response, r.quantity) == (self.swept, "mean")), None)
        if span is None or span.high is None or span.high - span.low <= 1e-7 * abs(span.high):
            return None
        response = study.response[self.swept]
        low = span.low if response.min is None else max(span.low, response.min)
        high = span.high if response.max is None else min(span.high, response.max)
        if low >= high:
            return None
        is_quick = not question.problem.space.is_discrete and len(study.mixture.components) <= 6
        targets = round_values(low, high, 40 if is_quick else 16)
        if target is not None and (low <= target <= high or self.result.blend):
            targets = sorted({*targets, target})
        rows = run_sweep(
            replace(self.model, study=study), study, targets, certify=self.certify, seed=self.seed
        )
        return rows if any(row.blend for row in rows) else None

    @cached_property
    def controls(self) -> dict[str, dict[str, ResponsePrediction]]:
        """For each source that could be held still: each response's moments at the recipe if it were."""
        study, recipe = self.study, self.recipe
        changes: dict[str, dict[tuple[str, ...], Any]] = {}
        for name, noise in study.noise.items():
            changes[name] = {("noise", name, "distribution"): noise.shape, ("noise", name, "sd"): 0.0}
        changes |= {
            name: {("process", name, "sd"): None} for name, process in study.process.items() if process.sd
        }
        if any(component.sd for component in study.mixture.components.values()):
            changes[DOSING] = {
                ("mixture", "components", name, "sd"): None for name in study.mixture.components
            }
        if len(changes) > 1:
            changes["all of these"] = {
                key: value for change in changes.values() for key, value in change.items()
            }
        found = {}
        for source, change in changes.items() if recipe else ():
            assert recipe is not None
            try:
                held = replace(self.model, study=study.changed(change)).predict(recipe.blend | recipe.process)
            except InputError:
                continue  # the moments do not exist with this source held still
            found[source] = {
                name: predicted(held.mean[name][0], held.variance[name][0]) for name in held.mean
            }
        return found


def round_values(low: float, high: float, most: int) -> list[float]:
    """Up to `most` evenly spaced round numbers from low to high."""
    power = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(
        step for step in (power, 2 * power, 2.5 * power, 5 * power, 10 * power) if (high - low) / step < most
    )
    return [
        float(f"{k * step:.12g}")
        for k in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    ]
