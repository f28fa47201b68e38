"""The table as it was read, the role of each column, and the study that those make."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from robustmix.app import forms
from robustmix.app.faults import Fault, Refusal, fault_of
from robustmix.app.forms import Keys
from robustmix.app.phrases import in_the_apps_words
from robustmix.app.tasks.views import table_view
from robustmix.app.tasks.work import Work, base_and_form
from robustmix.errors import InputError, listed
from robustmix.files import read_bytes
from robustmix.formatting import exact
from robustmix.model.preflight import refusals
from robustmix.results.notice import texts
from robustmix.study.completion import completed
from robustmix.study.drafting.assignment import Choices, Role
from robustmix.study.drafting.draft import draft
from robustmix.study.layout import Layout
from robustmix.study.runs import Runs, read_experiment, read_runs
from robustmix.study.sections import Mixture, TableFormat
from robustmix.study.study import Study
from robustmix.tables.reading import read_table
from robustmix.tables.spreadsheets import sheet_titles
from robustmix.tables.table import Table

_READING_KEYS = ("total", "normalize", "empty_is_zero")  # of [mixture]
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
            keys, assumed = _drafted(work, data, options)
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
        "table": table_view(table) | {"roles": _roles(study, table)},
        "read": runs.data_read.text if runs.data_read else "",
        "notes": list(map(in_the_apps_words, notes)),
        "tried": list(_tried(study, runs)),
    }


def faulty_table(file: Path, fault: Fault, study: Study | None, table_format: TableFormat) -> dict[str, Any]:
    """The file's table as it is written, with the fault's place in it."""
    table = read_table(file, table_format.for_data(), study.column_names() if study else ())
    return table_view(table, fault) | {"roles": _roles(study, table) if study else None}


def _typed_options(work: Work, base: Keys) -> forms.Filled:
    """The base with only the edits that say how to read the table. A half-typed goal must not stop that."""
    edits = work.request.edits
    mixture = edits.get("mixture", {}).get(forms.ONLY_ROW, {})
    of_reading = {
        "table": edits.get("table", {}),
        "draft": edits.get("draft", {}),
        "mixture": {forms.ONLY_ROW: {key: mixture[key] for key in _READING_KEYS if key in mixture}},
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


def _drafted(work: Work, data: str, options: forms.Filled) -> tuple[Keys, list[str]]:
    headers: dict[Role, list[str]] = {}
    for header, role in work.request.roles:
        headers.setdefault(Role(role), []).append(header)
    trials = headers.pop(Role.TRIALS, [None])[0]
    mixture = options.keys["mixture"]
    if work.request.is_opened:  # a new component's bounds must be in the units of the others'
        mixture = {"total": Mixture.model_fields["total"].default} | mixture
    choices = Choices(
        roles=headers,
        family="binomial" if trials else None,
        trials=trials,
        n=headers.pop(Role.COUNT, [None])[0],
        table=options.keys.get("table", {}),
        total_setting=options.arguments["draft"].get("total_setting"),
        # A recipe for a target that nobody asked for would look like an answer.
        assume_target=False,
        **{key: mixture[key] for key in _READING_KEYS if key in mixture},
    )
    drafted = draft(Path(data), Path("study.toml"), choices, refusals)
    keys = drafted.study.to_dict()
    del keys["optimize"]  # so that the objective is about whichever result is given a target
    return (_with_what_was_stated(keys, work.base) if work.request.is_opened else keys), drafted.assumed


def _with_what_was_stated(drafted: Keys, opened: Keys) -> Keys:
    """An opened study under new roles. A variable that keeps its role keeps all that the study said of it."""

    def merged(new: Keys, old: Keys) -> Keys:
        by_column = {keys.get("column", name): (name, keys) for name, keys in old.items()}
        return dict(
            by_column.get(keys.get("column", name)) or (name, old.get(name, keys))
            for name, keys in new.items()
        )

    keys = opened | {
        section: merged(drafted.get(section, {}), opened.get(section, {}))
        for section in ("noise", "process", "block", "response")
    }
    for name, block in drafted.get("block", {}).items():
        # Fixed and random blocks are two roles in one section.
        if name in keys["block"] and block.get("random", False) != keys["block"][name].get("random", False):
            keys["block"][name] = block
    components = merged(drafted["mixture"]["components"], opened["mixture"]["components"])
    normalize = {"normalize": True} if drafted["mixture"].get("normalize") else {}
    keys["mixture"] = opened["mixture"] | normalize | {"components": components}
    return {key: value for key, value in keys.items() if value}


def _roles(study: Study, table: Table) -> list[str]:
    by_role = {
        Role.COMPONENT: study.mixture.components,
        Role.NOISE: study.noise,
        Role.PROCESS: {name: each for name, each in study.process.items() if not each.is_total},
        Role.BLOCK: study.fixed_blocks,
        Role.BATCH: study.random_blocks,
        Role.RESPONSE: study.response,
    }
    named: list[tuple[Any, Role]] = [
        (variable.column or name, role)
        for role, variables in by_role.items()
        for name, variable in variables.items()  # type: ignore[attr-defined]
    ]
    for response in study.response.values():
        named += [(response.sd_column, Role.SPREAD), (response.n, Role.COUNT), (response.trials, Role.TRIALS)]
    roles = [Role.IGNORE] * len(table.headers)
    for header, role in reversed(named):  # the trials may be a variable too, and then have its role
        if isinstance(header, str):
            with suppress(InputError):  # a study whose column is missing has its own message
                roles[table.index(header)] = role
    return list(map(str, roles))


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
