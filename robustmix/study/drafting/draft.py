"""A first study for a table, checked against that table."""

import os
import re
import tomllib
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from robustmix.errors import InputError, listed
from robustmix.results.data_read import DataRead
from robustmix.results.notice import texts
from robustmix.results.wording import draft_assumptions
from robustmix.study import crossed
from robustmix.study.completion import completed
from robustmix.study.drafting.assignment import Assignment, Choices, Role
from robustmix.study.drafting.calculated import is_weighted_sum
from robustmix.study.drafting.column_roles import Column
from robustmix.study.drafting.mixture import has_mixture
from robustmix.study.drafting.names import plain_name
from robustmix.study.drafting.roles import assign_roles, named_columns
from robustmix.study.drafting.terms import models_to_try
from robustmix.study.drafting.text import study_text
from robustmix.study.drafting.turning import MOST_VARIABLES, turned
from robustmix.study.layout import Layout
from robustmix.study.replicate_columns import listing_keys
from robustmix.study.runs import Runs, read_runs
from robustmix.study.study import Study
from robustmix.tables.headers import SPECIMEN_WORDS, factor_levels_in, match_key, matches, split_unit
from robustmix.tables.numbers import is_number, is_text
from robustmix.tables.options import ReadOptions
from robustmix.tables.reading import read_table
from robustmix.tables.statistics import count_named_in, statistic_of
from robustmix.tables.table import Table

_REPLICATE_HEADER = re.compile(r"(?P<title>.*?)[\s_]*rep(?:licate|eat)?[\s_]*[0-9]+", re.IGNORECASE)
_SPECIMEN_HEADER = re.compile(rf"(?P<title>(?:.*[\s_])?(?:{SPECIMEN_WORDS}))[\s_#]*[0-9]+", re.IGNORECASE)
_UNTITLED_RESPONSE = "y"
_LIST_COMMA = re.compile(r",(?![^()\[\]]*[)\]])")
_MOST_CELLS_READ_AGAIN = 50_000
_MOST_FAULTY = 5  # columns that are left out for a faulty cell
_SAMPLE_CELLS = 1000


class Refusal(NamedTuple):
    """Why a fit would refuse a response. If it `is_too_large`, fewer candidate terms may do."""

    response: str
    reason: str
    is_too_large: bool = False


# Finds what a fit would refuse. It comes from the layer of the model, which this one cannot import.
Check: TypeAlias = Callable[[Study, Runs], list[Refusal]]


@dataclass(frozen=True)
class Draft:
    """A study file's text, the study that it makes, and sentences on what the user should check."""

    text: str
    study: Study
    assumed: list[str]
    data_read: DataRead | None


class _Attempt(NamedTuple):
    draft: Draft
    assignment: Assignment
    refusals: list[Refusal]


def draft(data: Path, output: Path, choices: Choices, check: Check | None = None) -> Draft:
    """The study for `data`, to be saved as `output`. It has been checked against the data, and by `check`.

    Unless a flag or the names in the flags settle it, the runs may be the rows or the columns.
    """
    options = _read_options(choices.table)
    wanted = _wanted(choices)

    def drafted(table: Table) -> Draft:
        return _Drafter(table, data, output, check).accepted(_pinned(choices, table))

    if options.transposed is not None:
        return drafted(read_table(data, options, wanted))
    table = None
    try:
        table = read_table(data, options, wanted)
        by_rows = drafted(table)
    except InputError as error:
        if table is not None and not _may_be_turned(table):
            raise
        lacks_a_mixture = table is None or not has_mixture(table)
        other = turned(data, options, wanted, error if lacks_a_mixture else None)
        if other is None:
            raise
        try:
            return drafted(other)
        except InputError as other_error:
            # The fault to tell of is that of the reading which has a mixture.
            has_more_sense = lacks_a_mixture and has_mixture(other)
            raise (other_error if has_more_sense else error) from None
    other = turned(data, options, wanted) if _may_be_turned(table) and not wanted else None
    if other is None or not has_mixture(other):
        return by_rows
    try:
        by_columns = drafted(other)
    except InputError:
        return by_rows
    first, second = (listed(each.study.mixture.components) for each in (by_rows, by_columns))
    raise InputError(
        f"{table.source}: the runs may be its rows, with the components {first}, or its columns, with the"
        f" components {second}. Give --no-transposed for the first, or --transposed for the second."
    )


def _may_be_turned(table: Table) -> bool:
    return not table.is_transposed and len(table) <= MOST_VARIABLES


def _wanted(choices: Choices) -> list[str]:
    """The names in the flags. A comma in brackets is part of a name."""
    values = [value for flag_values in choices.roles.values() for value in flag_values]
    return [name.strip() for value in values for name in _LIST_COMMA.split(value) if name.strip()]


