"""New runs: copying a file of them onto a sheet, and checking them against the model."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import robustmix as rm
from robustmix.app.faults import Refusal
from robustmix.app.phrases import in_the_apps_words
from robustmix.app.tasks import sheets
from robustmix.app.tasks.sheets import TYPED_NEW_RUNS
from robustmix.app.tasks.views import cell_text, element_view
from robustmix.app.tasks.work import Sheet, Work
from robustmix.planning.confirmation import MAX_RUNS
from robustmix.presentation.planning import confirmation_elements
from robustmix.results.notice import Notice, texts
from robustmix.study.crossed import unpivoted
from robustmix.study.observed import hundred_percent_of, is_in_percent
from robustmix.study.runs import read_observed, read_other
from robustmix.study.study import Study
from robustmix.tables.table import Table


def confirm(work: Work) -> dict[str, Any]:
    model = work.model()
    work.begin("the check")
    runs = sheets.new_runs(_without_new_levels(work.sheet, model.study), model.study)
    sheets.write_runs(Path(TYPED_NEW_RUNS), runs)
    try:
        check = rm.confirm(model, TYPED_NEW_RUNS)
    except rm.InputError as error:
        raise Refusal(sheets.fault_in_typed(error, work.places)) from None
    # The runs are on the screen, so the lines on the app's own files would only puzzle.
    check = replace(check, data_read=None, new_runs_read=None)
    return {
        "verdict": check.verdict,
        "summary": list(map(element_view, confirmation_elements(check))),
        "notes": list(map(in_the_apps_words, check.warnings)),
    }


def copy_to_sheet(work: Work) -> dict[str, Any]:
    """A file's runs as the sheet's rows, where they can be seen and corrected.

    A file with no amounts is of the one recipe that all the sheet's rows have, as for `confirm`.
    """
    study = work.model().study
    sheet = work.sheet
    table = unpivoted(study, read_other(study, work.given(work.request.file)))
    if len(table) > MAX_RUNS:
        raise rm.InputError(f"{table.source}: it has over {MAX_RUNS:,} runs, which is the limit.")
    notices: list[Notice] = list(table.notices)
    names = {variable.column or name: name for name, variable in (study.variables() | study.block).items()}
    headers = {
        column: next((each for each in (column, names.get(column, column)) if table.has(each)), None)
        for column in sheet.columns
    }
    measured = [
        name for name, each in study.response.items() if _has_cells(table, headers[each.column or name])
    ]
    if not measured:
        raise rm.InputError(
            f"{table.source}: it has no results under {', '.join(sheets.result_columns(study))}."
        )
    in_file = {name: read_observed(study, name, table, notices).values for name in measured}

    amounts = [each.column or name for name, each in study.mixture.components.items()]
    is_assumed = not any(headers[column] for column in amounts)
    recipes = {tuple(row[sheet.columns.index(column)] for column in amounts) for row in sheet.rows}
    if is_assumed and len(recipes) > 1:
        raise rm.InputError(f"{table.source}: it has no columns for the ingredients. Add them.")
    to_make = [*amounts, *(each.column or name for name, each in study.process.items())] if is_assumed else []
    columns = [
        _cells(study, table, names.get(column), header)
        if (header := headers[column])
        else [first if column in to_make else ""] * len(table)
        for column, first in zip(sheet.columns, sheet.rows[0], strict=True)
    ]
    copied = Sheet(columns=sheet.columns, rows=[list(row) for row in zip(*columns, strict=True)])

    # A title or a header can say what a result means, and the sheet has neither.
    on_sheet = sheets.results_of(sheets.new_runs(copied, study), study)
    for name, values in in_file.items():
        if not sheets.are_the_same(values, on_sheet[name]):
            raise rm.InputError(
                f"{table.source}: its {name} would change in the copying. Type it on the sheet."
            )
    notes = [f"Its {len(table)} runs are now on this sheet.", *texts(notices)]
    if is_assumed:
        notes.append("It gives no amounts, so its runs are taken to be of the recipe on this sheet.")
    return {"rows": copied.rows, "notes": list(map(in_the_apps_words, notes))}


def _without_new_levels(sheet: Sheet, study: Study) -> Sheet:
    """A new day has no effect in the model yet. Left empty, it is taken to be like any of the old ones."""
    known = {
        block.column or name: {level.casefold() for level in block.levels or ()}
        for name, block in study.fixed_blocks.items()
    }
    rows = [
        [
            "" if column in known and text.strip().casefold() not in known[column] else text
            for column, text in zip(sheet.columns, row, strict=True)
        ]
        for row in sheet.rows
    ]
    return Sheet(columns=sheet.columns, rows=rows)


def _has_cells(table: Table, header: str | None) -> bool:
    return header is not None and any(table.words(header))


def _cells(study: Study, table: Table, name: str | None, header: str) -> list[str]:
    """A column as text that has one meaning, whatever the file's decimal mark."""
    if not _has_cells(table, header):
        return [""] * len(table)
    if name in study.response:
        response = study.response[name].model_copy(update={"column": header})
        results = table.results(header, hundred_percent=hundred_percent_of(response))
        if is_in_percent(name, response, table):
            results = table.results(header).divided(100)
        return list(map(cell_text, results.cells()))
    is_number = name in study.mixture.components or name in study.noise
    is_number |= name in study.process and not study.process[name].levels
    is_number |= any(header in response.other_columns for response in study.response.values())
    if not is_number:
        return [word or "" for word in table.words(header)]
    is_spread = any(header == response.sd_column for response in study.response.values())
    values = table.spreads(header) if is_spread else table.numbers(header)
    return ["" if np.isnan(value) else cell_text(value) for value in values.tolist()]
