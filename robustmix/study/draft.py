"""A first study for a table, with a comment on everything that had to be assumed."""

import json
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from robustmix.errors import InputError, listed, suggest
from robustmix.formatting import printable
from robustmix.results.notice import texts
from robustmix.study import column_roles, crossed
from robustmix.study.column_roles import Column
from robustmix.study.layout import Layout
from robustmix.study.runs import completed, read_runs
from robustmix.study.study import Study
from robustmix.tables import numbers
from robustmix.tables.headers import key, settings_in, without_unit
from robustmix.tables.reading import read_table
from robustmix.tables.table import Table

ROLES = ("component", "response", "noise", "process", "block", "ignore")


@dataclass(frozen=True)
class Choices:
    """What the user has said. `roles` has the columns named for each of ROLES."""

    roles: Mapping[str, Sequence[str]] = field(default_factory=dict)
    target: float | Mapping[str, float] | None = None
    objective: str | None = None
    family: str | None = None
    trials: str | None = None
    total: float | None = None
    normalize: bool = False
    table: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Draft:
    text: str
    study: Study
    assumed: list[str]


def draft(data: Path, output: Path, choices: Choices) -> Draft:
    """The study for `data`, to be saved as `output`. It has been checked against the data."""
    shell = {"mixture": {"components": ["a", "b"]}, "response": {"y": {}}, "table": dict(choices.table)}
    table = read_table(data, Study.checked(shell, "init", Path()).table.for_data())
    drafter = _Drafter(table, choices)
    try:
        place = Path(os.path.relpath(data.resolve(), output.resolve().parent))
    except ValueError:  # another drive
        place = data.resolve()
    text = drafter.text(place.as_posix())
    study = Study.checked(tomllib.loads(text), "init", output.parent)
    long = crossed.unpivoted(study, table)
    whole = completed(study, long)
    notices = read_runs(whole, Layout.of(whole), long).notices
    return Draft(text, study, [*drafter.assumed, *texts(notices)])


