"""Everything that a report says, computed once for the page, the workbook and the figures."""

from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import InputError
from robustmix.jmmd.batches import BatchVariance
from robustmix.model.model import Model
from robustmix.moments.variation import DOSING
from robustmix.optimization.aims import SPREAD_OBJECTIVES, main_response
from robustmix.optimization.analysis.sure_sds import with_sd_ratios
from robustmix.optimization.effort import Effort
from robustmix.optimization.formulation import Question, formulate
from robustmix.optimization.geometry import Geometry, geometry
from robustmix.optimization.recommendation import Recommendation
from robustmix.optimization.whatifs import WhatIf, WhatIfRow, as_row
from robustmix.optimization.window.answer import window_of
from robustmix.optimization.window.result import Window
from robustmix.presentation.recipes import format_setting
from robustmix.reporting.target_sweep import TargetSweep
from robustmix.results.prediction import ResponsePrediction, predicted
from robustmix.results.recipes import Recipe
from robustmix.study.region import Region
from robustmix.study.study import Study

_DEFAULT_BATCH = 1000.0
_WINDOW_SECONDS = 5.0  # so that a slow proof does not stall the report
_SAME_OPTIMUM = 1e-3  # the relative difference in the objective between two searches that agree
# Moments beyond these are left out of the figures, like those that do not exist.
_LARGEST_MEAN = 1e30
_LARGEST_VARIANCE = 1e60

_StudyChanges: TypeAlias = dict[tuple[str, ...], Any]  # new values, by the paths of their study keys


class _Control(NamedTuple):
    """What removes some sources of variance: changes to the study, and blocks whose batches become alike."""

    changes: _StudyChanges
    blocks: tuple[str, ...] = ()


class Statistic(StrEnum):
    """What a figure shows of a response. The value is the last part of the figure's name."""

    MEAN = "mean"
    SD = "sd"
    MEAN_SE = "mean_se"
    TOTAL_SD = "total_sd"  # how far a batch may be from the predicted mean

    @property
    def label(self) -> str:
        return {"mean": "Mean", "sd": "SD", "mean_se": "SE of the mean", "total_sd": "√(SD² + SE²)"}[self]

    @property
    def note(self) -> str:
        """How to read its map, where that is not plain."""
        notes = {
            "mean_se": "The doubt about the mean. More runs would shrink it.",
            "total_sd": "The spread that the objective counts: the SD and the doubt together.",
        }
        return notes.get(self, "")


class Moments(NamedTuple):
    """One response's mean, SD and SE of the mean at several blends. They are NaN where they do not exist."""

    mean: Array
    sd: Array
    mean_se: Array

    def of(self, statistic: Statistic) -> Array:
        if statistic is Statistic.TOTAL_SD:
            return np.hypot(self.sd, self.mean_se)
        return {Statistic.MEAN: self.mean, Statistic.SD: self.sd, Statistic.MEAN_SE: self.mean_se}[statistic]


class Batch(NamedTuple):
    """The amount to which the recipe is scaled."""

    size: float
    unit: str


