"""What if: solve a study again over a range of one of its numbers, or of several."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, product
from typing import Any

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import InputError, suggest
from robustmix.model.model import Model
from robustmix.optimization.analysis.answer import best_blend, recommend
from robustmix.optimization.formulation import Question, formulate, space_of
from robustmix.optimization.goals import OutOfSpec
from robustmix.optimization.overrides import overridden, targeted_response
from robustmix.optimization.problem import Problem
from robustmix.optimization.solvers.dosing_steps import unstepped
from robustmix.optimization.solvers.solve import Effort, Solution, certified, certified_together, searched
from robustmix.optimization.whatifs import WhatIf, WhatIfRow, as_row
from robustmix.progress import Progress
from robustmix.results.status import Status
from robustmix.study.ranges import MAX_SWEEP, sweep_values
from robustmix.study.study import Study

JUMP = 0.05  # a smaller change, as a share of a setting's range, is not called a jump
_HALVINGS = 8
_TOGETHER = 25  # rows proven in one search
_KEYS = {
    ("mixture", "components"): ("min", "max", "fixed", "cost", "sd"),
    ("noise",): ("mean", "sd", "min", "max"),
    ("process",): ("fixed", "min", "max", "sd"),
    ("response",): ("target", "min", "max", "max_sd", "tolerance"),
}


def sweep(
    model: Model,
    study: Study,
    target: Iterable[float] | float | str | None,
    *,
    vary: Mapping[str, Iterable[float] | str] | None = None,
    frontier: int | None = None,
    certify: bool,
    seed: int,
    progress: Progress | None = None,
) -> WhatIf:
    """The answer to `study` at each point of a grid of its numbers. `api.whatif` describes the arguments."""
    wanted: dict[str, Any] = {} if target is None else {f"{targeted_response(study)}.target": target}
    if wanted.keys() & (vary or {}).keys():
        raise InputError("the target is swept twice. Give it as `target` or in `vary`, not both.")
    axes = {key: sweep_values(key, values) for key, values in {**wanted, **(vary or {})}.items()}
    if frontier is not None:
        axes["max_cost"] = _frontier(model, study, axes, frontier, certify)
    if not axes:
        raise InputError(
            "there is nothing to vary. Give a target such as 480:540:5, a key to vary, or a frontier."
        )
    if (count := math.prod(map(len, axes.values()))) > MAX_SWEEP:
        raise InputError(f"the sweep has {count} points, over the limit of {MAX_SWEEP}. Use longer steps.")
    effort = Effort(certify, study.optimize.time_limit, seed)
    return _Sweep(model, study, {key: _path(study, key) for key in axes}, effort).run(axes, progress)


def _path(study: Study, key: str) -> tuple[str, ...]:
    """Where a short key such as `folke.max` is in the study."""
    paths: dict[str, tuple[str, ...]] = {
        "max_cost": ("optimize", "max_cost"),
        "max_components": ("mixture", "max_components"),
        "step": ("mixture", "step"),
    }
    for section, keys in _KEYS.items():
        names = study.mixture.components if section[0] == "mixture" else getattr(study, section[0])
        paths |= {f"{name}.{own}": (*section, name, own) for name in names for own in keys}
    paths |= {".".join(path): path for path in paths.values()}
    if key not in paths:
        raise InputError(
            f"'{key}' cannot be varied. {suggest(str(key), paths)} Keys look like NAME.max, NAME.sd or"
            " max_cost."
        )
    return paths[key]


def _frontier(
    model: Model, study: Study, axes: Mapping[str, list[float]], count: int, certify: bool
) -> list[float]:
    """Costs from the cheapest recipe that meets the rules to that of the best one."""
    if type(count) is not int or not 2 <= count <= MAX_SWEEP:
        raise InputError(f"frontier: must be a number of points from 2 to {MAX_SWEEP}.")
    if (
        study.optimize.objective == "cost"
        or "max_cost" in axes
        or any(len(values) > 1 for values in axes.values())
    ):
        raise InputError(
            "a frontier traces an objective other than cost against max_cost, with all else at one value."
            " Change the objective, or vary nothing else."
        )
    study = study.changed(
        {("optimize", "max_cost"): None} | {_path(study, key): values[0] for key, values in axes.items()}
    )
    best = best_blend(replace(model, study=study), study, certify=certify)
    if study.optimize.objective != "variance":
        # Other objectives use the main target themselves, so it must not hold back the cheapest recipe.
        free = {limit.response for limit in formulate(model, study).problem.limits if limit.is_target}
        study = study.changed(
            {("response", name, "target"): None for i, name in enumerate(study.response) if i not in free}
        )
    cheapest = best_blend(replace(model, study=study), overridden(study, None, "cost", None), certify=certify)
    if cheapest.cost is None or best.cost is None:
        raise InputError(
            "no recipe meets the study's rules, so there is no frontier. `optimize` says which rules"
            " conflict."
        )
    return sorted(
        set(
            np.linspace(
                cheapest.cost + 1e-9 * abs(cheapest.cost), max(best.cost, cheapest.cost), count
            ).tolist()
        )
    )


@dataclass
class _Sweep:
    model: Model
    study: Study
    paths: dict[str, tuple[str, ...]]
    effort: Effort

    def run(self, axes: Mapping[str, list[float]], progress: Progress | None) -> WhatIf:
        grid = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
        questions = [self._question(values) for values in grid]
        memo: dict[Any, Solution] = {}
        rows: list[WhatIfRow] = []
        before: tuple[dict[str, float], Solution] | None = None
        for values, question, solution in zip(grid, questions, self._solved(questions), strict=True):
            result = recommend(question, solution, replace(self.effort, starts=4), memo)
            jump = self._jump(*before, values, solution) if before and not result.tie_break else None
            target = question.study.response[targeted_response(question.study)].target
            rows.append(as_row(result, target=target, vary=values, jump_at=jump))
            before = values, solution
            if progress:
                progress(len(rows), len(grid))
        return WhatIf(tuple(rows))

    def _question(self, values: Mapping[str, float]) -> Question:
        """The model's compiled moments serve every row, unless the row changes what varies in production."""
        changes: dict[tuple[str, ...], Any] = {
            self.paths[k]: int(v) if v % 1 == 0 else v for k, v in values.items()
        }
        for path in list(changes):
            if path[0] == "noise":  # a new SD must not turn the default, uniform, into a normal
                changes[*path[:-1], "distribution"] = self.study.noise[path[1]].shape
        study = self.study.changed(changes)
        varies = any(path[0] == "noise" or path[-1] == "sd" for path in changes)
        return formulate(replace(self.model, study=study) if varies else self.model, study)

    def _solved(self, questions: Sequence[Question]) -> Iterator[Solution]:
        """Each row starts from the optima of the one before. Runs of similar rows are proven together."""
        warm: list[Array] = []
        for first in range(0, len(questions), _TOGETHER):
            problems = [unstepped(question.problem) for question in questions[first : first + _TOGETHER]]
            last, found = searched(problems[-1], self.effort), []
            for problem in problems[:-1]:
                # The proof catches a better blend that a warm start misses. Rivals and ties, at either
                # end of the run, call for a fresh start too.
                starts = int(len(warm) > 1 or len(last.points) != 1) if warm and self.effort.certify else None
                found.append(searched(problem, replace(self.effort, starts=starts), warm))
                warm = [point.at for point in found[-1].points[:3]]
            found.append(last)
            warm = [point.at for point in last.points[:3]]
            for key, group in groupby(zip(problems, found, strict=True), lambda pair: _kind(*pair)):
                yield from self._proven(list(group), alike=key is not None)

    def _proven(self, group: list[tuple[Problem, Solution]], *, alike: bool) -> list[Solution]:
        if not (alike and len(group) > 2 and self.effort.certify and self.effort.seconds):
            return [certified(problem, solution, replace(self.effort)) for problem, solution in group]
        together = certified_together([pair[0] for pair in group], [pair[1] for pair in group], self.effort)
        half = len(group) // 2
        return together or self._proven(group[:half], alike=half > 4) + self._proven(
            group[half:], alike=half > 4
        )

    def _jump(
        self, start: dict[str, float], first: Solution, end: dict[str, float], last: Solution
    ) -> float | None:
        """Where the recipe jumps between two rows: a change that halving the interval does not shrink."""
        moved = [key for key in start if start[key] != end[key]]
        if not (first.best and last.best and len(moved) == 1) or self.paths[moved[0]][-1] in (
            "max_components",
            "step",
        ):
            return None
        key, space = moved[0], space_of(self.study, self.model.layout)
        (low, left), (high, right) = (start[key], first.best.at), (end[key], last.best.at)
        for _ in range(_HALVINGS):
            if space.distance(left, right) < JUMP:
                return None
            middle = (low + high) / 2
            best = searched(
                unstepped(self._question(start | {key: middle}).problem),
                replace(self.effort, starts=1),
                [left, right],
            ).best
            if best is None:
                break
            if space.distance(left, best.at) > space.distance(best.at, right):
                high, right = middle, best.at
            else:
                low, left = middle, best.at
        return (low + high) / 2 if space.distance(left, right) >= JUMP else None


def _kind(problem: Problem, solution: Solution) -> tuple[Any, ...] | None:
    """What rows must share to be proven together, or None for a row that must be proven alone."""
    if solution.status != Status.FEASIBLE or isinstance(problem.goal, OutOfSpec):
        return None
    shapes = [
        (
            limit.measure,
            limit.response,
            limit.low == limit.high,
            math.isinf(limit.low),
            math.isinf(limit.high),
        )
        for limit in problem.limits
    ]
    return problem.space, [(s.rows, s.order) for s in problem.surfaces], problem.prices, problem.goal, shapes
