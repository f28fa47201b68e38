"""From a table to checked, coded arrays, filling in what the study left to the data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import InputError, suggest
from robustmix.formatting import exact
from robustmix.results.notice import Notice
from robustmix.results.wording import data_notices
from robustmix.study.crossed import unpivoted
from robustmix.study.layout import Layout
from robustmix.study.sections import Block, Noise, Process
from robustmix.study.study import Study
from robustmix.tables.headers import without_unit
from robustmix.tables.reading import read_table
from robustmix.tables.table import Table

if TYPE_CHECKING:
    from robustmix.tables.reading import TableLike


@dataclass(frozen=True)
class Observed:
    """One response on the runs that measured it. A binomial response is a proportion of `trials`."""

    runs: Array
    values: Array
    trials: Array


@dataclass(frozen=True)
class Runs:
    """An experiment. `record` has the columns that were used, in the user's units, for a saved model."""

    coded: Array
    responses: dict[str, Observed]
    record: dict[str, list[Any]]
    rows: tuple[int, ...]
    notices: tuple[Notice, ...]
    sha256: str | None


def read_experiment(study: Study, data: "TableLike") -> Table:
    """A study's data, with a row for each run."""
    return unpivoted(study, read_table(data, study.table.for_data(), study.column_names()))


def read_other(study: Study, data: "TableLike") -> Table:
    """Another of the user's tables in the study's variables: points, a design or new runs."""
    return read_table(data, study.table.for_other_files(), [*study.column_names(), *study.variables()])


def completed(study: Study, table: Table | None) -> Study:
    """The study with its ranges and levels taken from the data, and its measurements read in."""
    changes: dict[tuple[str, ...], Any] = {}
    for name, noise in study.noise.items():
        if noise.file is not None and noise.values is None:
            column = noise.file_column or noise.column or name
            values = read_table(study.path(noise.file), study.table.for_other_files(), [column]).numbers(
                column
            )
            values = values[~np.isnan(values)]
            if len(values) < 2:
                raise study.error(f"noise.{name}.file", f"'{column}' needs two or more measurements.")
            changes["noise", name, "values"] = values
    if table is not None:
        fixed = {name: c.fixed for name, c in study.mixture.components.items() if c.fixed is not None}
        shares = (
            dict(zip(study.mixture.components, _proportions(study, table, by_name=False)[0].T, strict=True))
            if fixed
            else {}
        )
        for name, amount in fixed.items():
            is_held = np.abs(shares[name] * study.mixture.total - amount).max() <= 0.0201 * amount
            changes["mixture", "components", name, "held"] = (
                True if is_held and len(fixed) < len(shares) - 1 else None
            )
        for name, factor in study.factors().items():
            changes |= _from_data(study, table, name, factor)
    return study.changed(changes) if changes else study


def _from_data(
    study: Study, table: Table, name: str, factor: Noise | Process | Block
) -> dict[tuple[str, ...], Any]:
    column = factor.column or name
    if not isinstance(factor, Noise) and factor.levels:
        return {}
    if isinstance(factor, Block):
        levels = list(table.levels(column))
        return {("block", name, "levels"): levels}
    if factor.low is not None and factor.high is not None:
        return {}
    section = "noise" if isinstance(factor, Noise) else "process"
    values = _complete(table, column)
    low = float(values.min()) if factor.low is None else factor.low
    high = float(values.max()) if factor.high is None else factor.high
    if low >= high:
        raise study.error(
            f"{section}.{name}",
            f"'{column}' in {table.source} gives it no range ({exact(low)} to {exact(high)}). "
            "Remove the variable, or set `low` and `high`.",
        )
    return {(section, name, "low"): low, (section, name, "high"): high}


