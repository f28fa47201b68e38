"""Planning runs, taking in their results, and checking a recipe against new ones."""

from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

import robustmix as rm
from robustmix.app.faults import Fault, Place, Refusal, fault_of
from robustmix.app.forms import ONLY_ROW
from robustmix.app.phrases import in_the_apps_words
from robustmix.app.tasks import sheets
from robustmix.app.tasks.reading import checked_table, faulty_table
from robustmix.app.tasks.views import element_view
from robustmix.app.tasks.work import Sheet, Work, base_and_form, save_study
from robustmix.app.workspace import bare_name
from robustmix.presentation.elements import Heading, TextTable
from robustmix.presentation.planning import confirmation_elements, design_elements
from robustmix.results.notice import NoticeCode
from robustmix.study.completion import completed
from robustmix.study.layout import Layout
from robustmix.study.runs import Runs, read_experiment, read_observed, read_other, read_runs
from robustmix.study.sections import TableFormat
from robustmix.study.study import Study

_TYPED = "typed-runs.xlsx"
_TYPED_NEW = "typed-new-runs.xlsx"
_KEYS_OF_ANY_TABLE = ("decimal", "encoding", "hidden")  # of [table]. The others are about one file


def plan(work: Work) -> dict[str, Any]:
    keys = work.keys()
    if not keys.get("response"):
        raise Refusal(Fault("Name at least one result that you will measure.", Place("response")))
    _require_ranges(work, keys)
    study = work.study(keys, None)
    arguments = work.arguments("design")
    blend = list(study.mixture.components) if arguments.pop("blend", False) else []
    hard_to_change = blend + arguments.pop("hard_to_change", [])
    work.begin("the design")
    design = _designed(study, "design", hard_to_change=hard_to_change or None, **arguments)
    folder = work.new_output()
    result = _offered(design, folder)
    if design.study_lines:
        keys["block"] = design.study.to_dict()["block"]
    save_study({"data": sheets.RUN_SHEET} | keys, [folder / sheets.RUN_SHEET, *study.files()], folder)
    return result | {"planned": "\n".join(design.study_lines or ())}


def take_results(work: Work) -> dict[str, Any]:
    """Check the plan's results, whose file then is the study's data."""
    keys = work.keys()
    file = _file_of(work, work.study(keys, None), _TYPED)
    study = work.study(keys, file.name)
    try:
        return checked_table(study) | {"data": file.name}
    except rm.InputError as error:
        return _with_its_table(work, error, file, study)


def confirm(work: Work) -> dict[str, Any]:
    model = work.model()
    file = _file_of(work, model.study, _TYPED_NEW)
    work.begin("the check")
    try:
        check = rm.confirm(model, file)
    except rm.InputError as error:
        return _with_its_table(work, error, file, model.study)
    return {
        "verdict": check.verdict,
        "summary": list(map(element_view, confirmation_elements(check))),
        "notes": list(map(in_the_apps_words, check.warnings)),
    }


def propose(work: Work) -> dict[str, Any]:
    work.begin("the choice of runs")
    design = _designed(work.model(), "augment", augment=True, **work.arguments("augment"))
    return _offered(design, work.new_output())


def add_runs(work: Work) -> dict[str, Any]:
    """Write the runs so far and the typed ones as one tidy table, and make that the study's data."""
    keys = work.keys()
    study = work.study(keys, work.request.data)
    old = _runs_of(study)
    sheet = _sheet_of(work)
    rows = sheets.typed_rows(sheet, study, _TYPED_NEW)
    sheets.write_rows(Path(_TYPED_NEW), sheet.columns, rows)
    new_table = read_other(study, _TYPED_NEW)
    new_values = {
        name: read_observed(study, name, new_table, []).values
        for name, response in study.response.items()
        if any(new_table.words(response.column or name))
    }

    columns = dict(old.record)
    for name, block in study.random_blocks.items():
        if (block.column or name) in sheet.columns:  # the old batches may have had no labels
            columns.setdefault(block.column or name, (old.batches[name] + 1).tolist())
    new_rows = [dict(zip(sheet.columns, row, strict=True)) for row in rows]
    taken = work.project.file_names()
    file = next(name for number in count(1) if (name := f"all-runs-{number}.xlsx") not in taken)
    old_rows = zip(*columns.values(), strict=True)
    sheets.write_rows(
        Path(file), list(columns), [*old_rows, *([row.get(key) for key in columns] for row in new_rows)]
    )

    table_keys = {key: value for key, value in keys.pop("table", {}).items() if key in _KEYS_OF_ANY_TABLE}
    keys |= {"table": table_keys} if table_keys else {}
    for response in keys["response"].values():
        response.pop("columns", None)  # a crossed layout is now a row a run
    try:
        combined = work.study(keys, file)
        _refuse_changed_results(old, new_values, _runs_of(combined))
    except rm.InputError as error:
        Path(file).unlink()
        if error.cell is None or error.reason is None:
            raise
        cell = (_TYPED_NEW, error.cell.row - len(old.rows), error.cell.column)
        raise Refusal(Fault(in_the_apps_words(error.reason), cell=cell)) from None
    return base_and_form(keys) | checked_table(combined) | {"data": file}


