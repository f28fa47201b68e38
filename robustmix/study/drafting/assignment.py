"""What the user has told `init`, and what is known so far of each column's role."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np

from robustmix.arrays import Array
from robustmix.study.amount_cells import Mark, written_amounts
from robustmix.study.batches import same_rows
from robustmix.study.drafting.column_roles import Column
from robustmix.study.drafting.names import names_and_units
from robustmix.tables.headers import NameAndUnit, match_key, split_unit
from robustmix.tables.statistics import statistic_of, without_summary_words
from robustmix.tables.table import Table
from robustmix.tables.units import is_unit

_HELD_RANGE = 1e-4  # of a proportion, relative: it may vary this much by the rounding of its amounts


class Role(StrEnum):
    """What a column is for. That of a factor or a response is also its section's name in the study."""

    COMPONENT = "component"
    RESPONSE = "response"
    NOISE = "noise"
    PROCESS = "process"
    BLOCK = "block"
    BATCH = "batch"  # a random block
    IGNORE = "ignore"
    TRIALS = "trials"
    SPREAD = "spread"
    COUNT = "count"  # of the replicates behind a summary


@dataclass(frozen=True)
class Choices:
    """What the user has said. `roles` has the values of each role's flag, and `table` the keys of [table].

    Without a `target`, the runs' average is taken for one if `assume_target` allows it.
    """

    roles: Mapping[Role, Sequence[str]] = field(default_factory=dict)
    target: float | Mapping[str, float] | None = None
    objective: str | None = None
    family: str | None = None
    trials: str | None = None
    total: float | None = None
    normalize: bool = False
    table: Mapping[str, Any] = field(default_factory=dict)
    n: str | None = None
    spread: str | None = None
    empty_is_zero: bool = False
    total_setting: bool | None = (
        None  # whether the components' total is one; by default, if it has a few values
    )
    assume_target: bool = True


@dataclass
class Assignment:
    """A table's columns and their roles, as far as they are known. Columns are keyed by their index.

    Attributes
    ----------
    summaries
        For each response whose rows are summaries, those of its keys `sd_column`, `n` and `spread` that
        are known.
    restarts
        For each batch column whose labels start again, the columns within whose values they do.
    types
        For each setting whose levels are kinds of a component, that component.
    subtotals
        The sets of components that each have a constant sum, where there are several.
    doubted
        The responses that may be settings. None is made the objective while there is another.
    calculated
        The responses that seem to be calculated from the blend. They are the last to be made the objective.
    filled_total
        What a component that is written as `q.s.` fills up to.
    has_total_setting
        Whether the components' total is a setting that has no column.
    has_total_column
        Whether it was made a setting, and has one.
    """

    table: Table
    columns: list[Column]
    roles: dict[int, Role] = field(default_factory=dict)
    guessed: set[int] = field(default_factory=set)
    summaries: dict[int, dict[str, str | float]] = field(default_factory=dict)
    restarts: dict[int, list[Column]] = field(default_factory=dict)
    types: dict[int, Column] = field(default_factory=dict)
    subtotals: list[list[Column]] = field(default_factory=list)
    doubted: set[int] = field(default_factory=set)
    calculated: set[int] = field(default_factory=set)
    filled_total: float = 100.0
    normalize: bool = False
    has_total_setting: bool = False
    has_total_column: bool = False

    def having(self, *roles: Role) -> list[Column]:
        return [column for column in self.columns if self.roles.get(column.index) in roles]

    def unassigned(self) -> list[Column]:
        """The columns that have a name and some cells, but no role."""
        return [
            column
            for column in self.columns
            if column.index not in self.roles and column.name and column.level_count
        ]

    def guess(self, column: Column, role: Role) -> None:
        self.roles[column.index] = role
        self.guessed.add(column.index)

    def is_hidden(self, column: Column) -> bool:
        return self.table.headers[column.index].is_hidden

    def unit_of(self, column: Column) -> str | None:
        """The unit that its header gives. Other words in brackets, as in `Wax (bees)`, are none."""
        unit = self.table.headers[column.index].unit
        return unit if is_unit(unit) else None

    def main_response(self) -> Column:
        """The first of the surest responses, which is the objective unless a target says otherwise."""
        return min(
            self.having(Role.RESPONSE),
            key=lambda column: (column.index in self.calculated, column.index in self.doubted),
        )

    @property
    def is_measured(self) -> Array:
        """Whether each run has any result. It is for use once the responses are known."""
        measured = np.zeros(len(self.table), bool)
        for column in self.having(Role.RESPONSE):
            # A result that is merged over several rows counts only in the first.
            is_copy = np.isin(self.table.rows, list(self.table.headers[column.index].copied_rows))
            measured |= ~np.isnan(self.table.results(column.index).values) & ~is_copy
        return measured

    # These four are for use once the components are known.

    @cached_property
    def amounts(self) -> Array:
        """The components' amounts, with 0 for none, and any balance filled in. Other words are refused."""
        components = self.having(Role.COMPONENT)
        columns = [
            written_amounts(self.table, column.name).values if column.values is None else column.values
            for column in components
        ]
        amounts = np.nan_to_num(np.column_stack(columns))
        for position, column in enumerate(components):
            if column.balance is not None:
                totals = np.nan_to_num(column.balance.fills_to, nan=self.filled_total)
                rows = column.balance.marks == Mark.BALANCE
                amounts[rows, position] = np.maximum(totals - amounts.sum(axis=1), 0)[rows]
        return amounts

    @cached_property
    def totals(self) -> Array:
        return self.amounts.sum(axis=1)

    @cached_property
    def proportions(self) -> Array:
        return self.amounts / np.where(self.totals > 0, self.totals, 1)[:, None]

    @cached_property
    def blends(self) -> Array:
        """The number of each row's blend."""
        return same_rows(self.proportions)

    def is_held(self, component: Column) -> bool:
        """Whether a component has the same share of every blend."""
        position = self.having(Role.COMPONENT).index(component)
        shares = (self.proportions if self.normalize else self.amounts)[:, position]
        return bool(np.ptp(shares) <= _HELD_RANGE * shares.max())

    def named(self) -> dict[int, NameAndUnit]:
        """Each variable's name in the study, and its unit."""
        roles = (Role.COMPONENT, Role.RESPONSE, Role.NOISE, Role.PROCESS, Role.BLOCK, Role.BATCH)
        titles = {column.index: self.title(column) for column in self.having(*roles)}
        components = [column.index for column in self.having(Role.COMPONENT)]
        return names_and_units(titles, self.table.headers, components)

    def variable_names(self) -> dict[str, str]:
        """Each variable's name in the study, by its header."""
        return {self.columns[index].name: each.name for index, each in self.named().items()}

    def name_of(self, column: Column) -> str:
        return self.named()[column.index].name

    @property
    def total_name(self) -> str:
        """A name for the total that no variable or header has."""
        taken = set(map(match_key, [*self.variable_names().values(), *self.table.names]))
        names = ("total", "total_amount", *(f"total_{number}" for number in range(2, len(taken) + 3)))
        return next(name for name in names if match_key(name) not in taken)

    def title(self, column: Column) -> str:
        """A column's header, less the words that say that it holds summaries. Its unit stays."""
        if column.index not in self.summaries:
            return column.name
        title = without_summary_words(column.name)
        statistic = statistic_of(title)
        if statistic is None or statistic.kind != "mean" or not statistic.subject:
            return title
        unit = split_unit(title).unit
        has_own_unit = unit is not None and unit not in statistic.subject and statistic_of(unit) is None
        return f"{statistic.subject} ({unit})" if has_own_unit else statistic.subject
