"""A first study as TOML, with a comment on everything that had to be assumed."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import InputError, suggest
from robustmix.formatting import printable
from robustmix.results.wording import draft_assumptions
from robustmix.study.drafting.assignment import Assignment, Choices, Role
from robustmix.study.drafting.column_roles import Column, to_digits
from robustmix.study.drafting.mixture_text import EXACT_DIGITS, mixture_lines
from robustmix.study.drafting.terms import ModelKeys
from robustmix.study.ingredient_types import is_no_type
from robustmix.study.replicate_columns import listing_keys
from robustmix.study.summaries import ASSUMED_COUNT
from robustmix.tables import numbers, result_cells
from robustmix.tables.headers import match_key
from robustmix.toml_text import toml_key, toml_lines, toml_value

_OBJECTIVES_WITH_A_TARGET = ("variance", "loss")
_NUMBER_WITH_UNIT = re.compile(r"[-+]?[0-9][0-9.,]* ?[^0-9.,]")
_LABEL_HEADER = re.compile(
    r"(?P<noun>\w.*?)(?:[ _]+(?:no|nr|num|number|id|code|label)\.?| ?#)", re.IGNORECASE
)
_GUESS_COMMENTS = {
    Role.NOISE: "# ASSUMED to be noise. If you can set it in production, make it [process.NAME].",
    Role.PROCESS: "# ASSUMED to be a setting that you choose.",
    Role.BLOCK: "# ASSUMED to be a block.",
    Role.BATCH: "# ASSUMED to label runs that were made together. If each was made afresh, remove it.",
}
_SUMMARY_COMMENT = "# Each row is a mean of replicates, with their spread."
_TERMS_COMMENT = (
    "# ASSUMED terms. With a constant subtotal they cannot be selected, so check the lack of fit."
)
_NOISE_COMMENTS = (
    "# ASSUMED uniform from low to high in production, until you say otherwise:",
    '# distribution = "normal"',
    "# mean = ...",
    "# sd = ...",
)


def study_text(
    assignment: Assignment, choices: Choices, data_path: str, model: ModelKeys
) -> tuple[str, list[str]]:
    """The study file, and sentences on what was assumed in writing it."""
    writer = _Writer(assignment, choices, model)
    text = writer.text(data_path)
    return text, writer.assumed


class _Writer:
    """Makes the lines of each section, and gathers in `assumed` what the user should check."""

    def __init__(self, assignment: Assignment, choices: Choices, model: ModelKeys) -> None:
        self.assignment = assignment
        self.model = model
        self.named = assignment.named()
        self.choices = choices
        self.table = assignment.table
        self.names = assignment.variable_names()
        self.objective = choices.objective or "variance"
        self.assumed: list[str] = []

    def text(self, data_path: str) -> str:
        lines = [
            "# A first study, written by `robustmix init`. Check each line marked ASSUMED.",
            f"data = {toml_value(data_path)}",
        ]
        if self.choices.table:
            lines += ["", "[table]", *toml_lines(self.choices.table)]
        lines += mixture_lines(self.assignment, self.choices)
        for column in self.assignment.having(Role.NOISE, Role.PROCESS, Role.BLOCK, Role.BATCH):
            lines += self._factor(column)
        lines += self._responses_and_objective()
        if self.model.selection:
            lines += [
                "",
                "[selection]  # the usual candidate terms would be too many",
                *toml_lines(self.model.selection),
            ]
        return "\n".join(map(printable, lines)) + "\n"

    def _column_key(self, column: Column) -> dict[str, Any]:
        """The key `column`, if the variable's name is not its header."""
        return {} if self.names[column.name] == column.name else {"column": column.name}

    def _column_and_unit_keys(self, column: Column) -> dict[str, Any]:
        keys = self._column_key(column)
        unit = self.named[column.index].unit
        if unit:
            keys["unit"] = unit
        return keys

    def _factor(self, column: Column) -> list[str]:
        role = self.assignment.roles[column.index]
        lines = [""]
        if column.index in self.assignment.guessed:
            lines.append(_GUESS_COMMENTS[role])
        section = Role.BLOCK if role == Role.BATCH else role
        lines.append(f"[{section}.{toml_key(self.names[column.name])}]")
        lines += toml_lines(self._factor_keys(column, role))
        if role == Role.NOISE:
            lines += _NOISE_COMMENTS
        if within := self.assignment.restarts.get(column.index):
            names = [self.names[other.name] for other in within]
            lines.append(f"same = {toml_value(names)}  # ASSUMED: the labels start again where these change")
        return lines

    def _factor_keys(self, column: Column, role: Role) -> dict[str, Any]:
        if role == Role.BLOCK:
            return self._column_key(column)
        if role == Role.BATCH:
            # The column is named even where it need not be, since `same` would do without a missing one.
            keys: dict[str, Any] = {"column": column.name, "random": True}
            # Output then says "Batch to Batch", and not "Batch no. to Batch no.".
            if numbered := _LABEL_HEADER.fullmatch(column.name):
                keys["label"] = numbered["noun"]
            return keys
        if column.level_count < 2:
            raise InputError(
                f"{self.table.source}: '{column.name}' does not vary, so the runs say nothing of its effect."
                f" Leave it out of --{role}."
            )
        keys = self._column_and_unit_keys(column)
        if component := self.assignment.types.get(column.index):
            keys["type_of"] = self.names[component.name]
        if column.values is not None and not (role == Role.PROCESS and self._names_classes(column)):
            keys["low"] = to_digits(np.nanmin(column.values), EXACT_DIGITS)
            keys["high"] = to_digits(np.nanmax(column.values), EXACT_DIGITS)
        elif role == Role.PROCESS:
            keys["levels"] = self._levels(column)
        else:
            raise InputError(
                f"{self.table.source}: '{column.name}' has words, and noise must be numbers. Give it as"
                " --process or --block."
            )
        return keys

    def _names_classes(self, column: Column) -> bool:
        """Whether most cells are such as "<5" or "25 ± 1", which a setting can only have as its levels."""
        cells = self.table.cells[column.index]
        return column.has_signs and 2 * sum(bool(result_cells.parts_of(cell)) for cell in cells) >= len(cells)

    def _levels(self, column: Column) -> list[str]:
        counts = self.table.levels(column.name)
        is_type = column.index in self.assignment.types
        if is_type:
            counts = {level: count for level, count in counts.items() if not is_no_type(level)}
        levels = list(counts)
        if (
            column.index in self.assignment.guessed
            and not is_type
            and all(map(_NUMBER_WITH_UNIT.match, levels))
        ):
            raise InputError(
                f"{self.table.source}: the cells of '{column.name}', such as '{next(iter(levels))}', look"
                " like numbers with a unit. Move the unit to the header, or name the column with"
                " --process if they are categories."
            )
        self.assumed.append(draft_assumptions.levels_found(column.name, counts))
        return levels

    def _responses_and_objective(self) -> list[str]:
        responses = self.assignment.having(Role.RESPONSE)
        first = self.assignment.main_response()
        first_name = self.names[first.name]
        targets = self._given_targets(responses)
        needs_a_target = (
            self.choices.assume_target and not targets and self.objective in _OBJECTIVES_WITH_A_TARGET
        )
        lines = []
        for column in responses:
            name = self.names[column.name]
            lines += self._response(
                column, targets.get(name), assume_target=needs_a_target and name == first_name
            )
        lines += [
            "",
            "[optimize]",
            f"objective = {toml_value(self.objective)}"
            "  # variance, loss, cost, out_of_spec, max_mean, min_mean, desirability",
        ]
        if len(responses) > 1:
            optimized = next(iter(targets), first_name)
            lines.append(f"response = {toml_value(optimized)}")
        return lines

    def _given_targets(self, responses: list[Column]) -> dict[str, float]:
        """The targets of --target, by the responses' names."""
        given = self.choices.target
        if given is None:
            return {}
        names = [self.names[column.name] for column in responses]
        if not isinstance(given, Mapping):
            name = self.names[self._owner_of(given, responses).name]
            if len(responses) > 1:
                self.assumed.append(draft_assumptions.target_given_to(name, given))
            return {name: given}
        targets = {}
        for spelling, target in given.items():
            fitting = [
                name
                for name, column in zip(names, responses, strict=True)
                if match_key(spelling) in (match_key(name), match_key(column.name))
            ]
            if not fitting:
                raise InputError(f"--target: '{spelling}' is not a response. {suggest(spelling, names)}")
            targets[fitting[0]] = target
        return targets

    def _owner_of(self, target: float, responses: list[Column]) -> Column:
        """The first response whose results lie on both sides of a bare target, or else the main one."""
        main = self.assignment.main_response()
        for column in sorted(responses, key=lambda each: each.index in self.assignment.calculated):
            values = self.table.results(column.index).values
            if np.nanmin(values) <= target <= np.nanmax(values):
                return column
        return main

    def _response(self, column: Column, target: float | None, *, assume_target: bool) -> list[str]:
        name = self.names[column.name]
        values = self.table.results(column.index).values
        keys = self._column_and_unit_keys(column)
        keys |= listing_keys(self.table.crossed_from or self.table, column.name)
        if self.choices.family:
            keys["family"] = self.choices.family
        if self.choices.trials:
            keys["trials"] = self._column_or_number(self.choices.trials)
        observed_range = f"from {np.nanmin(values):g} to {np.nanmax(values):g} in the runs"
        lines = ["", f"[response.{toml_key(name)}]  # {observed_range}", *toml_lines(keys)]
        lines += self._summary(column)
        if self.model.terms:
            lines += [_TERMS_COMMENT, *toml_lines(self.model.terms)]
        if target is not None:
            lines.append(f"target = {toml_value(target)}")
        elif assume_target:
            if self.choices.family == "binomial":
                values = self._as_proportions(column, values, keys)
            average = _rounded_average(values)
            lines.append(
                f"target = {toml_value(average)}  # ASSUMED: the average of the runs. Put in your own."
            )
            self.assumed.append(draft_assumptions.target_assumed(name, average))
        lines.append("# You may add spec = [low, high], min and max (on the mean), and max_sd.")
        return lines

    def _summary(self, column: Column) -> list[str]:
        keys = self.assignment.summaries.get(column.index)
        if keys is None:
            return []
        lines = [_SUMMARY_COMMENT, *toml_lines(keys)]
        results = self.table.results(column.index)
        lacks_counts = "sd_column" in keys or np.isnan(results.counts[~np.isnan(results.spreads)]).any()
        if "n" not in keys and lacks_counts:
            lines.append(f"# n = {ASSUMED_COUNT}  # ASSUMED: the results behind each mean. Put in your own.")
        if "spread" not in keys:
            lines.append('# spread = "sd"  # ASSUMED. A standard error is "se", and a 95% interval "ci95".')
        return lines

    def _column_or_number(self, text: str) -> str | float | None:
        reading = numbers.read(text)
        if self.table.has(text) or reading is None:
            return text
        return reading.point

    def _as_proportions(self, column: Column, values: Array, keys: Mapping[str, Any]) -> Array:
        """A binomial response's values, which may be percentages or counts. `keys` are the response's."""
        if not np.nanmax(values) > 1:
            return values
        if keys.get("unit") == "%" or self.table.has_percent(column.name):
            return values / 100
        trials = keys.get("trials", 1)
        if isinstance(trials, str):
            trials = self.table.numbers(trials)
        return values / trials


def _rounded_average(values: Array) -> float:
    """The mean to three digits, and one more for each power of ten by which it passes ten SDs."""
    mean = np.nanmean(values)
    ten_sds = 10 * np.nanstd(values) or 1
    extra_digits = max(int(np.log10(abs(mean) / ten_sds + 1e-9)), 0)  # a mean of 0 has no logarithm
    return to_digits(float(mean), 3 + extra_digits)
