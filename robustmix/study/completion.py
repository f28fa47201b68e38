"""Filling in what a study left to its data."""

from typing import Any, TypeAlias

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import InputError
from robustmix.formatting import exact
from robustmix.study.amount_cells import emptied
from robustmix.study.few_totals import are_near
from robustmix.study.ingredient_types import component_described, rows_without_type, without_marks
from robustmix.study.materials import with_materials
from robustmix.study.points import component_columns
from robustmix.study.proportions import ROUNDING_TOLERANCE, Blends, read_blends
from robustmix.study.sections import Block, Noise, Process
from robustmix.study.study import Study
from robustmix.study.totals import read_totals
from robustmix.study.type_checks import refuse_empty
from robustmix.tables.numbers import is_text
from robustmix.tables.reading import read_table
from robustmix.tables.statistics import mean_of
from robustmix.tables.table import Table

_Changes: TypeAlias = dict[tuple[str, ...], Any]  # as `Study.changed` takes them


def completed(study: Study, table: Table | None) -> Study:
    """The study with its ranges and levels taken from the data, and its other files read in."""
    study = with_materials(study)
    changes: _Changes = {}
    for name, noise in study.noise.items():
        if noise.file is not None and noise.values is None:
            column = noise.file_column or noise.column or name
            changes["noise", name, "values"] = _measurements(study, name, noise.file, column)
    if table is not None:
        changes |= _held_components(study, table) | _columns_of_means(study, table)
        for name, factor in study.factors().items():
            if isinstance(factor, Process):
                changes |= _setting_from_data(study, table, name, factor)
            else:
                changes |= _coding_from_data(study, table, name, factor)
    return study.changed(changes) if changes else study


def _measurements(study: Study, name: str, file: str, column: str) -> Array:
    """A noise variable's values in production."""
    table = read_table(study.path(file), study.table.for_other_files(), [column])
    values = table.numbers(column)
    values = values[~np.isnan(values)]
    if len(values) < 2:
        raise study.error(f"noise.{name}.file", f"'{column}' needs two or more measurements.")
    return values


def _blends(study: Study, table: Table) -> Blends:
    return read_blends(study.mixture, table, component_columns(study, table))


def _held_components(study: Study, table: Table) -> _Changes:
    """Mark as held each fixed component that has its fixed amount in every run, and unmark the others."""
    components = study.mixture.components
    fixed = {name: component.fixed for name, component in components.items() if component.fixed is not None}
    if not fixed:
        return {}
    proportions = _blends(study, table).proportions
    amounts = dict(zip(components, proportions.T * study.mixture.total, strict=True))
    leaves_a_mixture = len(components) - len(fixed) >= 2
    changes: _Changes = {}
    for name, fixed_amount in fixed.items():
        is_constant = np.abs(amounts[name] - fixed_amount).max() <= ROUNDING_TOLERANCE * fixed_amount
        changes["mixture", "components", name, "held"] = True if is_constant and leaves_a_mixture else None
    return changes


def _columns_of_means(study: Study, table: Table) -> _Changes:
    """The `column` of each response that has an `sd_column`, and whose header is such as `gloss_mean`."""
    changes: _Changes = {}
    for name, response in study.response.items():
        lacks_column = response.sd_column and response.column is None and not table.has(name)
        if lacks_column and (header := mean_of(name, table.names)):
            changes["response", name, "column"] = header
    return changes


def _coding_from_data(study: Study, table: Table, name: str, factor: Noise | Block) -> _Changes:
    """A block's levels, or a noise variable's `low` and `high`, where the study leaves them out."""
    column = factor.column or name
    if isinstance(factor, Block):
        return {} if factor.levels else {("block", name, "levels"): list(table.levels(column))}
    if factor.low is not None and factor.high is not None:
        return {}
    return _range_from_data(study, table, name, factor, _complete_numbers(study, table, name, column))


def _setting_from_data(study: Study, table: Table, name: str, setting: Process) -> _Changes:
    """A setting's range, and the component that it describes if it is empty without that."""
    if setting.is_total:
        return _total_from_data(study, table, name, setting)
    column = setting.column or name
    described = setting.type_of or _component_described(study, table, name, setting)
    if described is not None:
        return {("process", name, "type_of"): described} | _type_from_data(study, table, name, described)
    if setting.levels or (setting.low is not None and setting.high is not None):
        return {}
    return _range_from_data(study, table, name, setting, _complete_numbers(study, table, name, column))


def _component_described(study: Study, table: Table, name: str, setting: Process) -> str | None:
    column = setting.column or name
    if not table.has(column) or (not setting.levels and _has_only_numbers(table, column)):
        return None
    lacks_type = rows_without_type(table, column, setting.levels or ())
    if not lacks_type.any():
        return None
    amounts = _blends(study, table).amounts
    described = component_described(
        name, lacks_type, dict(zip(study.mixture.components, amounts.T, strict=True))
    )
    if described is None:
        refuse_empty(study, table, name, lacks_type, amounts)
    return described


def _has_only_numbers(table: Table, column: str) -> bool:
    try:
        return not np.isnan(table.numbers(column)).any()
    except InputError:
        return False


def _type_from_data(study: Study, table: Table, name: str, described: str) -> _Changes:
    """A type's levels or a grade's range, from the runs that have its component."""
    setting = study.process[name]
    if setting.levels or (setting.low is not None and setting.high is not None):
        return {}
    column = setting.column or name
    index = table.index(column)
    is_unused = _blends(study, table).amounts[:, list(study.mixture.components).index(described)] == 0
    used = emptied(without_marks(table, column, (), is_unused), index, is_unused)
    levels = list(used.levels(column))
    if len(levels) < 2:
        raise study.error(
            f"process.{name}",
            f"'{column}' in {table.source} does not vary among the runs that have {described}. Remove the"
            " variable.",
        )
    if all(map(is_text, levels)):
        return {("process", name, "levels"): levels}
    values = used.numbers(column)
    return _range_from_data(study, table, name, setting, values[~np.isnan(values)])


def _total_from_data(study: Study, table: Table, name: str, setting: Process) -> _Changes:
    if setting.low is not None and setting.high is not None:
        return {}
    totals = read_totals(study, name, table, _blends(study, table).amounts)
    totals = totals[~np.isnan(totals)]
    typical = float(np.median(totals))
    if are_near(totals, typical).all():
        raise study.error(
            f"process.{name}",
            f"every run in {table.source} has a total of about {typical:.4g}, so it is no setting. Remove it."
            f" If the amounts are shares, give each run's total in a column '{name}'.",
        )
    return _range_from_data(study, table, name, setting, totals)


def _complete_numbers(study: Study, table: Table, name: str, column: str) -> Array:
    values = table.numbers(column)
    if np.isnan(values).any():
        refuse_empty(study, table, name, np.isnan(values), _blends(study, table).amounts)
    return values


def _range_from_data(
    study: Study, table: Table, name: str, factor: Noise | Process, values: Array
) -> _Changes:
    section = "noise" if isinstance(factor, Noise) else "process"
    low = float(values.min()) if factor.low is None else factor.low
    high = float(values.max()) if factor.high is None else factor.high
    if low >= high:
        raise study.error(
            f"{section}.{name}",
            f"'{factor.column or name}' in {table.source} gives it no range ({exact(low)} to {exact(high)}). "
            "Remove the variable, or set `low` and `high`.",
        )
    return {(section, name, "low"): low, (section, name, "high"): high}