def _pinned(choices: Choices, table: Table) -> Choices:
    """The choices, and the keys of [table] by which a fit will read what `init` did."""
    keys = {"sheet": table.sheet, "transposed": table.is_transposed or None}
    found = {key: value for key, value in keys.items() if value is not None}
    return replace(choices, table=found | dict(choices.table))


@dataclass(frozen=True)
class _Drafter:
    """Drafts studies of one table until a fit would accept one."""

    table: Table
    data: Path
    output: Path
    check: Check | None

    def accepted(self, choices: Choices) -> Draft:
        """A guessed response or block that a fit would refuse is left out. Anything else is an error."""
        try:
            first = self._attempt(choices)
        except InputError:
            if drafted := self._without_faulty_results(choices):
                return drafted
            raise
        if not first.refusals:
            return self._read_again(first.draft)
        for columns in _dispensable(first):
            ignored = [*choices.roles.get(Role.IGNORE, ()), *(column.name for column in columns)]
            with suppress(InputError):
                attempt = self._attempt(replace(choices, roles={**choices.roles, Role.IGNORE: ignored}))
                if not attempt.refusals:
                    headers = [column.name for column in columns]
                    sentence = draft_assumptions.left_out(headers, first.refusals[0].reason)
                    return self._read_again(
                        replace(attempt.draft, assumed=[*attempt.draft.assumed, sentence])
                    )
        raise InputError(f"{self.table.source}: {_why_refused(first)}")

    def _without_faulty_results(self, choices: Choices) -> Draft | None:
        """A cell such as `n.t.` need not stop a study of the results that stand before its column."""
        faults = _faulty_columns(self.table, choices)
        for count in range(1, min(len(faults), _MOST_FAULTY) + 1):
            indexes = list(faults)[-count:]
            names = [self.table.names[index] for index in indexes]
            ignored = [*choices.roles.get(Role.IGNORE, ()), *names]
            with suppress(InputError):
                attempt = self._attempt(replace(choices, roles={**choices.roles, Role.IGNORE: ignored}))
                if not attempt.refusals and _has_its_objective_before(attempt, indexes[0], choices):
                    sentences = map(
                        draft_assumptions.faulty_not_used, names, map(faults.__getitem__, indexes)
                    )
                    return self._read_again(
                        replace(attempt.draft, assumed=[*sentences, *attempt.draft.assumed])
                    )
        return None

    def _attempt(self, choices: Choices) -> _Attempt:
        by_run, stacked = _with_a_row_a_run(self.table, choices)
        assignment, assumed_roles = assign_roles(by_run, choices, stacked)
        data_path = _path_from(self.output, self.data).as_posix()
        runs = None
        for model in models_to_try(assignment):
            text, assumed_keys = study_text(assignment, choices, data_path, model)
            study = Study.checked(tomllib.loads(text), "init", self.output.parent)
            # Read the runs as a fit will, so that a faulty cell is refused before the study is written.
            long_table = crossed.unpivoted(study, self.table)
            completed_study = completed(study, long_table)
            runs = runs or read_runs(completed_study, Layout.of(completed_study), long_table)
            refusals = self.check(completed_study, runs) if self.check else []
            if not any(model.terms or refusal.is_too_large for refusal in refusals):
                break
        assert runs is not None
        if model.selection:
            assumed_keys.append(draft_assumptions.candidates_lowered(model.selection))
        if model.terms:
            assumed_keys.append(draft_assumptions.subtotals_constant(study.mixture.constraints))
        assumed = [*assumed_roles, *assumed_keys, *texts(runs.notices)]
        return _Attempt(Draft(text, study, assumed, runs.data_read), assignment, refusals)

    def _read_again(self, drafted: Draft) -> Draft:
        """A fit seeks the study's own names, which may lead it to a second table in the file."""
        if len(self.table) * len(self.table.headers) > _MOST_CELLS_READ_AGAIN:
            return drafted
        again = read_table(self.data, drafted.study.table.for_data(), drafted.study.column_names())
        if list(again.rows) != list(self.table.rows):
            raise InputError(
                f"{self.table.source}: it is not clear which rows are the table. Name the row of its column"
                " names with --header-row, and its last with --last-row."
            )
        return drafted


def _faulty_columns(table: Table, choices: Choices) -> dict[int, str]:
    """The fault of each column that is mostly numbers, has text that is no result, and is in no flag."""
    named = {index for name in _wanted(choices) for index in matches(name, table.headers)}
    faults = {}
    for index, cells in enumerate(table.cells):
        name = table.names[index]
        sample = cells[:_SAMPLE_CELLS]
        # Without its spreads, a column of means would pass for single results.
        if (
            not name
            or index in named
            or statistic_of(name)
            or not 0 < sum(map(is_text, sample)) < sum(map(is_number, sample))
        ):
            continue
        try:
            table.results(index)
        except InputError as error:
            faults[index] = str(error)
    return faults