def read_runs(study: Study, layout: Layout, table: Table) -> Runs:
    """The experiment that `table` holds, for a completed study."""
    coded, notices = read_points(study, layout, table)
    notices = [*table.notices, *notices]
    taken: dict[int, str] = {}
    record: dict[str, list[Any]] = {}
    for name, variable in study.variables().items():
        column = variable.column or name
        other = taken.setdefault(table.index(column), name)
        if other != name and other not in study.response:
            raise InputError(
                f"{table.source}: '{other}' and '{name}' both fit the column"
                f" '{table.names[table.index(column)]}'. Give each a column of its own."
            )
        if name in layout.by_name:
            slots = layout.by_name[name]
            _refuse(
                table,
                np.isnan(coded[:, slots[0]]),
                column,
                lambda _: "it is empty. Fill it in or remove the row.",
            )
            if layout.slots[slots[0]].level is not None:
                record[column] = list(table.words(column))
                continue
        record[column] = _stored(table.numbers(column, whole=_whole(study, name)))
        if _whole(study, name) == 100 and name not in study.mixture.components and table.has_percent(column):
            notices.append(data_notices.percent_cells(name))
    responses = {}
    for name, response in study.response.items():
        responses[name] = read_observed(study, name, table, notices)
        if _is_in_percent(study, name, table):
            record[response.column or name] = _stored(table.numbers(response.column or name) / 100)
        if isinstance(response.trials, str):
            record[response.trials] = _stored(table.numbers(response.trials))
    return Runs(coded, responses, record, tuple(table.rows), tuple(notices), table.sha256)


def _whole(study: Study, name: str) -> float:
    """What a cell of 100% is worth: the total for a component, and 1 for a binomial proportion."""
    if name in study.mixture.components:
        return study.mixture.total
    return 1.0 if name in study.response and study.response[name].family == "binomial" else 100.0


def read_points(
    study: Study, layout: Layout, table: Table, *, partial: bool = False
) -> tuple[Array, list[Notice]]:
    """Coded rows and notices on them. Empty cells, and absent factors if `partial`, are NaN."""
    coded = np.full((len(table), len(layout.slots)), np.nan)
    coded[:, : layout.size], notices = _proportions(study, table, by_name=partial)
    for name, factor in study.factors().items():
        column = _column(table, name, factor.column, by_name=partial)
        if partial and not table.has(column):
            continue
        slots = layout.by_name[name]
        first = layout.slots[slots[0]]
        if first.level is None:
            coded[:, slots[0]] = (table.numbers(column) - first.centre) / first.half_range
        else:
            coded[:, slots] = _indicators(table, column, [str(layout.slots[index].level) for index in slots])
    return coded, notices


def _column(table: Table, name: str, column: str | None, *, by_name: bool) -> str:
    """Points to predict at may use the study's names, as a recommendation does."""
    return name if column is None or (by_name and not table.has(column) and table.has(name)) else column


def _indicators(table: Table, column: str, levels: list[str]) -> Array:
    spellings = {level.casefold(): level for level in levels} | {level: level for level in levels}
    spellings |= {f"'{level}": level for level in levels}  # as a run sheet guards it from a spreadsheet
    words = [
        word and spellings.get(word, spellings.get(word.casefold(), word)) for word in table.words(column)
    ]
    _refuse(
        table,
        np.array([word is not None and word not in levels for word in words]),
        column,
        lambda i: f"'{words[i]}' is not one of the study's levels. {suggest(str(words[i]), levels)}",
    )
    return np.array(
        [[np.nan if word is None else word == level for level in levels] for word in words], float
    )


def _proportions(study: Study, table: Table, *, by_name: bool) -> tuple[Array, list[Notice]]:
    total = study.mixture.total
    names = [_column(table, name, c.column, by_name=by_name) for name, c in study.mixture.components.items()]
    amounts = np.column_stack([_complete(table, name, total) for name in names])
    for name, values in zip(names, amounts.T, strict=True):
        _refuse(table, values < -1e-9 * total, name, lambda _: "an amount cannot be negative. Correct it.")
    amounts = np.maximum(amounts, 0)
    sums = amounts.sum(axis=1)
    if study.mixture.normalize:
        _refuse(table, sums <= 0, None, lambda _: "every amount is zero. Correct the row or remove it.")
        return amounts / sums[:, None], []
    typical, notices = float(np.median(sums)), []
    if {total, next((t for t in (1, 100) if abs(typical / t - 1) <= 0.0201), None)} == {1, 100}:
        total = 100 / total
        notices.append(data_notices.components_converted(total))
    off = np.abs(sums / total - 1)
    # Rounding to two decimals moves each proportion by up to 0.005.
    wrong = off > min(0.005 * len(names), 0.02) + 1e-9
    fix = "Correct the row."
    if wrong.all() and len(sums) > 1 and typical > 0 and np.abs(sums / typical - 1).max() < 0.02:
        fix = (
            f"So do all rows: set total = {typical:.4g} under [mixture], or check that no component is"
            " missing."
        )
    elif wrong.mean() > 0.3 and len(set(sums[wrong].round(9))) > 1:
        fix = (
            "The total varies from row to row. Check that no component is missing. If only the proportions "
            "matter, set normalize = true under [mixture]."
        )
    _refuse(
        table, wrong, None, lambda i: f"the components sum to {exact(sums[i])}, not {exact(total)}. {fix}"
    )
    rounded = np.flatnonzero(off > 1e-9)
    if rounded.size:
        notices.append(
            data_notices.components_rescaled(_row_numbers(table, rounded), total, sums[off.argmax()])
        )
    return amounts / sums[:, None], notices


