"""From a study and its data to a model."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import ConvergenceError, InputError, listed
from robustmix.files import PathLike
from robustmix.jmmd.glm import Sample
from robustmix.jmmd.selection import Averaging, Selected
from robustmix.jmmd.shrinkage import GROUPS
from robustmix.model.diagnostics import diagnose
from robustmix.model.equations import Equation, Fitted, SelectionRecord, ShrinkageRecord, StepRecord
from robustmix.model.failures import errors_at
from robustmix.model.model import Model
from robustmix.model.structure import ModelStructure, Submodel, refuse_hidden
from robustmix.moments.variation import Variation
from robustmix.study.layout import Layout
from robustmix.study.runs import Runs, completed, read_experiment, read_runs
from robustmix.study.study import Study

if TYPE_CHECKING:
    from robustmix.tables.reading import TableLike


_STEPWISE_ONLY = {"alpha", "initial_test", "mean_criterion", "dispersion_criterion"}


def fit(study: Study | Mapping[str, Any] | PathLike, data: TableLike | None = None) -> Model:
    """Fit the mean and dispersion of each response, selecting the terms that the study leaves open.

    `data` is a DataFrame or a file, and takes the place of the study's own `data`.
    """
    study = as_study(study)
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
    warnings = list(runs.notes if runs else ())
    idle = sorted(study.selection.model_fields_set & _STEPWISE_ONLY)
    if idle and study.selection.method == "auto":
        warnings.append(
            f'The auto method does not use {listed(idle)}. Set method = "stepwise" under [selection] to use'
            " that."
        )
    responses = {}
    for name in study.response:
        responses[name], notes = _fit_response(study, layout, runs, name)
        warnings += notes
    return Model(study, responses, runs, tuple(warnings))


def as_study(source: Study | Mapping[str, Any] | PathLike) -> Study:
    if isinstance(source, Study):
        return source
    if isinstance(source, Mapping):
        return Study.from_dict(source)
    if isinstance(source, str | os.PathLike):
        return Study.load(source)
    raise InputError(f"expected a study or the path of one, and got {type(source).__name__}. See Study.load.")


def as_model(source: Model | Study | PathLike) -> Model:
    """A model as it is, a saved one loaded, or a study fitted."""
    if isinstance(source, Model):
        return source
    is_saved = isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".json"
    return Model.load(source) if is_saved else fit(source)  # type: ignore[arg-type]


def _fit_response(study: Study, layout: Layout, runs: Runs | None, name: str) -> tuple[Fitted, list[str]]:
    structure, key = ModelStructure.of(study, layout, name), f"response.{name}"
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
    sample = Sample(observed.values, structure.family, observed.trials)
    try:
        with errors_at(study, key):
            pools = structure.pools(runs.coded[observed.runs])
            if np.abs(pools[1].offset).max() > 600:
                raise InputError("its dispersion overflows. The coefficients are for log φ: take logarithms.")
            structure.check(*pools)
            refuse_hidden(layout, runs.coded[observed.runs], structure.mean)
            selected = structure.estimate(sample, *pools)
            fitted = _fitted(structure, layout, selected, len(sample.y))
            notes = list(diagnose(study, layout, runs, name, fitted).warnings)
    except ConvergenceError as error:
        raise ConvergenceError(f"{study.source}: {key}: {error}.") from None
    if selected.abandoned:
        terms = listed(structure.dispersion.terms[index].spell(layout) for index in selected.abandoned)
        notes.append(
            f"{name}: selection chose {terms} for the dispersion, but the joint fit has no finite solution"
            " with them, so they were left out."
        )
    return fitted, notes


def _fitted(structure: ModelStructure, layout: Layout, selected: Selected, runs: int) -> Fitted:
    joint = selected.fit
    dispersion_df = runs - len(joint.gamma) if selected.single_pass else None
    mean = _equation(structure.mean, selected.mean, joint.beta, joint.beta_covariance, runs - len(joint.beta))
    dispersion = _equation(
        structure.dispersion, selected.dispersion, joint.gamma, joint.gamma_covariance, dispersion_df
    )
    return Fitted(
        mean, dispersion, _selection(structure, layout, selected) if structure.selects else None, joint.exact
    )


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


def _selection(structure: ModelStructure, layout: Layout, selected: Selected) -> SelectionRecord:
    steps, current = [], list[str]()
    for step in selected.steps:
        submodel = structure.mean if step.model == "mean" else structure.dispersion
        if not submodel.is_selected:
            continue
        names = [submodel.terms[index].spell(layout) for index in step.terms]
        tried = current + names if step.action == "add" else names
        current = tried if step.accepted else current
        numbers = {
            key: getattr(step, key) for key in ("criterion", "r_squared", "deviance", "statistic", "p_value")
        }
        steps.append(
            StepRecord(
                iteration=step.iteration,
                model=step.model,
                action=step.action,
                term=names[0] if step.action == "add" else None,
                terms=tried,
                accepted=bool(step.accepted),
                **{
                    key: float(v) if v is not None and math.isfinite(v) else None
                    for key, v in numbers.items()
                },
            )
        )
    return SelectionRecord(
        method=structure.method,
        mean_criterion=None if structure.method == "auto" else structure.options.mean_criterion,
        dispersion_criterion=None if structure.method == "auto" else structure.options.dispersion_criterion,
        iteration=selected.iteration,
        steps=steps,
        shrinkage=_shrinkage(structure, layout, selected, selected.averaging) if selected.averaging else None,
    )


def _shrinkage(
    structure: ModelStructure, layout: Layout, selected: Selected, averaging: Averaging
) -> ShrinkageRecord:
    likely = sorted(averaging.active.items(), key=lambda item: -round(item[1], 9))
    shrunk = averaging.shrunk
    used = None if shrunk is None else 0.0 if selected.dispersion == (0,) else shrunk.used
    return ShrinkageRecord(
        candidates=averaging.candidates,
        mean_effective_df=averaging.mean_df,
        inclusion={
            structure.mean.terms[i].spell(layout): chance
            for i, chance in likely
            if chance >= 0.1 or i in selected.mean
        },
        shrinkage=None if used is None else 1 - used / max(averaging.dispersion_df, 1),
        dispersion_effective_df=used,
        prior_sd=dict(zip(GROUPS, shrunk.widths.tolist(), strict=True)) if shrunk else None,
        probability_constant=shrunk.constant_chance if shrunk else None,
    )
