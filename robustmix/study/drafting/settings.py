"""The roles of an unknown table's settings and results, and what to say where they are in doubt."""

import shlex

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import InputError, listed
from robustmix.results.wording import draft_assumptions
from robustmix.study.drafting.assignment import Assignment, Role
from robustmix.study.drafting.column_roles import Column
from robustmix.study.drafting.crossing import (
    CLEAR,
    SUGGESTIVE,
)
from robustmix.study.drafting.table_faults import refuse_text_for_numbers
from robustmix.study.drafting.verdicts import (
    AGREEING_REPLICATES,
    MOST_LEVELS,
    Verdict,
    dependence_on_blend,
    judged_of,
    recurs,
    verdicts_on,
    was_designed,
)
from robustmix.study.groupings import group_numbers
from robustmix.study.ingredient_types import component_described, rows_without_type


def assign_types(assignment: Assignment) -> None:
    """Find the settings that describe one component: they are left empty just where it is not used."""
    components = {column.name: column for column in assignment.having(Role.COMPONENT)}
    amounts = dict(zip(components, assignment.amounts.T, strict=True))
    for column in [*assignment.having(Role.PROCESS), *assignment.unassigned()]:
        is_complete = column.values is not None and not np.isnan(column.values).any()
        if is_complete or column.level_count > MOST_LEVELS:
            continue
        is_empty = rows_without_type(assignment.table, column.name)
        component = component_described(column.name, is_empty, amounts)
        is_named = column.index in assignment.roles
        if component is not None and (is_named or _could_be_types(assignment, column, is_empty)):
            assignment.types[column.index] = components[component]
            if not is_named:
                assignment.guess(column, Role.PROCESS)


def _could_be_types(assignment: Assignment, column: Column, is_empty: Array) -> bool:
    """Numbers may be grades, but also a result that only the runs with the component have."""
    cells = assignment.table.cells[column.index]
    groups = group_numbers([cell for cell, empty in zip(cells, is_empty, strict=True) if not empty])
    if groups is None or not groups.any() or 2 * (groups.max() + 1) > len(groups) or column.has_signs:
        return False
    if column.values is None:
        return not column.is_comment
    judged = judged_of(assignment, column)
    return recurs(judged) and was_designed(judged.crossing)


def assign_settings_and_results(
    assignment: Assignment, columns: list[Column], blocks: list[Column], results: list[Column]
) -> list[str]:
    """Give each of `columns` its role, and say where the evidence did not decide.

    A setting in words is a process variable, and one in numbers is noise. `blocks` may become blocks
    later, and `results` are known to be results.
    """
    verdicts = verdicts_on(assignment, columns, blocks, results)
    named = assignment.having(Role.RESPONSE)
    measured = [
        column
        for column in columns
        if _is_numeric(column)
        and verdicts[column] not in (Verdict.SETTING, Verdict.REPEAT)
        and not column.has_total_name
    ]
    if not named and not measured:
        refuse_text_for_numbers(assignment)
        raise _no_results(assignment, [each for each in columns if verdicts[each] == Verdict.SETTING])
    visible = [column for column in measured if not assignment.is_hidden(column)]
    # The results begin at the first column that surely is one, or failing that at the last that may be.
    sure = [column for column in visible if verdicts[column] == Verdict.RESULT]
    first_result = (named or sure or (visible or measured)[-1:])[0]

    sentences = []
    for column in columns:
        verdict = verdicts[column]
        is_before = column.index < first_result.index
        is_open = verdict in (Verdict.LIKELY_SETTING, Verdict.LIKELY_RESULT) and column is not first_result
        if not _is_numeric(column):
            sentences += _assign_words(assignment, column, verdict, is_before)
        elif verdict == Verdict.REPEAT:
            sentences.append(draft_assumptions.repeats_settings(column.name))
        elif verdict == Verdict.SETTING or (verdict == Verdict.LIKELY_SETTING and is_before):
            assignment.guess(column, Role.PROCESS if column.has_total_name else Role.NOISE)
            _refuse_empty_cells(assignment, column)
            if is_open:
                sentences.append(draft_assumptions.may_be_result(column.name))
        elif not named and column in (visible or measured):
            assignment.guess(column, Role.RESPONSE)
            if is_open:
                assignment.doubted.add(column.index)
                sentences.append(draft_assumptions.may_be_setting(column.name))
        elif is_open:
            sentences.append(draft_assumptions.unused_may_be_setting(column.name))
    return sentences + _doubts_on_first_results(assignment)


