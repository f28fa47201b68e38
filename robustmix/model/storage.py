"""The model file: versioned JSON that carries the study and the data."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from robustmix.errors import InputError
from robustmix.files import PathLike, read_text, to_json, write_atomically
from robustmix.jmmd.families import get_family
from robustmix.model.equations import Equation, Fitted
from robustmix.model.migration import notice_from_version_1
from robustmix.model.schema import StoredData, StoredEquation, StoredFile, StoredResponse, StoredSelection
from robustmix.model.submodel import parse_coefficients
from robustmix.results.fits import SelectionStep, Shrinkage, TermSelection
from robustmix.results.notice import Notice, texts
from robustmix.study.layout import Layout
from robustmix.study.runs import Runs, read_runs
from robustmix.study.sections import Response
from robustmix.study.study import Study
from robustmix.tables.headers import Header
from robustmix.tables.table import Table
from robustmix.version import __version__

FORMAT = "robustmix-model"
FORMAT_VERSION = 1
MAX_MODEL_BYTES = 600 * 2**20  # room for the largest table that can be read


def save(
    path: PathLike, study: Study, fitted: Mapping[str, Fitted], runs: Runs | None, notices: Iterable[Notice]
) -> None:
    layout = Layout.of(study)

    def equation(value: Equation) -> dict[str, Any]:
        covariance = None if value.covariance is None else value.covariance.tolist()
        return {
            "coefficients": value.by_term(layout, value.coefficients),
            "covariance": covariance,
            "df": value.df,
        }

    content = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "robustmix_version": __version__,
        "study": study.to_dict(),
        "responses": {
            name: {
                "mean": equation(one.mean),
                "dispersion": equation(one.dispersion),
                "selection": one.selection,
                "exact": one.exact,
            }
            for name, one in fitted.items()
        },
        "warnings": texts(notices),
        "data": runs and {"rows": runs.rows, "columns": runs.record, "sha256": runs.sha256},
    }
    write_atomically(path, to_json(content))


def load(path: PathLike) -> tuple[Study, dict[str, Fitted], Runs | None, tuple[Notice, ...]]:
    stored = _read(path)
    try:
        study = Study.checked(stored.study, str(path), Path(path).parent)
        layout = Layout.of(study)
        if list(stored.responses) != list(study.response):
            raise InputError("its responses are not those of its study.")
        if any(noise.file is not None and noise.values is None for noise in study.noise.values()):
            raise InputError("the measurements of its noise are missing.")
        fitted = {
            name: _fitted(response, study.response[name], layout)
            for name, response in stored.responses.items()
        }
        runs = None if stored.data is None else read_runs(study, layout, _table(stored.data))
        if runs is not None:
            _check_run_counts(fitted, runs)
    except InputError as error:
        raise _damaged(path, error.without_source(str(path)).rstrip(".")) from None
    return study, fitted, runs, tuple(map(notice_from_version_1, stored.warnings))


def _check_run_counts(fitted: Mapping[str, Fitted], runs: Runs) -> None:
    for name, response in fitted.items():
        was_estimated = response.mean.covariance is not None
        if was_estimated and len(runs.responses[name].runs) <= len(response.mean.terms):
            raise InputError("it has fewer runs than its terms need.")


def _fitted(stored: StoredResponse, response: Response, layout: Layout) -> Fitted:
    mean = _equation(stored.mean, layout)
    dispersion = _equation(stored.dispersion, layout)
    selection = None if stored.selection is None else _selection(stored.selection)
    family = get_family(response.family, response.link_name)
    return Fitted(mean, dispersion, family, selection, stored.exact)


def _selection(stored: StoredSelection) -> TermSelection:
    return TermSelection(
        method=stored.method,
        mean_criterion=stored.mean_criterion,
        dispersion_criterion=stored.dispersion_criterion,
        iteration=stored.iteration,
        steps=[SelectionStep(**step.model_dump()) for step in stored.steps],
        shrinkage=None if stored.shrinkage is None else Shrinkage(**stored.shrinkage.model_dump()),
    )


def _read(path: PathLike) -> StoredFile:
    try:
        content = json.loads(read_text(path, MAX_MODEL_BYTES))
    except (ValueError, RecursionError) as error:
        raise _damaged(path, f"it is not valid JSON: {error}") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(
            f"{path}: this is not a saved robustmix model. Make one with `robustmix fit STUDY -o FILE`."
        )
    version = content.get("format_version")
    if type(version) is not int or version < 1:
        raise _damaged(path, "it has no format version")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: this model was saved by a newer robustmix, in format version {version}; this one reads "
            f"up to {FORMAT_VERSION}. Upgrade robustmix."
        )
    try:
        return StoredFile.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        raise _damaged(path, f"{'.'.join(map(str, first['loc']))}: {first['msg'].lower()}") from None


def _equation(stored: StoredEquation, layout: Layout) -> Equation:
    table = parse_coefficients(stored.coefficients, layout)
    rows = stored.covariance
    if rows is not None and {len(rows), *map(len, rows)} != {len(table)}:
        raise InputError("a covariance matrix does not match its terms.")
    return Equation(
        tuple(table), np.array(list(table.values())), None if rows is None else np.array(rows), stored.df
    )


def _table(data: StoredData) -> Table:
    if any(len(column) != len(data.rows) for column in data.columns.values()):
        raise InputError("the columns of its data differ in length.")
    return Table(
        "its data", list(map(Header, data.columns)), list(data.columns.values()), data.rows, data.sha256
    )


def _damaged(path: PathLike, why: str) -> InputError:
    return InputError(
        f"{path}: this model file is damaged ({why}). Restore it from a copy, or fit the study again."
    )
