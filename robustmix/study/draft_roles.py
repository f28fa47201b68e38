"""The role of each column in a first study: as the user's flags say, and otherwise by a guess."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from robustmix.errors import InputError
from robustmix.formatting import printable
from robustmix.results.wording import draft_assumptions
from robustmix.study import column_roles
from robustmix.study.column_roles import Column
from robustmix.tables.headers import match_key, split_unit
from robustmix.tables.table import Table


class Role(StrEnum):
    """What a column is for. That of a factor or a response is also its section's name in the study."""

    COMPONENT = "component"
    RESPONSE = "response"
    NOISE = "noise"
    PROCESS = "process"
    BLOCK = "block"
    IGNORE = "ignore"
    TRIALS = "trials"


@dataclass(frozen=True)
class Choices:
    """What the user has said. `roles` has the values of each role's flag, and `table` the keys of [table]."""

    roles: Mapping[Role, Sequence[str]] = field(default_factory=dict)
    target: float | Mapping[str, float] | None = None
    objective: str | None = None
    family: str | None = None
    trials: str | None = None
    total: float | None = None
    normalize: bool = False
    table: Mapping[str, Any] = field(default_factory=dict)


@dataclass
class Assignment:
    """A table's columns and their roles, as far as they are known. Columns are keyed by their index."""

    table: Table
    columns: list[Column]
    roles: dict[int, Role] = field(default_factory=dict)
    guessed: set[int] = field(default_factory=set)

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

    def variable_names(self) -> dict[str, str]:
        """Each variable's name in the study, by its header: without its unit, unless that name is taken."""
        names: dict[str, str] = {}
        for column in self.having(Role.COMPONENT, Role.RESPONSE, Role.NOISE, Role.PROCESS, Role.BLOCK):
            name = plain_name(split_unit(column.name).name)
            name_with_unit = plain_name(column.name)
            if name in names.values() and name_with_unit not in names.values():
                name = name_with_unit
            while name in names.values():
                name += "_"
            names[column.name] = name
        return names


def plain_name(header: str) -> str:
    """A name that terms can use."""
    words = re.sub(r"[:^\[\]]", " ", printable(header)).split()
    name = " ".join(words)
    return name if name not in ("", "1") else f"column {name}".strip()


def named_columns(table: Table, flag_values: Sequence[str]) -> list[str]:
    """The names in a flag's values. Commas divide them, unless the whole value is a header."""
    names = []
    for value in flag_values:
        parts = [value] if value in table.names else value.split(",")
        names += [part.strip() for part in parts]
    return names


def assign_roles(table: Table, choices: Choices) -> tuple[Assignment, list[str]]:
    """The columns' roles, and sentences on what was assumed."""
    assignment = Assignment(table, column_roles.columns_of(table))
    for role, flag_values in choices.roles.items():
        for name in named_columns(table, flag_values):
            first_role = assignment.roles.setdefault(table.index(name), role)
            if first_role != role:
                raise InputError(f"'{name}' is given two roles. Name it in one flag only.")
    if choices.trials and table.has(choices.trials):
        assignment.roles[table.index(choices.trials)] = Role.TRIALS
    _guess_components(assignment)
    remaining = [
        column for column in assignment.unassigned() if column.level_count > 1 and not column.is_bookkeeping
    ]
    _guess_factors_and_responses(assignment, [column for column in remaining if not column.has_block_name])
    assumed = []
    for column in remaining:
        if not column.has_block_name:
            continue
        if _is_usable_block(assignment, column):
            assignment.guess(column, Role.BLOCK)
        else:
            assumed.append(draft_assumptions.block_not_used(column.name))
    if not assignment.having(Role.RESPONSE):
        raise InputError(f"{table.source}: no column of results was found. Name one with --response.")
    return assignment, [*assumed, *_guesses_in_words(assignment)]


def _guess_components(assignment: Assignment) -> None:
    if not assignment.having(Role.COMPONENT):
        # A single letter such as N looks like bookkeeping, but may well be a component.
        candidates = [
            column
            for column in assignment.unassigned()
            if not column.is_bookkeeping or len(match_key(column.name)) == 1
        ]
        for column in column_roles.constant_sum(candidates):
            assignment.guess(column, Role.COMPONENT)
    if len(assignment.having(Role.COMPONENT)) < 2:
        raise InputError(
            f"{assignment.table.source}: no set of columns sums to a constant, so the components are unknown."
            " Name them with --component a,b,c. Every one of their cells needs a number: fill in those"
            " that are empty or merged. If they are amounts whose total varies, add --normalize."
        )


def _guess_factors_and_responses(assignment: Assignment, columns: list[Column]) -> None:
    """A few words make a process variable, and a few numbers noise. Noise stands left of the results."""
    runs = len(assignment.table)
    numeric = []
    for column in columns:
        if column.values is not None:
            numeric.append(column)
        elif column_roles.looks_like_factor(column, runs):
            assignment.guess(column, Role.PROCESS)
    named_responses = assignment.having(Role.RESPONSE)
    if named_responses:
        for column in numeric:
            if column.index < named_responses[0].index and column_roles.looks_like_factor(column, runs):
                assignment.guess(column, Role.NOISE)
        return
    # The results begin at the first column that does not look like a factor, or failing that at the last.
    role = Role.NOISE
    for column in numeric:
        if column is numeric[-1] or not column_roles.looks_like_factor(column, runs):
            role = Role.RESPONSE
        assignment.guess(column, role)


def _is_usable_block(assignment: Assignment, column: Column) -> bool:
    """Whether a column has enough runs at each level, and no numeric variable is confounded with it."""
    blocks = assignment.table.words(column.name)
    if column.level_count > len(assignment.table) / column_roles.FEWEST_RUNS_PER_LEVEL:
        return False
    variables = assignment.having(Role.NOISE, Role.PROCESS, Role.COMPONENT)
    numeric_values = [variable.values for variable in variables if variable.values is not None]
    return not any(column_roles.is_confounded(blocks, values) for values in numeric_values)


def _guesses_in_words(assignment: Assignment) -> list[str]:
    names = assignment.variable_names()
    sentences = []
    for role in (Role.NOISE, Role.PROCESS, Role.BLOCK, Role.RESPONSE):
        guessed = [
            names[column.name] for column in assignment.having(role) if column.index in assignment.guessed
        ]
        if guessed:
            sentences.append(draft_assumptions.role_guessed(role, guessed))
    unused = [column.name for column in assignment.unassigned()]
    if unused:
        sentences.append(draft_assumptions.columns_not_used(unused))
    return sentences
