"""What if: solve a study again over a range of one of its numbers, or of several."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby, product
from typing import Any, NamedTuple

from robustmix.arrays import Array
from robustmix.model.model import Model
from robustmix.optimization.analysis.answer import recommend, with_evidence
from robustmix.optimization.analysis.attainable import Memo
from robustmix.optimization.analysis.optimum import optimum
from robustmix.optimization.analysis.sweep_axes import Axes, KeyPath, axes_of, path_of, with_values
from robustmix.optimization.deadline import NEVER, Deadline
from robustmix.optimization.effort import Effort
from robustmix.optimization.formulation import Question, formulate, space_of
from robustmix.optimization.goals import OutOfSpec
from robustmix.optimization.limits import Limit
from robustmix.optimization.overrides import targeted_response
from robustmix.optimization.problem import Point, Problem
from robustmix.optimization.solvers.dosing_steps import unstepped
from robustmix.optimization.solvers.proof import foreseen_obstacle, has_costly_nodes
from robustmix.optimization.solvers.solve import Solution, certified_together, searched
from robustmix.optimization.whatifs import WhatIf, WhatIfRow, as_row
from robustmix.progress import Progress
from robustmix.results.status import Status
from robustmix.study.study import Study

_LEAST_JUMP = 0.05  # a smaller change, as a share of a slot's range, is not called a jump
_BISECTIONS = 8
_DISCRETE_KEYS = (
    "max_components",
    "min_count",
    "max_count",
    "step",
)  # they have no values between two rows to bisect at
_GROUP_SIZE = 25  # the most rows that are proven in one search
_FEWEST_TOGETHER = 3  # and the fewest
_FEWEST_RETRIED = 5  # when a search fails, each half is tried together if the halves have this many rows
_MOST_WARM_STARTS = 3
_ANALYSIS_STARTS = 4  # for a row's ties, dosing steps and attainable ranges
_TOGETHER_SHARE = 0.25  # of its rows' time, for a search that may fail to prove them all
_JUMP_SHARE = 0.1  # of a row's time, for finding where the recipe jumps
_MOST_SHARES = 3  # of the time until a deadline, shared evenly among the rows, that one row may take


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
    deadline: Deadline = NEVER,
) -> WhatIf:
    """The answer to `study` at every combination of the swept values. `api.whatif` has the arguments.

    Each row has the study's time limit, or its share of the time until `deadline` if that is less.
    """
    axes = axes_of(model, study, target, vary or {}, frontier, certify=certify)
    paths = {key: path_of(study, key) for key in axes}
    return _Sweep(model, study, paths, Effort(certify, seed=seed), deadline).answer(axes, progress)


class _SolvedRow(NamedTuple):
    """Each swept key's value, and the best point there without dosing steps."""

    values: dict[str, float]
    best: Point | None


@dataclass
class _Row:
    """A row's question, what has been found for it without dosing steps, and the time that it has left."""

    values: dict[str, float]
    question: Question
    seconds: float
    solution: Solution = field(default_factory=lambda: Solution(Status.UNKNOWN))

    @cached_property
    def problem(self) -> Problem:
        return unstepped(self.question.problem)


@contextmanager
def _charged_to(rows: Sequence[_Row]) -> Iterator[None]:
    """A block whose time these rows share."""
    began = time.monotonic()
    yield
    each = (time.monotonic() - began) / len(rows)
    for row in rows:
        row.seconds = max(row.seconds - each, 0.0)


