"""From a study and its data to a model."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import ConvergenceError, InputError
from robustmix.files import PathLike
from robustmix.jmmd.glm import Sample
from robustmix.jmmd.selection import Selected
from robustmix.model.diagnostics import diagnose
from robustmix.model.equations import Equation, Fitted
from robustmix.model.failures import errors_at
from robustmix.model.model import Model
from robustmix.model.selection import term_selection
from robustmix.model.structure import ModelStructure, refuse_confounded
from robustmix.model.submodel import Submodel
from robustmix.moments.variation import Variation
from robustmix.results.notice import Notice
from robustmix.results.wording import model_notices
from robustmix.study.layout import Layout
from robustmix.study.runs import Runs, completed, read_experiment, read_runs
from robustmix.study.study import Study

if TYPE_CHECKING:
    from robustmix.tables.reading import TableLike


_STEPWISE_ONLY = {"alpha", "initial_test", "mean_criterion", "dispersion_criterion"}
_LARGEST_LOG = 600  # exp overflows at 709


def fit_study(study: Study, data: TableLike | None = None) -> Model:
    """Every response's model. `data` takes the place of the study's own."""
    if isinstance(data, str | os.PathLike):
        study = study.changed({("data",): Path(data).name})
    elif data is not None:
        study = study.changed({("data",): None})
    elif study.data is not None:
        data = study.path(study.data)
    table = None if data is None else read_experiment(study, data)
    study = completed(study, table)
    layout = Layout.of(study)
    Variation(study, layout)  # a faulty distribution is refused now, not saved
    runs = None if table is None else read_runs(study, layout, table)

    notices = list(runs.notices if runs else ())
    unused_keys = sorted(study.selection.model_fields_set & _STEPWISE_ONLY)
    if unused_keys and study.selection.method == "auto":
        notices.append(model_notices.selection_keys_unused(unused_keys))
    fitted = {}
    for name in study.response:
        fitted[name], own_notices = _fit_response(study, layout, runs, name)
        notices += own_notices
    return Model(study, fitted, runs, tuple(notices))


def as_study(source: Study | Mapping[str, Any] | PathLike) -> Study:
    if isinstance(source, Study):
        return source
    if isinstance(source, Mapping):
        return Study.from_dict(source)
    if isinstance(source, str | os.PathLike):
        return Study.load(source)
    raise InputError(f"expected a study or the path of one, and got {type(source).__name__}. See Study.load.")


def as_model(source: Model | Study | Mapping[str, Any] | PathLike) -> Model:
    """A model as it is, a saved one loaded, or a study fitted."""
    if isinstance(source, Model):
        return source
    if isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".json":
        return Model.load(source)
    return fit_study(as_study(source))


def _fit_response(study: Study, layout: Layout, runs: Runs | None, name: str) -> tuple[Fitted, list[Notice]]:
    structure = ModelStructure.of(study, layout, name)
    key = f"response.{name}"
    if runs is None:
        if structure.needs_data:
            side = "mean" if structure.mean.known is None else "dispersion"
            raise study.error(
                key,
                f'fitting its {side} needs data. Add data = "FILE" at the top of the study, or give '
                f"`{side}` as a table of coefficients.",
            )
        return Fitted(_given(structure.mean), _given(structure.dispersion)), []
    observed = runs.responses[name]
    coded = runs.coded[observed.runs]
    sample = Sample(observed.values, structure.family, observed.trials)
    try:
        with errors_at(study, key):
            mean_pool, dispersion_pool = structure.pools(coded)
            if np.abs(dispersion_pool.offset).max() > _LARGEST_LOG:
                raise InputError("its dispersion overflows. The coefficients are for log φ: take logarithms.")
            structure.check(mean_pool, dispersion_pool)
            refuse_confounded(layout, coded, structure.mean)
            selected = structure.estimate(sample, mean_pool, dispersion_pool)
            fitted = _fitted(structure, selected, len(coded))
            notices = list(diagnose(study, layout, runs, name, fitted).notices)
    except ConvergenceError as error:
        raise ConvergenceError(f"{study.source}: {key}: {error}.") from None
    if selected.abandoned:
        terms = [structure.dispersion.terms[index].spell(layout) for index in selected.abandoned]
        notices.append(model_notices.dispersion_terms_dropped(name, terms))
    return fitted, notices


def _fitted(structure: ModelStructure, selected: Selected, runs: int) -> Fitted:
    joint = selected.fit
    # The paper's single pass fits the dispersion as a GLM of its own, with t tests. A converged fit has z.
    dispersion_df = runs - len(joint.gamma) if selected.single_pass else None
    mean = _equation(structure.mean, selected.mean, joint.beta, joint.beta_covariance, runs - len(joint.beta))
    dispersion = _equation(
        structure.dispersion, selected.dispersion, joint.gamma, joint.gamma_covariance, dispersion_df
    )
    selection = term_selection(structure, selected) if structure.selects else None
    return Fitted(mean, dispersion, selection, joint.exact)


def _given(submodel: Submodel) -> Equation:
    return Equation(submodel.terms, np.array(submodel.known))


def _equation(
    submodel: Submodel, chosen: tuple[int, ...], estimates: Array, covariance: Array, df: int | None
) -> Equation:
    if submodel.known is not None:
        return _given(submodel)
    if not (np.isfinite(estimates).all() and np.isfinite(covariance).all()):
        raise ConvergenceError("the estimates overflow. Give the response in units nearer to 1")
    return Equation(tuple(submodel.terms[index] for index in chosen), estimates, covariance, df)