class _Drafter:
    def __init__(self, table: Table, choices: Choices) -> None:
        self.choices, self.assumed, self.names = choices, list[str](), dict[str, str]()
        self.table = self._long(table)
        self.columns = column_roles.columns_of(self.table)
        self.roles: dict[int, str] = {}
        self.guessed: set[int] = set()
        for role, flags in choices.roles.items():
            for name in self._split(flags):
                if self.roles.setdefault(self.table.index(name), role) != role:
                    raise InputError(f"'{name}' is given two roles. Name it in one flag only.")
        if choices.trials and self.table.has(choices.trials):
            self.roles[self.table.index(choices.trials)] = "trials"
        self._guess()

    def _split(self, texts: Sequence[str]) -> list[str]:
        return [
            name.strip()
            for text in texts
            for name in ([text] if text in self.table.names else text.split(","))
        ]

    def _long(self, table: Table) -> Table:
        """A crossed table with a row for each run. The study will read it the same way."""
        self.table, wide = table, [name for name in table.names if settings_in(name)]
        named = self._split(self.choices.roles.get("response", ()))
        stems = [
            found[1] or "y"
            for name in table.names
            if (
                found := re.fullmatch(
                    r"(.*?)[\s_]*rep(?:licate|eat)?[\s_]*[0-9]+", without_unit(name)[0], re.IGNORECASE
                )
            )
        ]
        factors: dict[str, list[str]] = {}
        for words, value in (pair for name in wide for pair in settings_in(name)):
            factors.setdefault(without_unit(words)[0], []).append(value)
        responses = named or list(dict.fromkeys([crossed.title_of(name) or "y" for name in wide] + stems))
        if not responses or all(map(table.has, responses)):
            return table
        content = {
            "mixture": {"components": ["first component", "second component"]},
            "process": {_plain(name): {"column": name} for name in factors},
            "response": {name: {} for name in responses},
        }
        return crossed.unpivoted(Study.checked(content, table.source, Path()), table)

    def _having(self, role: str) -> list[Column]:
        return [column for column in self.columns if self.roles.get(column.index) == role]

    def _give(self, column: Column, role: str) -> None:
        self.roles[column.index] = role
        self.guessed.add(column.index)

    def _guess(self) -> None:
        free = [c for c in self.columns if c.index not in self.roles and c.levels and c.name]
        if not self._having("component"):
            for column in column_roles.constant_sum(
                [c for c in free if not (c.is_bookkeeping and len(key(c.name)) != 1)]
            ):
                self._give(column, "component")
        if len(self._having("component")) < 2:
            raise InputError(
                f"{self.table.source}: no set of columns sums to a constant, so the components are unknown."
                " Name them with --component a,b,c. Every one of their cells needs a number: fill in those"
                " that are empty or merged. If they are amounts whose total varies, add --normalize."
            )
        free = [c for c in free if c.index not in self.roles and c.levels > 1 and not c.is_bookkeeping]
        is_told, is_past = bool(self._having("response")), False
        numeric = [column for column in free if column.values is not None and not column.is_block]
        for column in free:
            if column.is_block:
                continue
            if column_roles.looks_set(column, len(self.table)) and (
                column.values is None or (not is_past and (is_told or column is not numeric[-1]))
            ):
                if not (
                    is_told and column.index > self._having("response")[0].index and column.values is not None
                ):
                    self._give(column, "process" if column.values is None else "noise")
            elif column.values is not None and not is_told:
                self._give(column, "response")
                is_past = True
        factors = [
            c.values
            for c in (*self._having("noise"), *self._having("process"), *self._having("component"))
            if c.values is not None
        ]
        for column in (column for column in free if column.is_block):
            labels = self.table.words(column.name)
            if column.levels <= len(self.table) / 3 and not any(
                column_roles.is_confounded(labels, values) for values in factors
            ):
                self._give(column, "block")
            else:
                self.assumed.append(
                    f"{column.name} is not used as a block: its levels would hide the effects of other"
                    " variables. If the runs within one are alike, standard errors are too small."
                )
        if not self._having("response"):
            raise InputError(
                f"{self.table.source}: no column of results was found. Name one with --response."
            )
        for column in self.columns:
            if self.roles.get(column.index) not in (None, "ignore", "trials"):
                name = _plain(without_unit(column.name)[0])
                while name in self.names.values():
                    name = (
                        _plain(column.name) if _plain(column.name) not in self.names.values() else f"{name}_"
                    )
                self.names[column.name] = name
        for role, words, flags in (
            (
                "noise",
                (
                    "noise: set in the experiment, but random in production. If you can set it, it is a"
                    " process setting"
                ),
                "--process",
            ),
            ("process", "a setting that you choose", "--block or --ignore"),
            ("block", "a block, to adjust for and average over", "--ignore"),
            ("response", "a result", "--response"),
        ):
            if names := [self.names[c.name] for c in self._having(role) if c.index in self.guessed]:
                self.assumed.append(f"Assumed to be {words}: {listed(names)}. {flags} changes that.")
        if unused := [c.name for c in self.columns if c.index not in self.roles and c.name and c.levels]:
            self.assumed.append(f"Not used: {listed(unused)}.")

    def text(self, data: str) -> str:
        lines = [
            "# A first study, written by `robustmix init`. Check each line marked ASSUMED.",
            f"data = {_toml(data)}",
        ]
        if self.choices.table:
            lines += [
                "",
                "[table]",
                *(f"{name} = {_toml(value)}" for name, value in self.choices.table.items()),
            ]
        lines += self._mixture()
        for column in self.columns:
            if self.roles.get(column.index) in ("noise", "process", "block"):
                lines += self._factor(column, self.roles[column.index])
        lines += self._responses()
        return "\n".join(map(printable, lines)) + "\n"

    def _own_keys(self, column: Column, *, unit: bool = True) -> dict[str, Any]:
        name, found = self.names[column.name], without_unit(column.name)[1]
        return ({} if name == column.name else {"column": column.name}) | (
            {"unit": found} if unit and found else {}
        )

    def _mixture(self) -> list[str]:
        components, choices = self._having("component"), self.choices
        amounts = np.nan_to_num(np.column_stack([self.table.numbers(column.index) for column in components]))
        sums = amounts.sum(axis=1)
        if np.median(sums) <= 0:
            raise InputError(
                f"{self.table.source}: most of the components' cells are empty. Fill in those that are"
                " merged, or check --component."
            )
        total = choices.total or (1.0 if choices.normalize else column_roles.round_total(sums))
        shares = amounts[sums > 0] / sums[sums > 0, None]
        is_exact = (np.abs(sums / np.median(sums) - 1) < 1e-9).all()
        lines = [
            "",
            "[mixture]",
            f"total = {_toml(total)}",
            *["normalize = true  # each row's amounts become proportions"] * choices.normalize,
        ]
        units = {without_unit(column.name)[1] for column in components}
        lines += (
            [f"unit = {_toml(units.pop())}"]
            if len(units) == 1 and None not in units and not choices.normalize
            else []
        )
        lines += [
            (
                "# step ="
                f" {_toml(total / 200 if total in (1, 100) else 10.0 ** np.floor(np.log10(total / 100)))}  #"
                " what the scales can dose"
            ),
            "",
            "# The bounds are the ranges that were tried. You may add cost, sd (dosing error) and current.",
            "[mixture.components]",
        ]
        for column, values in zip(components, shares.T * total, strict=True):
            ends = {
                "min": _short(values.min(), 10 if is_exact else 4),
                "max": min(_short(values.max(), 10 if is_exact else 4), total),
            }
            lines.append(
                f"{_key(self.names[column.name])} = {_toml(ends | self._own_keys(column, unit=False))}"
            )
        return lines

    def _factor(self, column: Column, role: str) -> list[str]:
        advice = {
            "noise": "noise. If you can set it in production, make it [process.NAME]",
            "process": "a setting that you choose",
            "block": "a block",
        }
        lines = [
            "",
            *[f"# ASSUMED to be {advice[role]}."] * (column.index in self.guessed),
            f"[{role}.{_key(self.names[column.name])}]",
        ]
        keys = self._own_keys(column, unit=role != "block")
        if role != "block" and column.values is not None:
            keys |= {
                "low": _short(np.nanmin(column.values), 10),
                "high": _short(np.nanmax(column.values), 10),
            }
        elif role == "noise":
            raise InputError(
                f"{self.table.source}: '{column.name}' has words, and noise must be numbers. Give it as"
                " --process or --block."
            )
        elif role == "process":
            counts = self.table.levels(column.name)
            if (
                all(re.match(r"[-+]?[0-9][0-9.,]* ?[^0-9.,]", level) for level in counts)
                and column.index in self.guessed
            ):
                raise InputError(
                    f"{self.table.source}: the cells of '{column.name}', such as '{next(iter(counts))}', look"
                    " like numbers with a unit. Move the unit to the header, or name the column with"
                    " --process if they are categories."
                )
            keys["levels"] = list(counts)
            rare = [level for level, count in counts.items() if count == 1]
            self.assumed.append(
                f"{column.name} has the levels {listed(counts)}."
                + f" Only one run has {listed(rare)}: is that a slip?" * bool(rare)
            )
        lines += [f"{name} = {_toml(value)}" for name, value in keys.items()]
        if role == "noise":
            lines += [
                "# ASSUMED uniform from low to high in production, until you say otherwise:",
                '# distribution = "normal"',
                "# mean = ...",
                "# sd = ...",
            ]
        return lines

    def _responses(self) -> list[str]:
        choices, responses, lines = self.choices, self._having("response"), []
        names, objective = [self.names[column.name] for column in responses], choices.objective or "variance"
        given = (
            {}
            if choices.target is None
            else choices.target
            if isinstance(choices.target, Mapping)
            else {names[0]: choices.target}
        )
        targets = {}
        for name, value in given.items():
            match = [
                own
                for own, column in zip(names, responses, strict=True)
                if key(name) in (key(own), key(column.name))
            ]
            if not match:
                raise InputError(f"--target: '{name}' is not a response. {suggest(name, names)}")
            targets[match[0]] = value
        for name, column in zip(names, responses, strict=True):
            values = self.table.numbers(column.index)
            keys = self._own_keys(column) | ({"family": choices.family} if choices.family else {})
            if choices.trials:
                reading = numbers.read(choices.trials)
                keys["trials"] = (
                    choices.trials if self.table.has(choices.trials) or not reading else reading.point
                )
            lines += [
                "",
                f"[response.{_key(name)}]  # from {np.nanmin(values):g} to {np.nanmax(values):g} in the runs",
            ]
            lines += [f"{own} = {_toml(value)}" for own, value in keys.items()]
            if name in targets:
                lines.append(f"target = {_toml(targets[name])}")
            elif not targets and name == names[0] and objective in ("variance", "loss"):
                if choices.family == "binomial" and np.nanmax(values) > 1:
                    whole = (
                        100
                        if keys.get("unit") == "%" or self.table.has_percent(column.name)
                        else keys.get("trials", 1)
                    )
                    values = values / (self.table.numbers(whole) if isinstance(whole, str) else whole)
                middle = _short(
                    float(np.nanmean(values)),
                    3 + max(int(np.log10(abs(np.nanmean(values)) / (10 * np.nanstd(values) or 1) + 1e-9)), 0),
                )
                lines.append(
                    f"target = {_toml(middle)}  # ASSUMED: the average of the runs. Put in your own."
                )
                self.assumed.append(
                    f"Assumed a target of {middle:g} for {name}, the average of the runs. --target changes"
                    " that."
                )
            lines.append("# You may add spec = [low, high], min and max (on the mean), and max_sd.")
        lines += [
            "",
            "[optimize]",
            (
                f"objective = {_toml(objective)}  # variance, loss, cost, out_of_spec, max_mean, min_mean,"
                " desirability"
            ),
        ]
        return lines + [f"response = {_toml(next(iter(targets), names[0]))}"] * (len(names) > 1)


def _plain(header: str) -> str:
    """A name that terms can use."""
    name = " ".join(re.sub(r"[:^\[\]]", " ", printable(header)).split())
    return name if name not in ("", "1") else f"column {name}".strip()


def _short(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml(name)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{name} = {_toml(item)}" for name, item in value.items()) + " }"
    if isinstance(value, float):
        return f"{value:z.12g}"
    text = json.dumps(value, ensure_ascii=False)
    return "".join(letter if printable(letter) == letter else f"\\u{ord(letter):04x}" for letter in text)