@dataclass(frozen=True)
class _Sweep:
    """What the rows of a sweep share."""

    model: Model
    study: Study
    paths: dict[str, KeyPath]
    effort: Effort
    deadline: Deadline

    def answer(self, axes: Axes, progress: Progress | None) -> WhatIf:
        combinations = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
        rows = [
            _Row(values, self._question(values), self.study.optimize.time_limit) for values in combinations
        ]
        memo: Memo = {}
        answers: list[WhatIfRow] = []
        previous = None
        for row in self._prepared(rows):
            # Most rows need less than an even share of the time, so one may take several.
            whole = self._effort_for(row, _MOST_SHARES / (len(rows) - len(answers)))
            effort = replace(whole.share(1 - _JUMP_SHARE), starts=self._starts_for(row))
            best = optimum(row.question, row.solution, effort)
            result = recommend(best, effort, memo)
            solved = _SolvedRow(row.values, best.unrounded)
            # Among recipes that tie, the solution's is an arbitrary one, so a change in it is no jump.
            jump_at = self._jump(previous, solved, whole) if previous and not result.tie_break else None
            study = row.question.study
            target = study.response[targeted_response(study)].target
            answers.append(as_row(result, target=target, vary=row.values, jump_at=jump_at))
            previous = solved
            if progress:
                progress(len(answers), len(rows))
        evidence = self.model.evidence  # last, so that its refits count against no row's time
        return WhatIf(tuple(with_evidence(row, self.model, evidence) for row in answers))

    def _starts_for(self, row: _Row) -> int:
        """How many fresh starts the analysis of a row makes.

        A descent in whole steps from far away is slow. One will do where the search without steps has
        found no rival, and a quick proof will catch a better recipe.
        """
        problem = row.question.problem
        if not problem.space.region.steps or len(row.solution.points) != 1 or not self.effort.certify:
            return _ANALYSIS_STARTS
        return _ANALYSIS_STARTS if foreseen_obstacle(problem) or has_costly_nodes(problem) else 1

    def _effort_for(self, row: _Row, share: float) -> Effort:
        """The time that a row has left, but no more than this share of that until the sweep's deadline."""
        return self.effort.within(row.seconds).by(self.deadline.share(min(share, 1.0)))

    def _question(self, values: Mapping[str, float]) -> Question:
        """The model's compiled moments serve every row, unless the row changes what varies in production."""
        changes = {self.paths[key]: value for key, value in values.items()}
        study = with_values(self.study, changes)
        changes_variation = any(path[0] == "noise" or path[-1] == "sd" for path in changes)
        return formulate(replace(self.model, study=study) if changes_variation else self.model, study)

    def _prepared(self, rows: Sequence[_Row]) -> Iterator[_Row]:
        """The rows, searched without dosing steps. Neighbouring rows of one form are proven together."""
        warm: list[Array] = []
        for first in range(0, len(rows), _GROUP_SIZE):
            group = rows[first : first + _GROUP_SIZE]
            self._search(group, warm)
            warm = _warm_starts(group[-1].solution)
            for form, alike in groupby(group, _shared_form):
                if form is not None and self.effort.certify:
                    self._prove_together(list(alike))
            yield from group

    def _search(self, rows: Sequence[_Row], warm: list[Array]) -> None:
        """Local search on a group of rows. The last gets a full search, as do all if a proof is hopeless."""
        last = rows[-1]
        self._search_row(last, _MOST_SHARES / len(rows), None, [])
        for row in rows[:-1]:
            starts = None
            is_hopeless = foreseen_obstacle(row.problem) is not None
            if warm and self.effort.certify and not is_hopeless:
                # The proof catches a better blend that a warm start misses, or else the row is not
                # `optimal`. Rivals and ties, at either end of the group, call for a fresh start too.
                has_one_optimum = len(warm) == 1 and len(last.solution.points) == 1
                starts = 0 if has_one_optimum else 1
                if has_costly_nodes(row.problem):  # that proof is slow, and may be given up
                    starts = _ANALYSIS_STARTS
            self._search_row(row, (_MOST_SHARES if is_hopeless else 1) / len(rows), starts, warm)
            warm = _warm_starts(row.solution)

    def _search_row(self, row: _Row, share: float, starts: int | None, warm: list[Array]) -> None:
        effort = self._effort_for(row, share)
        with _charged_to([row]):
            row.solution = searched(row.problem, replace(effort, starts=starts), warm)

    def _prove_together(self, rows: Sequence[_Row]) -> None:
        """Prove the rows in one search, or else by halves. Those that are left get their own proofs later."""
        seconds = min(sum(row.seconds for row in rows), self.deadline.seconds_left) * _TOGETHER_SHARE
        if len(rows) < _FEWEST_TOGETHER or not seconds:
            return
        # One row's limit is ample for a search that succeeds.
        deadline = Deadline.after(min(seconds, self.study.optimize.time_limit))
        with _charged_to(rows):
            proven = certified_together(
                [row.problem for row in rows], [row.solution for row in rows], deadline
            )
        half = len(rows) // 2
        if proven is not None:
            for row, solution in zip(rows, proven, strict=True):
                row.solution = solution
        elif half >= _FEWEST_RETRIED:
            self._prove_together(rows[:half])
            self._prove_together(rows[half:])

    def _jump(self, before: _SolvedRow, after: _SolvedRow, effort: Effort) -> float | None:
        """Where the recipe jumps between two rows: a change that bisecting the interval does not shrink."""
        moved = [key for key, value in before.values.items() if value != after.values[key]]
        if before.best is None or after.best is None or len(moved) != 1:
            return None
        (key,) = moved
        if self.paths[key][-1] in _DISCRETE_KEYS:
            return None
        space = space_of(self.model, self.study)
        start = before.values[key]
        end = after.values[key]
        at_start = before.best.at
        at_end = after.best.at
        for _ in range(_BISECTIONS):
            if space.distance(at_start, at_end) < _LEAST_JUMP:
                return None
            if effort.deadline.has_passed:  # the change may yet be a smooth one
                return None
            middle = (start + end) / 2
            problem = unstepped(self._question(before.values | {key: middle}).problem)
            best = searched(problem, replace(effort, certify=False, starts=1), [at_start, at_end]).best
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


def _shared_form(row: _Row) -> tuple[Any, ...] | None:
    """What rows must share to be proven together: all but their limits' ends. None if a row cannot be."""
    problem = row.problem
    if row.question.study.mixture.step:  # it is the recipe in whole steps that needs the proof
        return None
    # The tangents that stand for a chance out of specification are drawn for one row's best value.
    if row.solution.status != Status.FEASIBLE or isinstance(problem.goal, OutOfSpec):
        return None
    surfaces = [(surface.rows, surface.order) for surface in problem.surfaces]
    limits = [_form_of_limit(limit) for limit in problem.limits]
    return problem.space, surfaces, problem.errors, problem.prices, problem.goal, limits


def _form_of_limit(limit: Limit) -> tuple[Any, ...]:
    ends = [(end.inward, end.value in limit.axis.domain) for end in limit.ends]
    return limit.measure, limit.response, limit.is_equality, ends, getattr(limit, "confidence", None)
