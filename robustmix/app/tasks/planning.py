"""Planning runs, taking in their results, and checking a recipe against new ones."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import robustmix as rm
from robustmix.app.faults import Fault, Place, Refusal, fault_of
from robustmix.app.phrases import in_the_apps_words
from robustmix.app.tasks import sheets
from robustmix.app.tasks.reading import checked_table, faulty_table
from robustmix.app.tasks.views import element_view
from robustmix.app.tasks.work import Work, about, save_study
from robustmix.app.workspace import bare_name
from robustmix.presentation.elements import Heading, TextTable
from robustmix.presentation.planning import confirmation_elements, design_elements
from robustmix.results.notice import NoticeCode
from robustmix.study.sections import TableFormat
from robustmix.study.study import Study

_TYPED = "typed-runs.xlsx"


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
    with about("design"):
        design = rm.design(study, hard_to_change=hard_to_change or None, **arguments)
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
    file = _file_of(work, model.study, sheets.TYPED_NEW_RUNS, are_new=True)
    work.begin("the check")
    try:
        check = rm.confirm(model, file)
    except rm.InputError as error:
        return _with_its_table(work, error, file, model.study)
    # Only what was read from a file of the user's own is worth checking.
    check = replace(check, data_read=None, new_runs_read=check.new_runs_read if work.sheet.file else None)
    return {
        "verdict": check.verdict,
        "summary": list(map(element_view, confirmation_elements(check))),
        "notes": list(map(in_the_apps_words, check.warnings)),
    }


def propose(work: Work) -> dict[str, Any]:
    work.begin("the choice of runs")
    model = work.model()
    with about("augment"):
        design = rm.design(model, augment=True, **work.arguments("augment"))
    return _offered(design, work.new_output())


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


def _file_of(work: Work, study: Study, typed_name: str, *, are_new: bool = False) -> Path:
    """The file that the user gave for the sheet, or one of what was typed. New runs need not be complete."""
    sheet = work.sheet
    if sheet.file is None:
        runs = sheets.typed_runs(sheet, study, typed_name)
        sheets.write_runs(Path(typed_name), sheets.measured(runs, study) if are_new else runs)
        return Path(typed_name)
    if sheet.file not in work.project.file_names():
        raise rm.InputError(f"{bare_name(sheet.file)}: the app was not given this file.")
    return Path(sheet.file)


def _with_its_table(work: Work, error: rm.InputError, file: Path, study: Study) -> dict[str, Any]:
    """A fault in a sheet. A file that the user gave is shown, with the fault's place in it."""
    if work.sheet.file is None:
        raise Refusal(sheets.fault_in_typed(error, work.places))
    fault = fault_of(error, work.places)
    result: dict[str, Any] = {"faults": [fault.to_dict()]}
    with suppress(rm.InputError):
        result["table"] = faulty_table(file, fault, study, TableFormat())
    return result
