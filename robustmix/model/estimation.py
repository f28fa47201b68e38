"""From one response's runs to its equations."""

from dataclasses import replace

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import ConvergenceError
from robustmix.jmmd.auto import auto_posteriors
from robustmix.jmmd.glm import Sample
from robustmix.jmmd.selection import Selected
from robustmix.model.equations import Equation, Fitted
from robustmix.model.selection import term_selection
from robustmix.model.structure import ModelStructure
from robustmix.model.submodel import Submodel
from robustmix.moments.correction import Doubt
from robustmix.study.terms import CONSTANT


def estimate(structure: ModelStructure, coded: Array, y: Array, trials: Array) -> Fitted:
    """Select and fit both models, as the study asks.

    Raises
    ------
    InputError
        If these runs cannot estimate the terms that must be in.
    ConvergenceError
        If either model has no finite solution.
    """
    sample = Sample(y, structure.family, trials)
    pools = structure.pools(coded)
    structure.check(*pools)
    selected = structure.estimate(sample, *pools)
    fitted = _fitted(structure, selected, len(coded))
    if structure.method != "auto" or not structure.mean.is_selected or fitted.exact:
        return fitted
    posteriors = auto_posteriors(sample, *pools)
    assert posteriors is not None
    terms = tuple(structure.mean.terms[index] for index in posteriors[0].columns)
    return replace(
        fitted,
        mean=replace(fitted.mean, is_posterior=True),
        doubt=Doubt(terms, posteriors[0].root, (CONSTANT,), (0.0,)),
        leverages=selected.fit.mean.leverages,
    )


def given(submodel: Submodel) -> Equation:
    return Equation(submodel.terms, np.array(submodel.known))


def _fitted(structure: ModelStructure, selected: Selected, runs: int) -> Fitted:
    joint = selected.fit
    # The paper's single pass fits the dispersion as a GLM of its own, with t tests. A converged fit has z.
    dispersion_df = runs - len(joint.gamma) if selected.single_pass else None
    mean = _equation(structure.mean, selected.mean, joint.beta, joint.beta_covariance, runs - len(joint.beta))
    dispersion = _equation(
        structure.dispersion, selected.dispersion, joint.gamma, joint.gamma_covariance, dispersion_df
    )
    selection = term_selection(structure, selected) if structure.selects else None
    abandoned = tuple(structure.dispersion.terms[index] for index in selected.abandoned)
    return Fitted(mean, dispersion, structure.family, selection, joint.exact, abandoned=abandoned)


def _equation(
    submodel: Submodel, chosen: tuple[int, ...], estimates: Array, covariance: Array, df: int | None
) -> Equation:
    if submodel.known is not None:
        return given(submodel)
    if not (np.isfinite(estimates).all() and np.isfinite(covariance).all()):
        raise ConvergenceError("the estimates overflow. Give the response in units nearer to 1")
    return Equation(tuple(submodel.terms[index] for index in chosen), estimates, covariance, df)