def _assign_words(assignment: Assignment, column: Column, verdict: Verdict, is_before: bool) -> list[str]:
    if verdict == Verdict.REPEAT:
        return [draft_assumptions.repeats_settings(column.name)]
    if verdict == Verdict.RESULT:
        return []
    if with_colon := next((word for word in assignment.table.levels(column.name) if ":" in word), None):
        if verdict != Verdict.SETTING:
            return []
        # Terms cannot spell such a level, and without the setting its effect would count as error.
        raise InputError(
            f"{assignment.table.source}: {column.name} seems to be a setting, but a level such as"
            f" '{with_colon}' cannot have a colon. Write a ratio or a time as one number, and other levels"
            f" with a hyphen. If it is no setting, give --ignore {shlex.quote(column.name)}."
        )
    if verdict == Verdict.LIKELY_RESULT and not is_before:
        return [draft_assumptions.words_may_be_results(column.name)]
    assignment.guess(column, Role.PROCESS)
    _refuse_empty_cells(assignment, column)
    is_plain = verdict == Verdict.SETTING or (verdict == Verdict.LIKELY_SETTING and is_before)
    return [] if is_plain else [draft_assumptions.words_may_be_no_setting(column.name)]


def _doubts_on_first_results(assignment: Assignment) -> list[str]:
    """A setting whose values do not recur under other blends shows no crossing.

    It has two weaker signs beside the last result: it never varies within a blend, or does not follow it.
    """
    *leading, last = assignment.having(Role.RESPONSE)
    if last.values is None or last.index not in assignment.guessed:
        return []
    sentences = []
    for column in leading:
        if column.index in assignment.doubted:
            continue
        if column.values is None or column.has_signs:
            break
        own, of_last = judged_of(assignment, column), judged_of(assignment, last)
        if (
            own.crossing.agreeing_replicates >= AGREEING_REPLICATES
            and not of_last.crossing.agreeing_replicates
        ):
            sentences.append(draft_assumptions.constant_in_blends(column.name))
        elif (
            dependence_on_blend(assignment, own).p_value > SUGGESTIVE
            and dependence_on_blend(assignment, of_last).p_value <= CLEAR
        ):
            sentences.append(draft_assumptions.does_not_follow_blend(column.name))
        else:
            break
        assignment.doubted.add(column.index)
    return sentences


def _is_numeric(column: Column) -> bool:
    return column.values is not None or column.has_signs


def _refuse_empty_cells(assignment: Assignment, column: Column) -> None:
    """A fit would refuse them too, but could not say that the column's role was a guess."""
    empty = np.setdiff1d(np.arange(len(assignment.table)), judged_of(assignment, column).rows)
    if empty.size:
        name = shlex.quote(column.name)
        other = "" if column.values is None else f" If it is a result, name it with --response {name}."
        raise assignment.table.error(
            int(empty[0]),
            column.name,
            f"it is empty, and the column seems to be a"
            f" setting, which every run needs. Fill it in or remove the run, or give --ignore {name}.{other}",
        )


def _no_results(assignment: Assignment, settings: list[Column]) -> InputError:
    found = ""
    if settings:
        found = f" These repeat under the blends as settings do: {listed(each.name for each in settings)}."
    return InputError(
        f"{assignment.table.source}: no column of results was found.{found} Fill in the results, or name"
        " their column with --response."
    )
