"""What if: solve a study again over a range of one of its numbers, or of several."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, product
from typing import Any, NamedTuple

from robustmix.arrays import Array
from robustmix.model.model import Model
from robustmix.optimization.analysis.answer import recommend
from robustmix.optimization.analysis.sweep_axes import Axes, KeyPath, axes_of, path_of
from robustmix.optimization.formulation import Question, formulate, space_of
from robustmix.optimization.goals import OutOfSpec
from robustmix.optimization.overrides import targeted_response
from robustmix.optimization.problem import Problem
from robustmix.optimization.quantities import Limit
from robustmix.optimization.solvers.dosing_steps import unstepped
from robustmix.optimization.solvers.solve import Effort, Solution, certified, certified_together, searched
from robustmix.optimization.whatifs import WhatIf, WhatIfRow, as_row
from robustmix.progress import Progress
from robustmix.results.status import Status
from robustmix.study.study import Study

_LEAST_JUMP = 0.05  # a smaller change, as a share of a slot's range, is not called a jump
_BISECTIONS = 8
_DISCRETE_KEYS = ("max_components", "step")  # they have no values between two rows to bisect at
_GROUP_SIZE = 25  # the most rows that are proven in one search
_FEWEST_TOGETHER = 3  # and the fewest
_FEWEST_RETRIED = 5  # when a search fails, each half is tried together if the halves have this many rows
_MOST_WARM_STARTS = 3
_ANALYSIS_STARTS = 4  # for a row's ties, dosing steps and attainable ranges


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
    """The answer to `study` at every combination of the swept values. `api.whatif` has the arguments."""
    axes = axes_of(model, study, target, vary or {}, frontier, certify=certify)
    paths = {key: path_of(study, key) for key in axes}
    effort = Effort(certify, study.optimize.time_limit, seed)
    return _Sweep(model, study, paths, effort).answer(axes, progress)


class _SolvedRow(NamedTuple):
    """Each swept key's value, and the solution there without dosing steps."""

    values: dict[str, float]
    solution: Solution


