"""Joining runs that were typed on the page to the experiment."""

from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from robustmix.app.faults import Fault, Refusal
from robustmix.app.forms import Keys
from robustmix.app.tasks import sheets
from robustmix.app.tasks.reading import as_fitted, checked_table
from robustmix.app.tasks.sheets import TYPED_NEW_RUNS, Run
from robustmix.app.tasks.work import Work, base_and_form
from robustmix.arrays import Array
from robustmix.errors import InputError
from robustmix.study.runs import Runs
from robustmix.study.study import Study

_KEYS_OF_ANY_TABLE = ("decimal", "encoding", "hidden")  # of [table]. The others are about one file


def add_runs(work: Work) -> dict[str, Any]:
    """Write the runs so far and the new ones as one tidy table, and make that the study's data."""
    keys = work.keys()
    study, _, old = as_fitted(work.study(keys, work.request.data))
    typed = sheets.new_runs(work.sheet, study)
    _require_what_a_fit_needs(study, old, typed)
    old_runs = _as_rows(study, old, typed)
    tidy_keys = _for_a_tidy_table(keys)
    try:
        new_values = sheets.results_of(typed, study)
        # A trial with the new runs first, so that a message about them has the sheet's own row numbers.
        sheets.write_runs(
            Path(TYPED_NEW_RUNS), [dict.fromkeys(old_runs[0]) | run for run in typed + old_runs]
        )
        _, _, trial = as_fitted(work.study(tidy_keys, TYPED_NEW_RUNS))
    except InputError as error:
        raise Refusal(sheets.fault_in_typed(error, work.places)) from None
    _refuse_changed_results(old, new_values, trial)
    doubts = [] if work.request.is_sure else list(_doubts(study, typed, trial))
    if doubts:
        return {"faults": [fault.to_dict() for fault in doubts], "are_doubts": True}

    taken = work.project.file_names()
    file = next(name for number in count(1) if (name := f"all-runs-{number}.xlsx") not in taken)
    sheets.write_runs(Path(file), [*old_runs, *filter(_is_filled, typed)])
    return base_and_form(tidy_keys) | checked_table(work.study(tidy_keys, file)) | {"data": file}


def _is_filled(run: Run) -> bool:
    return any(value is not None for value in run.values())


def _require_what_a_fit_needs(study: Study, old: Runs, typed: list[Run]) -> None:
    """A confirmation can do without the noise and the blocks, and a fit cannot."""
    columns = [variable.column or name for name, variable in (study.noise | study.block).items()]
    for number, run in enumerate(typed, sheets.FIRST_ROW):
        for column in columns:
            if _is_filled(run) and column in old.record and run.get(column) is None:
                text = f"To join the experiment, each run needs its {column}."
                raise Refusal(Fault(text, cell=(TYPED_NEW_RUNS, number, column)))


def _doubts(study: Study, typed: list[Run], together: Runs) -> Iterator[Fault]:
    """What is possible, but far likelier to be a slip. The new runs are the first of those `together`."""
    numbers = [number for number, run in enumerate(typed, sheets.FIRST_ROW) if _is_filled(run)]
    rows = list(zip(*together.record.values(), strict=True))
    old_rows = set(rows[len(numbers) :])
    seen_batches = set()
    for position, number in enumerate(numbers):
        if rows[position] in old_rows:
            text = (
                "The experiment has this run already, with the same result. If it is the same run, empty its"
                " result here. If it was made again, press the button once more."
            )
            yield Fault(text, cell=(TYPED_NEW_RUNS, number, None))
            continue
        for name, batches in together.batches.items():
            batch = batches[position]
            if batch in batches[len(numbers) :] and (name, batch) not in seen_batches:
                seen_batches.add((name, batch))
                text = (
                    f"This would join a {study.label(name)} that the experiment has already. If it is a new"
                    " one, give it a new label. If it is that very one, press the button once more."
                )
                yield Fault(text, cell=(TYPED_NEW_RUNS, number, study.block[name].column or name))


def _as_rows(study: Study, old: Runs, typed: list[Run]) -> list[Run]:
    """The columns that were used, as a saved model holds them."""
    columns = dict(old.record)
    for name, block in study.random_blocks.items():
        column = block.column or name
        if any(run.get(column) for run in typed):  # the old batches may have had no labels
            columns.setdefault(column, (old.batches[name] + 1).tolist())
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _for_a_tidy_table(keys: Keys) -> Keys:
    """Without the keys that say where things are in the user's own file."""
    table = {key: value for key, value in keys.get("table", {}).items() if key in _KEYS_OF_ANY_TABLE}
    responses = {
        name: {key: value for key, value in response.items() if key != "columns"}
        for name, response in keys["response"].items()
    }
    return {key: value for key, value in (keys | {"table": table, "response": responses}).items() if value}


def _refuse_changed_results(old: Runs, new_values: dict[str, Array], together: Runs) -> None:
    """A column is read as a whole: counts beside shares, for one, would change each other's meaning."""
    for name, observed in together.responses.items():
        apart = np.concatenate([new_values.get(name, []), old.responses[name].values])
        if not sheets.are_the_same(apart, observed.values):
            raise InputError(
                f"The new results of {name} are not written as the earlier ones are, and together they would"
                " be misread. Add the runs to your own spreadsheet, and drop that on the first step."
            )
