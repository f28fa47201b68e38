"""The runs that most reduce the expected loss of the recommended blend.

Truths drawn from the fitted models show where the optimum may be. The loss of not knowing the truth has two
parts: the error in the mean at those blends, over the noise; and the regret of choosing the wrong one among
them. To first order both are quadratic in the coefficients' errors, so a run's worth follows from how it
would shrink their covariance: the mean's by its weight 1/(φV), and the dispersion's by (1 - h)/2.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from robustmix.arrays import Array
from robustmix.errors import InputError
from robustmix.jmmd.glm import Sample
from robustmix.model.failures import errors_at
from robustmix.model.model import Model
from robustmix.model.posterior_predictive import PosteriorPredictive, posterior_predictive
from robustmix.moments.surface import ORDERS, Template
from robustmix.moments.variation import Variation
from robustmix.optimization.analysis.quick import quick_optimum
from robustmix.optimization.formulation import formulate
from robustmix.optimization.goals import OutOfSpec, Variance
from robustmix.optimization.problem import Problem
from robustmix.optimization.solvers.dosing_steps import unstepped
from robustmix.planning import blends
from robustmix.planning.problem import DesignProblem
from robustmix.study.region import TOLERANCE, Rule
from robustmix.study.terms import columns

TRUTHS = 32
OWN_SHARE = 0.3  # of the attention that goes to the blend recommended today
MISFIT_SD, MISFIT_REACH = (
    0.7,
    0.35,
)  # of what no polynomial holds: in residual SDs, and in the region's widths
_NOISE_DRAWS = 12
_MOST_OTHERS = 400


@dataclass
class _Unknown:
    """Some coefficients in units of their own uncertainty, with a loss of trace(covariance·loss).

    A row of `signals` is what a run at a candidate observes of them, in units of its own noise.
    """

    signals: Array
    loss: Array

    def after(self, chosen: list[int], weights: Array | None = None) -> Array:
        seen = self.signals[chosen] * (1.0 if weights is None else np.sqrt(weights[chosen])[:, None])
        return np.eye(len(self.loss)) - seen.T @ np.linalg.solve(np.eye(len(chosen)) + seen @ seen.T, seen)

    def gains(self, covariance: Array, weights: Array | float = 1.0) -> tuple[Array, Array]:
        """How much loss each candidate would remove, and its variance over that of its noise."""
        moved = self.signals @ covariance
        variance = np.vecdot(moved, self.signals)
        return weights * np.vecdot(moved @ self.loss, moved) / (1 + weights * variance), variance


def surer_runs(
    model: Model, design_problem: DesignProblem, others: Array, runs: int, rng: np.random.Generator
) -> tuple[Array, float]:
    """The runs, and the share of the loss that they are expected to remove."""
    question = formulate(model, model.study)
    problem, names = unstepped(question.problem), list(model.study.response)
    predictives, templates = [], []
    for name in names:
        with errors_at(model.study, f"response.{name}"):
            predictives.append(predictive := posterior_predictive(model, name))
            templates.append(model.template(name, predictive.mean_terms, predictive.dispersion_terms))
    own = quick_optimum(question, problem, [], starts=None)
    if own is None:
        raise InputError(
            "the model has no finite moments in the region, so no runs can be aimed at its optimum."
        )
    truths = [
        replace(
            problem,
            surfaces=tuple(
                replace(t.bind(*w.draw_coefficients(rng)), order=ORDERS[1])
                for t, w in zip(templates, predictives, strict=True)
            ),
        )
        for _ in range(TRUTHS)
    ]
    solved = [(truth, quick_optimum(question, truth, [own.point], starts=2)) for truth in truths]
    drawn = [(truth, optimum.point) for truth, optimum in solved if optimum is not None]
    optima = np.array([own.point, *(point for _, point in drawn)])
    shares = np.array([OWN_SHARE, *[(1 - OWN_SHARE) / max(len(drawn), 1)] * len(drawn)])
    points = _candidates(design_problem, optima, others, rng)
    used = {
        index
        for measure, index in (*problem.goal.measures, *((x.measure, x.response) for x in problem.limits))
        if measure != "cost"
    }
    pairs = []
    for index in sorted(used) or range(len(names)):
        if not model.fitted[names[index]].exact:
            is_spread = isinstance(problem.goal, Variance | OutOfSpec) and problem.goal.response == index
            regret = _regret([truth for truth, _ in drawn], optima, index) if is_spread and drawn else 0.0
            pairs.append(
                _unknowns(
                    model,
                    names[index],
                    predictives[index],
                    templates[index],
                    optima,
                    shares,
                    regret,
                    points,
                    rng,
                )
            )
    if not pairs:
        raise InputError(
            "the models fit their runs exactly, so more runs have no uncertainty to reduce. Give a criterion,"
            " d or i."
        )
    return _chosen(pairs, points, runs)


def _candidates(
    design_problem: DesignProblem, optima: Array, others: Array, rng: np.random.Generator
) -> Array:
    """The plausible optima at each level of the noise, and a sample of the usual candidates."""
    layout, region = design_problem.layout, design_problem.region
    settings, noise = design_problem.settings(rng), layout.of_kind("noise")
    settings = np.unique(settings[:, noise], axis=0) if noise else np.empty((1, 0))
    settings = settings[rng.permutation(len(settings))[:27]]
    near = optima.copy()
    # Without a dosing step, amounts that a person can still read off a sheet.
    narrowest = np.ptp(others[:, : layout.size], axis=0)
    fine = Rule(
        "", "step", high=10 ** int(np.ceil(np.log10(100 / narrowest[narrowest > 0].min(initial=1)) - 1e-9))
    )
    near[:, : layout.size] = blends.weighable(
        replace(region, rules=(*region.rules, fine)), optima[:, : layout.size]
    )
    near[:, layout.size :] = near[:, layout.size :].round(2)
    near = np.unique(near[region.excess(near[:, : layout.size]) <= TOLERANCE], axis=0)
    near = np.repeat(near, len(settings), axis=0)
    near[:, noise] = np.tile(settings, (len(near) // len(settings), 1))
    return np.vstack([near, others[rng.permutation(len(others))[:_MOST_OTHERS]]])


def _regret(truths: list[Problem], optima: Array, index: int) -> float:
    """The log variance that choosing today's optimum gives away, on average, beside each truth's own."""
    logs = np.array(
        [np.log(truth.quantities(optima[[0, k]]).variances[index]) for k, truth in enumerate(truths, 1)]
    )
    return float(np.nan_to_num(np.clip(logs[:, 0] - logs[:, 1], 0, 3)).mean())


def _unknowns(
    model: Model,
    name: str,
    predictive: PosteriorPredictive,
    template: Template,
    optima: Array,
    shares: Array,
    regret: float,
    points: Array,
    rng: np.random.Generator,
) -> tuple[_Unknown, _Unknown]:
    """The mean's coefficients, with a smooth misfit beside them, and the dispersion's."""
    assert model.runs is not None
    beta, gamma, family, size = (
        predictive.mean.mean,
        predictive.dispersion.mean,
        predictive.family,
        model.layout.size,
    )
    roots = predictive.mean.root, predictive.dispersion.root

    def log_variance(mean: Array, dispersion: Array) -> Array:
        return np.log(replace(template.bind(mean, dispersion), order=ORDERS[1])(optima).variance)

    def weights(at: Array) -> Array:
        eta, phi = (
            columns(predictive.mean_terms, at) @ beta,
            np.exp(columns(predictive.dispersion_terms, at) @ gamma),
        )
        return np.nan_to_num(
            Sample(eta, family, np.full(len(at), model.trials(name))).weights(eta, phi), posinf=0
        ).clip(0)

    with np.errstate(all="ignore"):
        base = log_variance(beta, gamma)
        slopes = [
            np.array([log_variance(beta + 1e-4 * step, gamma) - base for step in roots[0].T]).reshape(
                -1, len(base)
            ),
            np.array([log_variance(beta, gamma + 1e-4 * step) - base for step in roots[1].T]).reshape(
                -1, len(base)
            ),
        ]
        slopes = [np.nan_to_num(slope * 1e4) for slope in slopes]
        contrasts = [(slope - (slope @ shares)[:, None]) * np.sqrt(shares) for slope in slopes]
        produced = Variation(model.study, model.layout).draw(rng, np.repeat(optima, _NOISE_DRAWS, axis=0))
        design = columns(predictive.mean_terms, produced)
        scale = np.nan_to_num(
            np.abs(family.link.slope(design @ beta))
            * np.repeat(np.sqrt(shares / _NOISE_DRAWS / np.exp(base)), _NOISE_DRAWS)
        )
        old = model.runs.coded[model.runs.responses[name].runs]
        root_weight, old_weight = np.sqrt(weights(points)), weights(old)
    widths = np.maximum(np.ptp(np.vstack([points, old])[:, :size], axis=0), 1e-9) * MISFIT_REACH
    at_points, at_produced = _misfit(
        points[:, :size] / widths,
        np.repeat(optima, _NOISE_DRAWS, axis=0)[:, :size] / widths,
        old[:, :size] / widths,
        old_weight,
        len(optima),
    )
    errors = np.hstack([design @ roots[0], at_produced]) * scale[:, None]
    # The regret is shared among the coefficients in proportion to how much each blurs the comparison.
    price = regret / max(sum((contrast**2).sum() for contrast in contrasts), 1e-12)
    loss = errors.T @ errors
    loss[: len(contrasts[0]), : len(contrasts[0])] += price * contrasts[0] @ contrasts[0].T
    signals = np.hstack([columns(predictive.mean_terms, points) @ roots[0], at_points]) * root_weight[:, None]
    spread = columns(predictive.dispersion_terms, points) @ roots[1] * np.sqrt(0.5)
    return _Unknown(signals, loss), _Unknown(spread, price * contrasts[1] @ contrasts[1].T)


def _misfit(points: Array, targets: Array, old: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """A smooth random function of the blend, given the runs so far, as loadings on standard normals.

    It stands for the terms that those runs could not estimate, and draws new runs to where none has been.
    """
    knots = np.unique(targets.round(2), axis=0)[:count]
    values, vectors = np.linalg.eigh(np.exp(-cdist(knots, knots, "sqeuclidean") / 2))
    basis = (
        vectors[:, values > 1e-3] / np.sqrt(values[values > 1e-3]) * MISFIT_SD / np.sqrt(np.median(weights))
    )
    new, wanted, seen = (
        np.exp(-cdist(at, knots, "sqeuclidean") / 2) @ basis for at in (points, targets, old)
    )
    root = np.linalg.inv(np.linalg.cholesky(np.eye(basis.shape[1]) + seen.T * weights @ seen)).T
    return new @ root, wanted @ root


def _chosen(pairs: list[tuple[_Unknown, _Unknown]], points: Array, runs: int) -> tuple[Array, float]:
    """One run at a time, then each run again with the others in place."""
    chosen: list[int] = []
    free = [np.ones(len(points)) for _ in pairs]
    for turn in range(runs * (2 if runs <= 60 else 1)):
        chosen, total = chosen[1:] if turn >= runs else chosen, np.zeros(len(points))
        for (mean, dispersion), shares in zip(pairs, free, strict=True):
            gains, variance = mean.gains(mean.after(chosen))
            shares[:] = 1 / (1 + variance)
            total += gains + dispersion.gains(dispersion.after(chosen, shares), shares)[0]
        chosen.append(int(total.argmax()))
    before = sum(unknown.loss.trace() for pair in pairs for unknown in pair)
    left = sum(
        np.vdot(m.after(chosen), m.loss) + np.vdot(d.after(chosen, shares), d.loss)
        for (m, d), shares in zip(pairs, free, strict=True)
    )
    return points[chosen], float(1 - left / before) if before > 0 else 0.0
