"""Sheets of runs that the user fills in on the page."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from robustmix.app.faults import Fault, Place, Refusal, fault_of
from robustmix.app.phrases import in_the_apps_words
from robustmix.app.tasks.views import cell_text
from robustmix.app.tasks.work import Sheet
from robustmix.app.typed import is_a_number, number_in
from robustmix.arrays import Array
from robustmix.errors import InputError
from robustmix.files import write_atomically
from robustmix.study.runs import read_observed, read_other
from robustmix.study.study import Study
from robustmix.tables.writing import to_xlsx

RUN_SHEET = "run-sheet.xlsx"
TYPED_NEW_RUNS = "typed-new-runs.xlsx"
FIRST_ROW = 2  # in the file, under the header

Run: TypeAlias = dict[str, Any]  # by column


def result_columns(study: Study) -> list[str]:
    return [response.column or name for name, response in study.response.items()]


def offered(runs: Sequence[Run], study: Study, folder: Path) -> dict[str, Any]:
    """Runs as a sheet for the page. A copy to download is written in `folder`."""
    columns = list(runs[0])
    write_runs(folder / RUN_SHEET, runs)
    return {
        "columns": columns,
        "rows": [list(map(cell_text, run.values())) for run in runs],
        "results": [columns.index(column) for column in result_columns(study) if column in columns],
        "blank": [index for index, column in enumerate(columns) if runs[0][column] is None],
        "output": folder.name,
    }


def typed_runs(sheet: Sheet, study: Study, file_name: str) -> list[Run]:
    """With numbers as numbers. Labels stay text, and so do results such as <0.1, which the library reads."""
    categories = study.block | {name: each for name, each in study.process.items() if each.levels}
    labels = {each.column or name for name, each in categories.items()}
    faults = []
    runs = []
    for number, texts in enumerate(sheet.rows, FIRST_ROW):
        run: Run = {column: text.strip() or None for column, text in zip(sheet.columns, texts, strict=True)}
        for column, text in run.items():
            if text and column not in labels and is_a_number(text):
                try:
                    run[column] = number_in(text)
                except ValueError as error:
                    faults.append(Fault(str(error), cell=(file_name, number, column)))
        runs.append(run)
    if not any(_has_a_result(run, study) for run in runs):
        cell = (file_name, FIRST_ROW, result_columns(study)[0])
        faults.append(Fault("Type the results in this column, or paste them.", cell=cell))
    if faults:
        raise Refusal(*faults)
    return runs


def new_runs(sheet: Sheet, study: Study) -> list[Run]:
    """Without what was not measured. A run with no result is emptied, so that the others keep their rows."""
    runs = typed_runs(sheet, study, TYPED_NEW_RUNS)
    unmeasured = [column for column in result_columns(study) if all(run.get(column) is None for run in runs)]
    kept = [{column: value for column, value in run.items() if column not in unmeasured} for run in runs]
    return [run if _has_a_result(run, study) else dict.fromkeys(run) for run in kept]


def results_of(runs: Sequence[Run], study: Study) -> dict[str, Array]:
    """Each measured response's results, as the library reads them from these new runs alone."""
    write_runs(Path(TYPED_NEW_RUNS), runs)
    table = read_other(study, TYPED_NEW_RUNS)
    return {
        name: read_observed(study, name, table, []).values
        for name, response in study.response.items()
        if table.has(response.column or name)
    }


def write_runs(path: Path, runs: Sequence[Run]) -> None:
    """Under the first one's columns, as a workbook, whose numbers leave no doubt about a decimal mark."""
    columns = list(runs[0])
    rows = ([run.get(column) for column in columns] for run in runs)
    write_atomically(path, to_xlsx({"Runs": [columns, *rows]}))


def are_the_same(results: Array, others: Array) -> bool:
    """To the digits that a sheet's cells hold."""
    return len(results) == len(others) and np.allclose(results, others, rtol=1e-8, atol=0)


def fault_in_typed(error: InputError, places: Mapping[str, Place]) -> Fault:
    """Beside a typed cell, the name of the app's own file would only puzzle."""
    fault = fault_of(error, places)
    if error.cell and error.reason:
        return fault._replace(text=in_the_apps_words(error.reason))
    return fault._replace(text=re.sub(r"^typed-[a-z-]+\.xlsx, sheet 'Runs'", "This sheet", fault.text))


def _has_a_result(run: Run, study: Study) -> bool:
    return any(run.get(column) is not None for column in result_columns(study))
