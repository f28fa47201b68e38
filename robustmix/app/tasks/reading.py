"""The table as it was read, the role of each column, and the study that those make."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from robustmix.app import forms
from robustmix.app.faults import Fault, Refusal, fault_of
from robustmix.app.forms import Keys
from robustmix.app.phrases import in_the_apps_words
from robustmix.app.tasks.roles import READING_KEYS, drafted_keys, roles_in
from robustmix.app.tasks.views import table_view
from robustmix.app.tasks.work import Work, base_and_form
from robustmix.errors import InputError, listed
from robustmix.files import read_bytes
from robustmix.formatting import exact
from robustmix.results.notice import texts
from robustmix.study.completion import completed
from robustmix.study.layout import Layout
from robustmix.study.runs import Runs, read_experiment, read_runs
from robustmix.study.sections import TableFormat
from robustmix.study.study import Study
from robustmix.tables.reading import read_table
from robustmix.tables.spreadsheets import sheet_titles
from robustmix.tables.table import Table

_RULE_SECTIONS = ("group", "property", "materials", "optimize")


def read(work: Work) -> dict[str, Any]:
    """Draft a study for the file, or check an opened one against it. A fault still leaves a table to show."""
    data = work.request.data or ""
    if data not in work.project.file_names():
        return {"missing": data}
    work.begin("the table")
    result: dict[str, Any] = {"sheets": sheet_titles(read_bytes(data))}
    options = _typed_options(work, work.base if work.request.is_opened else {})
    study = None
    try:
        keys = work.base
        assumed: list[str] = []
        if work.request.roles or not work.request.is_opened:
            keys, assumed = drafted_keys(work, data, options)
        result |= base_and_form(keys)
        study = work.study(_without_rules(_typed_options(work, keys).keys), data)
        return result | checked_table(study, assumed)
    except InputError as error:
        fault = fault_of(error, options.places)
        with suppress(InputError, ValueError):
            table_format = TableFormat.model_validate(options.keys.get("table", {}))
            result["table"] = faulty_table(Path(data), fault, study, table_format)
        return result | {"faults": [fault.to_dict()]}


def as_fitted(study: Study) -> tuple[Study, Table, Runs]:
    """The study completed from its data, their table and its runs, just as a fit reads them."""
    if study.data is None:
        raise InputError("The study has no runs.")
    table = read_experiment(study, study.path(study.data))
    study = completed(study, table)
    return study, table, read_runs(study, Layout.of(study), table)


def checked_table(study: Study, assumed: list[str] | None = None) -> dict[str, Any]:
    """The table to show, and what the user should check."""
    study, table, runs = as_fitted(study)
    # A draft's sentences have the notices among them.
    notes = dict.fromkeys([*(assumed or ()), *texts(runs.notices)])
    return {
        "table": table_view(table) | {"roles": roles_in(study, table)},
        "read": runs.data_read.text if runs.data_read else "",
        "notes": list(map(in_the_apps_words, notes)),
        "tried": list(_tried(study, runs)),
    }


def faulty_table(file: Path, fault: Fault, study: Study | None, table_format: TableFormat) -> dict[str, Any]:
    """The file's table as it is written, with the fault's place in it."""
    table = read_table(file, table_format.for_data(), study.column_names() if study else ())
    return table_view(table, fault) | {"roles": roles_in(study, table) if study else None}


def _typed_options(work: Work, base: Keys) -> forms.Filled:
    """The base with only the edits that say how to read the table. A half-typed goal must not stop that."""
    edits = work.request.edits
    mixture = edits.get("mixture", {}).get(forms.ONLY_ROW, {})
    of_reading = {
        "table": edits.get("table", {}),
        "draft": edits.get("draft", {}),
        "mixture": {forms.ONLY_ROW: {key: mixture[key] for key in READING_KEYS if key in mixture}},
    }
    filled = forms.filled(base, of_reading)
    if filled.faults:
        raise Refusal(*filled.faults)
    return filled


def _without_rules(keys: Keys) -> Keys:
    """The keys that bear on reading the runs. The rest may need files that the goal's form has yet to get."""
    kept = {key: value for key, value in keys.items() if key not in _RULE_SECTIONS}
    kept["mixture"] = {key: value for key, value in keys["mixture"].items() if key != "constraints"}
    kept["noise"] = {
        name: {key: noise[key] for key in ("column", "low", "high", "unit") if key in noise}
        for name, noise in keys.get("noise", {}).items()
    }
    return kept


def _tried(study: Study, runs: Runs) -> Iterator[tuple[str, str]]:
    """What the runs span of each variable, to show beside its fields."""
    for name, variable in (study.noise | study.process).items():
        levels = getattr(variable, "levels", None)
        span = listed(levels) if levels else f"{exact(variable.low or 0)} to {exact(variable.high or 0)}"
        yield name, f"tried: {span}"
    for name, observed in runs.responses.items():
        if runs.data_read and study.response[name].family != "binomial":
            read = runs.data_read.responses[name]
            yield name, f"the runs gave {read.least:.6g} to {read.greatest:.6g}"
        else:
            yield name, f"the runs gave {observed.values.min():.3g} to {observed.values.max():.3g}"