def read_observed(study: Study, name: str, table: Table, notices: list[Notice]) -> Observed:
    response = study.response[name]
    column = response.column or name
    values = table.numbers(column, whole=_whole(study, name))
    present = ~np.isnan(values)
    if not present.any():
        raise InputError(f"{table.source}: the column '{column}' has no values. Fill in the results.")
    if not present.all():
        notices.append(data_notices.response_missing(name, _row_numbers(table, np.flatnonzero(~present))))
    trials = np.ones(len(values))
    if response.family in ("gamma", "inverse_gaussian"):
        _refuse(
            table,
            values <= 0,
            column,
            lambda _: f"a {response.family} response must be above 0. Correct it or choose another family.",
        )
    elif response.family != "normal":
        _refuse(
            table,
            values < 0,
            column,
            lambda _: f"a {response.family} response cannot be negative. Correct it.",
        )
    if response.family == "binomial":
        if isinstance(response.trials, str):
            trials = table.numbers(response.trials)
            _refuse(
                table,
                present & ~(trials >= 1),
                response.trials,
                lambda _: "trials must be 1 or more. Fill it in.",
            )
        else:
            trials = trials * response.trials
        if _is_in_percent(study, name, table):
            _refuse(table, values > 100, column, lambda _: "a percentage cannot be over 100. Correct it.")
            notices.append(data_notices.binomial_percentages(name))
            return Observed(np.flatnonzero(present), values[present] / 100, trials[present])
        counted = np.nanmax(values) > 1 or np.all(values[present] % 1 == 0)
        if counted:
            _refuse(
                table,
                values > trials,
                column,
                lambda i: (
                    f"{exact(values[i])} successes in {exact(trials[i])} trials. Correct it, or if these are"
                    " percentages, set unit = '%'."
                ),
            )
            _refuse(
                table,
                np.abs(values - values.round()) > 1e-6,
                column,
                lambda _: (
                    "give whole counts of successes in every row, or proportions from 0 to 1 in every row."
                ),
            )
            values = values / np.where(present, trials, 1)
            notices.append(data_notices.binomial_counts(name))
    return Observed(np.flatnonzero(present), values[present], trials[present])


def _is_in_percent(study: Study, name: str, table: Table) -> bool:
    """Whether a binomial response's unit or header says percent, and its numbers agree."""
    response = study.response[name]
    column = response.column or name
    units = (response.unit, without_unit(table.names[table.index(column)])[1])
    return response.family == "binomial" and "%" in units and np.nanmax(table.numbers(column, whole=1.0)) > 1


def _complete(table: Table, column: str, whole: float = 100.0) -> Array:
    values = table.numbers(column, whole=whole)
    _refuse(
        table,
        np.isnan(values),
        column,
        lambda _: (
            "it is empty or marked missing. Fill it in (0 for none; a merged cell needs its value in every"
            " row) or remove the row."
        ),
    )
    return values


def _refuse(table: Table, wrong: Array, column: str | None, why: Callable[[int], str]) -> None:
    if wrong.any():
        first, *others = np.flatnonzero(wrong).tolist()
        also = (
            f" Also check {data_notices.row_list(table.rows[index] for index in others)}."
            if others and not wrong.all()
            else ""
        )
        raise InputError(f"{table.place(first, column)}: {why(first)}{also}")


def _stored(values: Array) -> list[float | None]:
    return [None if value != value else value for value in values.tolist()]


def _row_numbers(table: Table, indices: Array) -> list[int]:
    return [table.rows[index] for index in indices.tolist()]
