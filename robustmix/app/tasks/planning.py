"""Planning runs, and taking in the results of a plan."""

import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

import robustmix as rm
from robustmix.app.faults import Fault, Place, Refusal, fault_of
from robustmix.app.phrases import in_the_apps_words
from robustmix.app.tasks import sheets
from robustmix.app.tasks.reading import checked_table, faulty_table
from robustmix.app.tasks.views import element_view
from robustmix.app.tasks.work import Work, about, save_study
from robustmix.presentation.elements import Heading, TextTable
from robustmix.presentation.planning import design_elements
from robustmix.results.notice import NoticeCode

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
    # Output then speaks of the variance from batch to batch.
    planned = "\n".join([*design.study_lines, 'label = "batch"']) if design.study_lines else ""
    if planned:
        keys["block"] = keys.get("block", {}) | tomllib.loads(planned)["block"]
    save_study({"data": sheets.RUN_SHEET} | keys, [folder / sheets.RUN_SHEET, *study.files()], folder)
    return result | {"planned": planned}


def take_results(work: Work) -> dict[str, Any]:
    """Check the plan's results, whose file then is the study's data."""
    keys = work.keys()
    sheet = work.sheet
    if sheet.file is None:
        sheets.write_runs(Path(_TYPED), sheets.typed_runs(sheet, work.study(keys, None), _TYPED))
    file = work.given(sheet.file or _TYPED)
    study = work.study(keys, file)
    try:
        return checked_table(study) | {"data": file}
    except rm.InputError as error:
        if sheet.file is None:
            raise Refusal(sheets.fault_in_typed(error, work.places)) from None
        fault = fault_of(error, work.places)
    result: dict[str, Any] = {"faults": [fault.to_dict()]}
    with suppress(rm.InputError):  # the file may have no table to show
        result["table"] = faulty_table(Path(file), fault, study, study.table)
    return result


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