@dataclass(frozen=True)
class Findings:
    """A model and its recommendation, with all else that the report derives from them."""

    model: Model
    result: Recommendation
    seed: int
    certify: bool
    target_sweep: TargetSweep

    @property
    def study(self) -> Study:
        return self.result.study

    @property
    def batch(self) -> Batch:
        """The study's batch, or the total if that is a setting or a weight, or 1,000 of anything."""
        mixture = self.study.mixture
        amounts_are_shares = mixture.total in (1, 100) and mixture.unit in (None, "%")
        total_setting = self.study.total_setting
        if total_setting and self.recipe and not mixture.batch:
            size = float(format_setting(self.recipe.process[total_setting]))
            return Batch(size, self.study.process[total_setting].unit or "")
        if amounts_are_shares:
            return Batch(mixture.batch or _DEFAULT_BATCH, mixture.batch_unit or "")
        return Batch(mixture.batch or mixture.total, mixture.batch_unit or mixture.unit or "")

    @cached_property
    def question(self) -> Question:
        question = formulate(self.model, self.study)
        return with_sd_ratios(question, self._coded(self.recipe)) if self.recipe else question

    @cached_property
    def region(self) -> Region:
        """The region that the figures draw, which has no steps."""
        return self.question.problem.space.region.without("step")

    @cached_property
    def window(self) -> Window:
        seconds = min(self.study.optimize.time_limit, _WINDOW_SECONDS)
        return window_of(self.model, self.result, Effort(self.certify, seed=self.seed).within(seconds))

    @property
    def shown_window(self) -> Window | None:
        """The window that has ranges, if there is a recipe."""
        return (self.window.nearly_best or self.window) if self.result.blend else None

    @property
    def working_window(self) -> Window | None:
        """The one to stand beside the recipe and on the maps: that within all the rules, if there is one."""
        return self.shown_window and (self.shown_window.within_rules or self.shown_window)

    @cached_property
    def window_bounds(self) -> tuple[Array, Array] | None:
        """The lowest and highest proportions in it."""
        if self.working_window is None or self.working_window.ranges is None:
            return None
        mixture = self.study.mixture
        lower, upper = np.array([self.working_window.ranges[name] for name in mixture.components]).T
        return lower / mixture.total, upper / mixture.total

    @cached_property
    def geometry(self) -> Geometry | None:
        """None if no blend meets the bounds and constraints."""
        return geometry(self.question.problem.space.region)

    @cached_property
    def recipe(self) -> Recipe | None:
        """The recommended recipe, or else the nearest."""
        return self.result.recipe or self.result.nearest

    @cached_property
    def reference_point(self) -> Array:
        """The coded point that slices and traces pass through: the recipe, or the centre if there is none."""
        if self.recipe:
            return self._coded(self.recipe)
        space = self.question.problem.space
        component_count = space.region.size
        point = np.mean(space.bounds, axis=0)
        point[:component_count] = self.geometry.centre if self.geometry else 1 / component_count
        return point

    @property
    def reference_blend(self) -> Array:
        return self.reference_point[: self.model.layout.size]

    def proportions(self, recipe: Recipe) -> Array:
        return self._coded(recipe)[: self.model.layout.size]

    def _coded(self, recipe: Recipe) -> Array:
        return self.model.layout.code(recipe.blend | recipe.process)

    def points_at(self, blends: Array) -> Array:
        """These blends, with the process settings of the reference point."""
        points = np.tile(self.reference_point, (len(blends), 1))
        points[:, : blends.shape[1]] = blends
        return points

    def moments_at(self, blends: Array) -> dict[str, Moments]:
        """Each response's moments at `points_at` these blends."""
        points = self.points_at(blends)
        moments = {}
        for name, surface in zip(self.study.response, self.question.problem.surfaces, strict=True):
            values = surface(points)
            error = self.model.mean_error(name) if name in self.doubted else None
            squared_error = error(points, values.mean) if error else np.zeros(len(points))
            moments[name] = _drawable_moments(
                self._as_given(name, values.mean), values.variance, squared_error
            )
        return moments

    def _as_given(self, response: str, means: Array) -> Array:
        """An equation's means as `predict` gives them."""
        return np.maximum(means, 0.0) if self.model.fitted[response].never_negative else means

    @cached_property
    def doubted(self) -> list[str]:
        """The responses whose means have a standard error. Given coefficients have none."""
        return [name for name, fitted in self.model.fitted.items() if fitted.mean.covariance is not None]

    def mapped(self, response: str) -> list[Statistic]:
        """What the maps show of a response. They include the spread that was minimised."""
        statistics = [Statistic.MEAN, Statistic.SD]
        if response in self.doubted:
            statistics.append(Statistic.MEAN_SE)
            counts_spread = self.study.optimize.objective in SPREAD_OBJECTIVES
            if (
                counts_spread
                and self.result.uncertainty == "charge"
                and response == main_response(self.study)
            ):
                statistics.append(Statistic.TOTAL_SD)
        return statistics

    @cached_property
    def sweep(self) -> WhatIf | None:
        """The slider's rows. Each had less time than the recommendation, which replaces a worse answer."""
        rows = self.target_sweep.rows
        if rows is None:
            return None
        return WhatIf(
            tuple(
                as_row(self.result, target=row.target, vary=row.vary, jump_at=row.jump_at)
                if self._improves_on(row)
                else row
                for row in rows
            )
        )

    def _improves_on(self, row: WhatIfRow) -> bool:
        """Whether the recommendation is a better answer to a row's own question."""
        own_target = self.study.response[self.target_sweep.response].target
        is_same = row.target == own_target and self.target_sweep.objective == self.study.optimize.objective
        if not is_same or self.result.objective is None:
            return False
        if self.study.optimize.objective == "max_property":
            return row.objective is None or row.objective < self.result.objective * (1 - _SAME_OPTIMUM)
        return row.objective is None or row.objective > self.result.objective * (1 + _SAME_OPTIMUM)

    @cached_property
    def held_steady(self) -> dict[str, dict[str, ResponsePrediction]]:
        """For each source of variance that could be held steady: each response at the recipe if it were."""
        if self.recipe is None:
            return {}
        point = self._coded(self.recipe)[None]
        predictions = {}
        for source, control in _controls(self.study).items():
            try:
                model = _under(control, self.model, self.study)
                held = {
                    name: model.surface(name).with_converged_quadrature(point)(point) for name in model.fitted
                }
            except InputError:
                continue  # the moments do not exist with this source held steady
            if all(np.isfinite(each.mean + each.variance) for each in held.values()):
                predictions[source] = {
                    name: predicted(self._as_given(name, each.mean)[0], each.variance[0])
                    for name, each in held.items()
                }
        return predictions