def _runs_of(study: Study) -> Runs:
    if study.data is None:
        raise rm.InputError("The study has no runs to add these to.")
    table = read_experiment(study, study.path(study.data))
    study = completed(study, table)
    return read_runs(study, Layout.of(study), table)


def _refuse_changed_results(old: Runs, new_values: dict[str, Any], combined: Runs) -> None:
    """A column is read as a whole: counts beside shares, for one, would change each other's meaning."""
    for name, observed in combined.responses.items():
        apart = np.concatenate([old.responses[name].values, new_values.get(name, [])])
        if len(apart) != len(observed.values) or not np.allclose(apart, observed.values, rtol=1e-9, atol=0):
            raise rm.InputError(
                f"The new results of {name} are not written as the earlier ones are, and together they would"
                " be misread. Add the runs to your own spreadsheet, and drop that on the first step."
            )


def _require_ranges(work: Work, keys: dict[str, Any]) -> None:
    """There are no runs yet to take a range from."""
    faults = [
        Fault("Give the range to try.", work.places[f"{section}.{name}.{end}"])
        for section in ("noise", "process")
        for name, variable in keys.get(section, {}).items()
        for end in ("low", "high")
        if end not in variable and "levels" not in variable
    ]
    if faults:
        raise Refusal(*faults)


def _designed(source: Study | rm.Model, section: str, **arguments: Any) -> rm.Design:
    try:
        return rm.design(source, **arguments)
    except rm.InputError as error:
        if error.key is not None:
            raise
        # What is not about a key of the study is about these arguments.
        raise Refusal(fault_of(error)._replace(place=Place(section, ONLY_ROW))) from None


def _offered(design: rm.Design, folder: Path) -> dict[str, Any]:
    title, *rest = design_elements(design)
    assert isinstance(title, Heading)
    # The app adds the block to the study itself.
    notices = [notice for notice in design.notices if notice.code != NoticeCode.BLOCK_NOT_IN_STUDY]
    return {
        "sheet": sheets.offered(design.runs, design.study, folder),
        "title": title.text,
        "summary": [element_view(element) for element in rest if not isinstance(element, TextTable)],
        "notes": [in_the_apps_words(notice.text) for notice in notices],
    }


def _sheet_of(work: Work) -> Sheet:
    if work.request.sheet is None:
        raise rm.InputError("There are no runs to read.")
    return work.request.sheet


def _file_of(work: Work, study: Study, typed_name: str) -> Path:
    """The file that the user gave for the sheet, or one of what was typed."""
    sheet = _sheet_of(work)
    if sheet.file is None:
        sheets.write_rows(Path(typed_name), sheet.columns, sheets.typed_rows(sheet, study, typed_name))
        return Path(typed_name)
    if sheet.file not in work.project.file_names():
        raise rm.InputError(f"{bare_name(sheet.file)}: the app was not given this file.")
    return Path(sheet.file)


def _with_its_table(work: Work, error: rm.InputError, file: Path, study: Study) -> dict[str, Any]:
    """A fault in a sheet. A file that the user gave is shown, with the fault's place in it."""
    fault = fault_of(error, work.places)
    if _sheet_of(work).file is None:
        # Beside a typed cell, the name of the app's own file would only puzzle.
        text = in_the_apps_words(error.reason) if error.cell and error.reason else fault.text
        return {"faults": [fault._replace(text=text).to_dict()]}
    result: dict[str, Any] = {"faults": [fault.to_dict()]}
    with suppress(rm.InputError):
        result["table"] = faulty_table(file, fault, study, TableFormat())
    return result
