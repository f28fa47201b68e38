"""Sheets of runs that the user fills in on the page."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from robustmix.app.faults import Fault, Refusal
from robustmix.app.tasks.views import cell_text
from robustmix.app.tasks.work import Sheet
from robustmix.app.typed import is_a_number, number_in
from robustmix.files import write_atomically
from robustmix.study.study import Study
from robustmix.tables.writing import to_xlsx

RUN_SHEET = "run-sheet.xlsx"
FIRST_ROW = 2  # in the file, under the header


def result_columns(study: Study) -> list[str]:
    return [response.column or name for name, response in study.response.items()]


def offered(runs: Sequence[Mapping[str, Any]], study: Study, folder: Path) -> dict[str, Any]:
    """Runs as a sheet for the page. A copy to download is written in `folder`."""
    columns = list(runs[0])
    rows = [list(run.values()) for run in runs]
    write_rows(folder / RUN_SHEET, columns, rows)
    return {
        "columns": columns,
        "rows": [list(map(cell_text, row)) for row in rows],
        "results": [columns.index(column) for column in result_columns(study) if column in columns],
        "blank": [index for index, column in enumerate(columns) if runs[0][column] is None],
        "output": folder.name,
    }


def typed_rows(sheet: Sheet, study: Study, file_name: str) -> list[list[Any]]:
    """The cells, with numbers as numbers. Labels stay text, and so do results such as <0.1, for the library.

    A row with no result is left empty, so that the others keep their numbers.
    """
    categories = study.block | {name: each for name, each in study.process.items() if each.levels}
    labels = {each.column or name for name, each in categories.items()}
    results = [index for index, column in enumerate(sheet.columns) if column in result_columns(study)]
    faults = []
    rows = []
    for number, texts in enumerate(sheet.rows, FIRST_ROW):
        row: list[Any] = [text.strip() or None for text in texts]
        if not any(row[index] for index in results):
            row = [None] * len(row)
        for index, column in enumerate(sheet.columns):
            if row[index] and column not in labels and is_a_number(row[index]):
                try:
                    row[index] = number_in(row[index])
                except ValueError as error:
                    faults.append(Fault(str(error), cell=(file_name, number, column)))
        rows.append(row)
    if not any(cell is not None for row in rows for cell in row):
        header = sheet.columns[results[0]] if results else None
        faults.append(
            Fault("Type the results in this column, or paste them.", cell=(file_name, FIRST_ROW, header))
        )
    if faults:
        raise Refusal(*faults)
    return rows


def write_rows(path: Path, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """As a workbook, whose numbers leave no doubt about a decimal mark."""
    write_atomically(path, to_xlsx({"Runs": [columns, *rows]}))