def _drawable_moments(mean: Array, variance: Array, squared_error: Array) -> Moments:
    is_moderate = (np.abs(mean) < _LARGEST_MEAN) & (variance < _LARGEST_VARIANCE)
    is_drawable = np.isfinite(mean + variance) & is_moderate

    def root(squares: Array) -> Array:
        squares = np.maximum(squares, 0)  # rounding can leave one just below zero
        return np.sqrt(np.where(is_drawable & (squares < _LARGEST_VARIANCE), squares, np.nan))

    return Moments(np.where(is_drawable, mean, np.nan), root(variance), root(squared_error))


def _controls(study: Study) -> dict[str, _Control]:
    """One for each source of variance, and one for all of them together."""
    by_source = {}
    for name, noise in study.noise.items():
        by_source[name] = _Control({("noise", name, "distribution"): noise.shape, ("noise", name, "sd"): 0.0})
    for name, process in study.process.items():
        if process.sd:
            by_source[name] = _Control({("process", name, "sd"): None})
    components = study.mixture.components
    if any(component.sd for component in components.values()):
        by_source[DOSING] = _Control({("mixture", "components", name, "sd"): None for name in components})
    for name in study.random_blocks:
        by_source[name] = _Control({}, (name,))
    if len(by_source) > 1:
        together: _StudyChanges = {}
        for control in by_source.values():
            together |= control.changes
        by_source["all of these"] = _Control(together, tuple(study.random_blocks))
    return by_source


def _under(control: _Control, model: Model, study: Study) -> Model:
    alike = dict.fromkeys(control.blocks, BatchVariance(0.0))
    fitted = {
        name: replace(one, batch_variances={**one.batch_variances, **alike})
        for name, one in model.fitted.items()
    }
    return replace(model, study=study.changed(control.changes), fitted=fitted)