def _has_its_objective_before(attempt: _Attempt, index: int, choices: Choices) -> bool:
    """Whether a sure response stands before a column, and any bare target could be its own."""
    assignment = attempt.assignment
    main = assignment.main_response()
    if assignment.table.crossed_from or main.values is None or main.index in assignment.doubted:
        return False
    target = choices.target
    is_for_another = isinstance(target, float) and not np.nanmin(main.values) <= target <= np.nanmax(
        main.values
    )
    return main.index < index and not is_for_another and not is_weighted_sum(assignment, main)


def _dispensable(attempt: _Attempt) -> list[list[Column]]:
    """Sets of guessed columns without which a fit may succeed: further responses, and then blocks."""
    assignment = attempt.assignment
    refused = {refusal.response for refusal in attempt.refusals}
    responses = [
        column
        for column in assignment.having(Role.RESPONSE)[1:]
        if column.index in assignment.guessed and assignment.name_of(column) in refused
    ]
    blocks = [each for each in assignment.having(Role.BLOCK, Role.BATCH) if each.index in assignment.guessed]
    sets = [responses, *([block] for block in blocks), blocks, blocks + responses]
    return [columns for k, columns in enumerate(sets) if columns and columns not in sets[:k]]


def _why_refused(attempt: _Attempt) -> str:
    assignment = attempt.assignment
    components = assignment.having(Role.COMPONENT)
    varied = [k for k, column in enumerate(components) if not assignment.is_held(column)]
    needed = len(varied) - max(len(assignment.subtotals) - 1, 0)
    if np.linalg.matrix_rank(assignment.proportions[:, varied], rtol=1e-8) < needed:
        return (
            f"its {assignment.blends.max() + 1} blends cannot tell the components apart:"
            f" {listed(components[k].name for k in varied)}. If some are always in one ratio, replace their"
            " columns with their sum. Otherwise add runs of other blends."
        )
    name, reason, _ = attempt.refusals[0]
    return (
        f"no study was written, since a fit of '{name}' would be refused: {reason}. To leave a column out,"
        " name it with --ignore."
    )


def _read_options(table_keys: Mapping[str, Any]) -> ReadOptions:
    """The flags for [table]. They are checked in a stand-in study, so that a message names their key."""
    stand_in = {"mixture": {"components": ["a", "b"]}, "response": {"y": {}}, "table": dict(table_keys)}
    return Study.checked(stand_in, "init", Path()).table.for_data()


def _path_from(output: Path, data: Path) -> Path:
    """Where the data are, as seen from the study's folder."""
    try:
        return Path(os.path.relpath(data.resolve(), output.resolve().parent))
    except ValueError:  # another drive
        return data.resolve()


def _with_a_row_a_run(table: Table, choices: Choices) -> tuple[Table, list[str]]:
    """The table, unpivoted if it is crossed, and then its responses. The study will read it the same way."""
    responses = named_columns(table, choices.roles.get(Role.RESPONSE, ())) or _crossed_responses(table)
    if all(table.has(name) and not listing_keys(table, name) for name in responses):
        return table, []
    factors = [
        split_unit(words).name for header in _crossed_headers(table) for words, _ in factor_levels_in(header)
    ]
    # Unpivoting needs only the factors and the responses, so their role and the components are stand-ins.
    stand_in = {
        "mixture": {"components": ["first component", "second component"]},
        "process": {plain_name(name): {"column": name} for name in dict.fromkeys(factors)},
        "response": {name: listing_keys(table, name) for name in responses},
    }
    by_run = crossed.unpivoted(Study.checked(stand_in, table.source, Path()), table)
    return by_run, [] if by_run is table else responses


def _crossed_headers(table: Table) -> list[str]:
    """Those that give factor levels.

    A lone `gloss (n=10)` gives its replicates, and a lone `PEG (MW=400)` is a name. But `haze (T=1)` gives a
    level, if it stands beside `gloss (T=1)` and `gloss (T=2)`.
    """
    headers = [header for header in table.names if factor_levels_in(header)]
    titles = Counter(map(crossed.title_of, headers))
    repeated = [header for header in headers if titles[crossed.title_of(header)] > 1]
    factors = {match_key(words) for header in repeated for words, _ in factor_levels_in(header)}

    def has_a_known_factor(header: str) -> bool:
        is_known = (match_key(words) in factors for words, _ in factor_levels_in(header))
        return count_named_in(header) is None and any(is_known)

    return [header for header in headers if header in repeated or has_a_known_factor(header)]


def _crossed_responses(table: Table) -> list[str]:
    """The responses that headers such as `volume (mixing=5)`, `volume rep 1` and `Cube 1` name."""
    titles = [crossed.title_of(header) for header in _crossed_headers(table)]
    for header in table.names:
        name = split_unit(header).name
        replicate = _REPLICATE_HEADER.fullmatch(name) or _SPECIMEN_HEADER.fullmatch(name)
        if replicate:
            titles.append(replicate["title"])
    return list(dict.fromkeys(title or _UNTITLED_RESPONSE for title in titles))
