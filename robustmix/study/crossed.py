"""The crossed layout: a row for each blend, and a column for each noise setting or replicate."""

import re
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from robustmix.errors import InputError
from robustmix.results.wording import data_notices
from robustmix.study.study import Study
from robustmix.tables import numbers
from robustmix.tables.headers import Header, key, settings_in, without_unit
from robustmix.tables.table import Table

Settings: TypeAlias = tuple[tuple[str, Any], ...]  # the value of each factor that a column fixes

REPLICATE = re.compile(r"(.*?)(?:rep|replicate|repeat)?([0-9]+)")


def unpivoted(study: Study, table: Table) -> Table:
    """The table with a row for each run. One that has that already is returned as it is."""
    spread = {name: columns for name in study.response if (columns := _columns(study, table, name))}
    if not spread:
        return table
    # The k-th column of one response at some settings is the same run as the k-th of another.
    runs: dict[tuple[Settings, int], dict[str, int]] = {}
    for name, columns in spread.items():
        seen: dict[Settings, int] = {}
        for index, settings in columns:
            seen[settings] = seen.get(settings, 0) + 1
            runs.setdefault((settings, seen[settings]), {})[name] = index
    if single := [
        name
        for name in study.response
        if name not in spread and table.has(study.response[name].column or name)
    ]:
        raise InputError(
            f"{table.source}: '{single[0]}' has one value a row, and '{next(iter(spread))}' has a column for"
            " each run. Give every response the same layout, or analyse them in separate studies."
        )
    factors, blank = study.factors(), np.full(len(table), np.nan)
    fixed = dict.fromkeys(name for settings, _ in runs for name, _ in settings)
    new = {
        factors[name].column or name: [dict(settings).get(name) for settings, _ in runs] * len(table)
        for name in fixed
    }
    for name in spread:
        response = study.response[name]
        whole = 1.0 if response.family == "binomial" else 100.0
        values = [table.numbers(run[name], whole=whole) if name in run else blank for run in runs.values()]
        new[response.column or name] = np.column_stack(values).ravel().tolist()
    used = {index for run in runs.values() for index in run.values()}
    kept = [
        index for index, header in enumerate(table.headers) if index not in used and header.name not in new
    ]
    return replace(
        table,
        headers=[*(table.headers[index] for index in kept), *map(Header, new)],
        cells=[*([cell for cell in table.cells[index] for _ in runs] for index in kept), *new.values()],
        rows=[row for row in table.rows for _ in runs],
        notices=(*table.notices, data_notices.crossed_layout(table.source, len(runs))),
    )


def _columns(study: Study, table: Table, name: str) -> list[tuple[int, Settings]]:
    response = study.response[name]
    own = key(response.column or name)
    if table.has(response.column or name) and not (
        response.columns and all(map(table.has, response.columns))
    ):
        return []
    if isinstance(response.columns, list):
        return [(table.index(column), ()) for column in response.columns]
    if response.columns:
        return [
            (table.index(column), tuple(sorted(settings.items())))
            for column, settings in response.columns.items()
        ]
    found = [(index, _settings(study, header)) for index, header in enumerate(table.names)]
    is_only = (
        len(study.response) == 1 and len({key(title_of(table.names[index])) for index, s in found if s}) == 1
    )
    crossed = [
        (index, settings)
        for index, settings in found
        if settings and (is_only or key(table.names[index]).startswith(own))
    ]
    others = {key(variable.column or other) for other, variable in study.variables().items()}
    stems = [
        REPLICATE.fullmatch(bare) if (bare := key(without_unit(header)[0])) not in others else None
        for header in table.names
    ]
    numbered: list[tuple[int, Settings]] = [
        (index, ())
        for index, stem in enumerate(stems)
        if stem and (stem[1] == own or (not stem[1] and stem[0] != stem[2] and len(study.response) == 1))
    ]
    return crossed or (numbered if len(numbered) > 1 else [])


def title_of(header: str) -> str:
    """What stands before the bracket of settings in a crossed header."""
    return header.partition("(")[0].strip() if "(" in header and "=" not in header.partition("(")[0] else ""


def _settings(study: Study, header: str) -> Settings:
    found = {}
    spellings = sorted(
        ((key(text), name) for name, f in study.factors().items() for text in (name, f.column or name)),
        key=lambda pair: -len(pair[0]),
    )
    for words, value in settings_in(header):
        name = next(
            (name for spelling, name in spellings if key(without_unit(words)[0]).endswith(spelling)), None
        )
        if name is not None:
            reading = numbers.read(value)
            found[name] = reading.point if reading and reading.point == reading.comma else value
    return tuple(sorted(found.items()))