@dataclass(frozen=True)
class _Sweep:
    """What the rows of a sweep share. Each proof gets a copy of `effort`, and so the whole time limit."""

    model: Model
    study: Study
    paths: dict[str, KeyPath]
    effort: Effort

    def answer(self, axes: Axes, progress: Progress | None) -> WhatIf:
        combinations = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
        questions = [self._question(values) for values in combinations]
        memo: dict[Any, Solution] = {}
        rows: list[WhatIfRow] = []
        previous = None
        for values, question, solution in zip(combinations, questions, self._solved(questions), strict=True):
            result = recommend(question, solution, replace(self.effort, starts=_ANALYSIS_STARTS), memo)
            solved = _SolvedRow(values, solution)
            # Among recipes that tie, the solution's is an arbitrary one, so a change in it is no jump.
            jump_at = self._jump(previous, solved) if previous and not result.tie_break else None
            target = question.study.response[targeted_response(question.study)].target
            rows.append(as_row(result, target=target, vary=values, jump_at=jump_at))
            previous = solved
            if progress:
                progress(len(rows), len(combinations))
        return WhatIf(tuple(rows))

    def _question(self, values: Mapping[str, float]) -> Question:
        """The model's compiled moments serve every row, unless the row changes what varies in production."""
        changes: dict[KeyPath, Any] = {}
        for key, value in values.items():
            changes[self.paths[key]] = int(value) if value % 1 == 0 else value  # a count must be an int
        for path in list(changes):
            if path[0] == "noise":  # a new SD must not turn the default, uniform, into a normal
                changes[*path[:-1], "distribution"] = self.study.noise[path[1]].shape
        study = self.study.changed(changes)
        changes_variation = any(path[0] == "noise" or path[-1] == "sd" for path in changes)
        return formulate(replace(self.model, study=study) if changes_variation else self.model, study)

    def _solved(self, questions: Sequence[Question]) -> Iterator[Solution]:
        """Each row's solution without dosing steps. Neighbouring rows of one form are proven together."""
        warm: list[Array] = []
        for first in range(0, len(questions), _GROUP_SIZE):
            problems = [unstepped(question.problem) for question in questions[first : first + _GROUP_SIZE]]
            solutions = self._searched(problems, warm)
            warm = _warm_starts(solutions[-1])
            pairs = zip(problems, solutions, strict=True)
            for form, group in groupby(pairs, lambda pair: _shared_form(*pair)):
                yield from self._proven(list(group), together=form is not None)

    def _searched(self, problems: list[Problem], warm: list[Array]) -> list[Solution]:
        """Local search on a group of rows. The last gets a full search, and the others start warm."""
        last = searched(problems[-1], self.effort)
        solutions = []
        for problem in problems[:-1]:
            starts = None
            if warm and self.effort.certify:
                # The proof catches a better blend that a warm start misses. Rivals and ties, at either
                # end of the group, call for a fresh start too.
                has_one_optimum = len(warm) == 1 and len(last.points) == 1
                starts = 0 if has_one_optimum else 1
            solutions.append(searched(problem, replace(self.effort, starts=starts), warm))
            warm = _warm_starts(solutions[-1])
        return [*solutions, last]

    def _proven(self, group: list[tuple[Problem, Solution]], *, together: bool) -> list[Solution]:
        """The solutions, proven in one search if that succeeds, or else by halves and at last one by one."""
        may_prove = self.effort.certify and self.effort.seconds
        if not (together and may_prove and len(group) >= _FEWEST_TOGETHER):
            return [certified(problem, solution, replace(self.effort)) for problem, solution in group]
        problems, solutions = zip(*group, strict=True)
        proven = certified_together(problems, solutions, self.effort)
        if proven is not None:
            return proven
        half = len(group) // 2
        retry = half >= _FEWEST_RETRIED
        return self._proven(group[:half], together=retry) + self._proven(group[half:], together=retry)

    def _jump(self, before: _SolvedRow, after: _SolvedRow) -> float | None:
        """Where the recipe jumps between two rows: a change that bisecting the interval does not shrink."""
        moved = [key for key, value in before.values.items() if value != after.values[key]]
        if before.solution.best is None or after.solution.best is None or len(moved) != 1:
            return None
        (key,) = moved
        if self.paths[key][-1] in _DISCRETE_KEYS:
            return None
        space = space_of(self.study, self.model.layout)
        start = before.values[key]
        end = after.values[key]
        at_start = before.solution.best.at
        at_end = after.solution.best.at
        for _ in range(_BISECTIONS):
            if space.distance(at_start, at_end) < _LEAST_JUMP:
                return None
            middle = (start + end) / 2
            problem = unstepped(self._question(before.values | {key: middle}).problem)
            best = searched(problem, replace(self.effort, starts=1), [at_start, at_end]).best
            if best is None:
                break
            # Keep the half over which the recipe moves more.
            if space.distance(at_start, best.at) > space.distance(best.at, at_end):
                end = middle
                at_end = best.at
            else:
                start = middle
                at_start = best.at
        return (start + end) / 2 if space.distance(at_start, at_end) >= _LEAST_JUMP else None


def _warm_starts(solution: Solution) -> list[Array]:
    return [point.at for point in solution.points[:_MOST_WARM_STARTS]]


def _shared_form(problem: Problem, solution: Solution) -> tuple[Any, ...] | None:
    """What rows must share to be proven together: all but their limits' ends. None if a row cannot be."""
    # The tangents that stand for a chance out of specification are drawn for one row's best value.
    if solution.status != Status.FEASIBLE or isinstance(problem.goal, OutOfSpec):
        return None
    surfaces = [(surface.rows, surface.order) for surface in problem.surfaces]
    limits = [_form_of_limit(limit) for limit in problem.limits]
    return problem.space, surfaces, problem.prices, problem.goal, limits


def _form_of_limit(limit: Limit) -> tuple[Any, ...]:
    return limit.measure, limit.response, limit.is_equality, math.isinf(limit.low), math.isinf(limit.high)
