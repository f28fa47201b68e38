"""The check for gross outliers: runs that are far from what the other runs suggest.

A plain regression names the suspects, but cannot tell a slip from a steep or a noisy part of the region. So
`auto` is fitted without them, and judges each by its predictive SD. That fit is made only if there is a
suspect. Every run stays in the model's own fit.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import ConvergenceError, InputError
from robustmix.jmmd import inference
from robustmix.jmmd.failures import FitError
from robustmix.jmmd.glm import Sample
from robustmix.jmmd.inference import Outlier
from robustmix.jmmd.joint import LinearPredictor
from robustmix.jmmd.outliers import SUSPECT, gross_limit, suspects
from robustmix.model.equations import Fitted
from robustmix.model.left_out import CrossValidation
from robustmix.model.structure import ModelStructure
from robustmix.results.diagnostics import OutlierCheck
from robustmix.study import terms as vocabulary
from robustmix.study.layout import Layout
from robustmix.study.study import Study
from robustmix.study.terms import Term

_RUNS_PER_TERM = 2  # of a design that is searched. With more terms, a subset can fit wild runs too.
_MOST_CELLS = 5_000_000  # runs × terms of such a design
_MOST_REFITS = 3
_MOST_JUDGES = 2_000  # runs in a refit. More would sharpen no distance of 8 SDs.
_FURTHEST = 1000.0  # SDs, where the other runs fit exactly
_RANGES_AWAY = 3  # of the other results: further than any blending effect takes a blend


def check_for_outliers(
    study: Study, name: str, experiment: CrossValidation
) -> tuple[OutlierCheck, list[Outlier]]:
    """How the check ended, and the outliers in the order of the runs."""
    fitted = experiment.fitted
    coded = experiment.coded
    layout = experiment.structure.layout
    sample = Sample(experiment.y, fitted.family, experiment.trials)
    plain = LinearPredictor(vocabulary.columns(main_effects(layout), coded), np.zeros(len(coded)))
    own = fitted.mean.linear_predictor(coded)
    # A flexible mean can bend to an outlier and hide it, so the main effects alone are tried as well.
    outcome, furthest = _furthest_run(sample, (own, plain))
    if outcome == "too_few_runs":
        return outcome, []

    designs = [plain.design, *_richer_designs(layout, coded, fitted.mean.terms)]
    suspected = suspects(sample, designs, either_scale=experiment.chooses_family)
    if fitted.doubt is not None:
        # The mean may be more than its terms, so a miss of theirs is only a suspicion.
        suspected[[outlier.run for outlier in furthest]] = True
        furthest = []
        outcome = "passed" if outcome == "found" else outcome
    if suspected.sum() <= len(furthest):
        return outcome, furthest
    try:
        wild = _confirmed(_under_auto(study, name, experiment), suspected)
    except (InputError, ConvergenceError, FitError):
        return ("found" if furthest else "failed"), furthest
    return ("found", wild) if len(wild) > len(furthest) else (outcome, furthest)


def main_effects(layout: Layout) -> tuple[Term, ...]:
    # The first process term is the constant, which the linear blending terms hold already.
    return (*vocabulary.scheffe(layout, "linear"), *vocabulary.process_terms(layout, "linear")[1:])


def _furthest_run(sample: Sample, means: Iterable[LinearPredictor]) -> tuple[OutlierCheck, list[Outlier]]:
    """Look for one gross outlier under each mean in turn. The check passes only if no fit failed."""
    outcome: OutlierCheck = "too_few_runs"
    for mean in means:
        if not inference.can_check_for_outlier(len(sample.y), mean):
            continue
        try:
            outlier = inference.gross_outlier(sample, mean)
        except FitError:
            outcome = "failed"
            continue
        if outlier is not None:
            return "found", [outlier]
        if outcome != "failed":
            outcome = "passed"
    return outcome, []


def _richer_designs(layout: Layout, coded: Array, own: tuple[Term, ...]) -> list[Array]:
    """Those with curvature, with each component's own slopes, with both, and the model's own."""
    linear = vocabulary.scheffe(layout, "linear")
    others = [term for term in main_effects(layout) if term not in linear]
    most = min(len(coded) // _RUNS_PER_TERM, _MOST_CELLS // len(coded))
    pairs = slopes = []
    if math.comb(len(linear), 2) <= most:
        pairs = [term for term in vocabulary.scheffe(layout, "quadratic") if term.degree == 2]
    if len(linear) * len(others) <= most:
        slopes = [blend * other for blend in linear for other in others]
    plain = {*linear, *others, *vocabulary.block_terms(layout)}
    seen = [{*linear, *others}]
    for extra in ([], pairs, slopes, [*pairs, *slopes], own):
        terms = plain | set(extra)
        if terms not in seen and len(terms) <= most:
            seen.append(terms)
    return [vocabulary.columns(sorted(terms), coded) for terms in seen[1:]]


def _under_auto(study: Study, name: str, experiment: CrossValidation) -> CrossValidation:
    """The same runs, with every term open. Listed terms that miss a real effect would blame the runs."""
    opened = study.changed(
        {("selection",): None, ("response", name, "mean"): None, ("response", name, "dispersion"): None}
    )
    structure = ModelStructure.of(opened, experiment.structure.layout, name)
    return replace(experiment, structure=structure)


def _confirmed(experiment: CrossValidation, suspected: Array) -> list[Outlier]:
    """The suspects that are grossly far from a fit to the other runs."""
    runs = len(suspected)
    for _ in range(_MOST_REFITS):
        left_out = suspected
        judges = experiment.thinned(~left_out, _MOST_JUDGES)
        refit = experiment.refit(judges)
        sds = np.zeros(runs)
        sds[left_out] = _predictive_distances(experiment, refit, left_out)
        # Only the cleared go back in. One that is nearly gross would bend the fit, and clear the rest.
        suspected = np.abs(sds) > SUSPECT
        suspected &= ~_are_real_effects(experiment, np.sign(sds) * suspected)
        if not suspected.any():
            return []
        if np.array_equal(suspected, left_out):
            break
    sds = np.abs(sds) * suspected
    used_df = len(refit.mean.terms) if refit.leverages is None else refit.leverages.sum()
    limit = gross_limit(runs, int(left_out.sum()), judges.sum() - used_df)
    if np.median(sds[left_out]) > limit:
        limit = inference.GROSS  # the group is beyond chance, so each member need only be far
    return [Outlier(run, min(sds[run], _FURTHEST)) for run in np.flatnonzero(sds > limit).tolist()]


def _predictive_distances(experiment: CrossValidation, refit: Fitted, left_out: Array) -> Array:
    """sign(y − μ)·√(d/(φ·(1 + w·Var η))) at these runs, where w is the working weight."""
    coded = experiment.coded[left_out]
    y = experiment.y[left_out]
    sample = Sample(y, refit.family, experiment.trials[left_out])
    eta = refit.mean(coded)
    doubt = refit.mean_doubt
    assert doubt is not None
    with np.errstate(all="ignore"):
        mu = refit.family.link.inverse(eta)
        every_phi = np.exp(refit.dispersion(experiment.coded))
        # A dispersion is much less sure than a mean, so no run is held to a φ below the average.
        phi = np.maximum(every_phi[left_out], every_phi[~left_out].mean())
        if refit.family.name in ("poisson", "binomial"):
            phi = np.maximum(phi, 1)  # trimming must not make counts look steadier than counts can be
        inflation = 1 + sample.working_weights(eta, phi) * doubt.variance(coded)
        deviances = sample.deviances(mu)
        # The others may favour a log scale, on which a result of zero or less has no deviance.
        pearson = sample.trials * (y - mu) ** 2 / refit.family.variance(mu)
        squares = np.where(np.isfinite(deviances), deviances, pearson)
        distances = np.sign(y - mu) * np.sqrt(squares / (phi * inflation))
    # The others suggest nothing where they give no valid mean.
    return np.where(refit.family.valid(eta, mu), np.nan_to_num(distances), 0.0)


def _are_real_effects(experiment: CrossValidation, sides: Array) -> Array:
    """Which far runs bear each other out. `sides` is 1 or −1 for a far run, and 0 for the others.

    Where every run of a repeated blend is far, and on the same side, the blend itself differs. So does a
    level of another variable, such as a centre point, or the absence of a component. That is no excuse if the
    results are one number, as a code for a missing result is, or are out of all proportion.
    """
    layout = experiment.structure.layout
    groupings = [experiment.blends, *(experiment.coded[:, : layout.size] > 0).T.astype(int)]
    for slot in range(layout.size, len(layout.slots)):
        groupings.append(np.unique(experiment.coded[:, slot].round(9), return_inverse=True)[1])
    return np.any([_in_unanimous_group(experiment.y, groups, sides) for groups in groupings], axis=0)


def _in_unanimous_group(y: Array, groups: Array, sides: Array) -> Array:
    counts = np.bincount(groups)
    is_unanimous = (counts > 1) & (np.abs(np.bincount(groups, sides)) == counts)
    lowest = np.full(len(counts), np.inf)
    highest = np.full(len(counts), -np.inf)
    np.minimum.at(lowest, groups, y)
    np.maximum.at(highest, groups, y)
    others = y[sides == 0]
    reach = _RANGES_AWAY * np.ptp(others)
    is_plausible = (lowest < highest) & (lowest < others.max() + reach) & (highest > others.min() - reach)
    return (is_unanimous & is_plausible)[groups]
