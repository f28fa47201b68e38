"""Forward selection of both models in turn: the paper's Algorithms 2 and 3 (its section 3.2).

docs/method.md lists where this departs from the paper's text, and why.
"""

from dataclasses import dataclass

import numpy as np

from robustmix.arrays import Array
from robustmix.jmmd import glm
from robustmix.jmmd.criteria import StepwiseOptions, improves
from robustmix.jmmd.failures import FitError
from robustmix.jmmd.glm import Sample
from robustmix.jmmd.joint import JointFit, fit_joint
from robustmix.jmmd.mean_scans import LinearScan, MeanScan
from robustmix.jmmd.scans import DispersionScan, Pool, Scan, ScanFit
from robustmix.jmmd.selection import Selected, Side, Step

MAX_ITERATIONS = 20


@dataclass(frozen=True)
class _Problem:
    """What stays fixed in a selection."""

    sample: Sample
    mean: Pool
    dispersion: Pool
    options: StepwiseOptions


@dataclass(frozen=True)
class _Iteration:
    """One iteration of Algorithm 2: a dispersion model, and the mean selected under it.

    Attributes
    ----------
    criterion
        The mean's, by which iterations are compared.
    previous_mean
        The mean to whose residuals the dispersion was fitted. The first iteration has none.
    """

    number: int
    dispersion_terms: tuple[int, ...]
    phi: Array
    mean: ScanFit
    criterion: float
    previous_mean: ScanFit | None


@dataclass(frozen=True)
class _Search:
    """Where Algorithm 2 stopped.

    Attributes
    ----------
    accepted
        The last iteration that improved the mean's criterion.
    latest_dispersion_terms
        The dispersion model found last, even if its iteration was not accepted.
    steps
        Those of every iteration.
    """

    accepted: _Iteration
    latest_dispersion_terms: tuple[int, ...]
    steps: tuple[Step, ...]


def select_stepwise(sample: Sample, mean: Pool, dispersion: Pool, options: StepwiseOptions) -> Selected:
    """Algorithm 2, then the final fit."""
    problem = _Problem(sample, mean, dispersion, options)
    search = _alternate(problem)
    if options.conventions.converge:
        # An unweighted R̃²m can hardly rise under weights, so the accepted iteration's own dispersion
        # model would nearly always be the constant.
        return _converged_fit(problem, search, search.latest_dispersion_terms)
    single_pass = _single_pass_fit(problem, search)
    if single_pass is not None:
        return single_pass
    return _converged_fit(problem, search, search.accepted.dispersion_terms)


def _alternate(problem: _Problem) -> _Search:
    """Algorithm 2: select each model under the other, until the mean's criterion stops improving."""
    options = problem.options
    null_model = problem.dispersion.null_model
    accepted, steps = _select_mean(problem, 1, null_model, _starting_phi(problem), None)
    latest_terms = null_model
    for number in range(2, MAX_ITERATIONS + 1):
        # An exact mean leaves nothing to fit a dispersion to, and a known dispersion has no terms to fit.
        if accepted.mean.deviance == 0 or not null_model:
            break
        divisor = accepted.phi if options.conventions.divide_by_previous else 1.0
        scan = _dispersion_scan(problem, accepted.mean, divisor)
        dispersion, dispersion_steps = _forward(scan, options, number, "dispersion")
        steps += dispersion_steps
        if dispersion is None:
            break
        latest_terms = dispersion.terms
        phi = np.exp(dispersion.predictor)
        iteration, mean_steps = _select_mean(problem, number, dispersion.terms, phi, accepted.mean)
        steps += mean_steps
        if not improves(options.mean_criterion, iteration.criterion, accepted.criterion):
            break
        accepted = iteration
    return _Search(accepted, latest_terms, tuple(steps))


def _starting_phi(problem: _Problem) -> Array:
    """The first iteration's φ: the known one, or else a constant.

    The paper's printed numbers start from 1. Otherwise the constant is the linear model's mean deviance,
    so that the first iteration's criterion is on the same scale as the later ones'.
    """
    phi = np.exp(problem.dispersion.offset)
    is_known = not problem.dispersion.null_model
    if is_known or problem.options.conventions.divide_by_previous:
        return phi
    terms = problem.mean.linear_model
    fit = glm.fit_mean(problem.sample, problem.mean.design(terms), problem.mean.offset, phi)
    mean_deviance = fit.deviances.sum() / (len(phi) - len(terms))
    return phi * (mean_deviance or 1.0)  # an exact fit must not give infinite weights


def _select_mean(
    problem: _Problem,
    number: int,
    dispersion_terms: tuple[int, ...],
    phi: Array,
    previous_mean: ScanFit | None,
) -> tuple[_Iteration, list[Step]]:
    scan_class = LinearScan if problem.sample.family.is_linear else MeanScan
    scan = scan_class(problem.sample, problem.mean, phi, len(dispersion_terms), problem.options)
    mean, steps = _forward(scan, problem.options, number, "mean")
    assert mean is not None  # a mean with no fit raises instead
    criterion = scan.criterion_value(mean, scan.criterion)
    return _Iteration(number, dispersion_terms, phi, mean, criterion, previous_mean), steps


def _dispersion_scan(problem: _Problem, mean: ScanFit, divisor: Array | float) -> DispersionScan:
    """The scan for this mean's d*, over `divisor`."""
    assert mean.leverages is not None
    mu = problem.sample.family.link.inverse(mean.predictor)
    response = glm.adjust_for_leverage(problem.sample.deviances(mu), mean.leverages) / divisor
    return DispersionScan(problem.dispersion, response, mean.leverages, problem.options)


def _forward(
    scan: Scan, options: StepwiseOptions, iteration: int, side: Side
) -> tuple[ScanFit | None, list[Step]]:
    """Algorithm 3: add the best candidate while it is significant and improves the criterion."""
    current, steps = _starting_model(scan, options, iteration, side)
    if current is None:
        return None, steps
    criterion = scan.criterion_value(current, scan.criterion)
    steps.append(
        Step(
            iteration,
            side,
            "start",
            current.terms,
            criterion=criterion,
            r_squared=scan.criterion_value(current, "r2"),
            deviance=current.deviance,
        )
    )
    remaining = list(scan.pool.candidates)
    while remaining and len(current.terms) < scan.max_terms and current.deviance > 0:
        larger = scan.best_addition(current, _eligible(scan.pool, current.terms, remaining))
        if larger is None:
            break
        added = larger.terms[-1]
        statistic, p_value = scan.test(current, larger)
        is_significant = p_value < options.alpha
        new_criterion = scan.criterion_value(larger, scan.criterion)
        steps.append(
            Step(
                iteration,
                side,
                "add",
                (added,),
                criterion=new_criterion,
                r_squared=scan.criterion_value(larger, "r2"),
                deviance=larger.deviance,
                statistic=statistic,
                p_value=p_value,
                accepted=is_significant,
            )
        )
        if not is_significant:
            break
        # A significant term stays even if the criterion is no better, but is then the last (step 6).
        current = larger
        if not improves(scan.criterion, new_criterion, criterion):
            break
        criterion = new_criterion
        remaining.remove(added)
    return current, steps


def _eligible(pool: Pool, terms: tuple[int, ...], remaining: list[int]) -> Array:
    """The remaining candidates, less those that hierarchy still holds back."""
    if pool.parents:
        # The linear terms count as present even where the constant stands for them.
        present = {*terms, *pool.linear}
        remaining = [term for term in remaining if pool.parents[term] <= present]
    return np.array(remaining, dtype=np.intp)


def _starting_model(
    scan: Scan, options: StepwiseOptions, iteration: int, side: Side
) -> tuple[ScanFit | None, list[Step]]:
    """Step 1 of Algorithm 3: the constant, or the linear blending terms if their coefficients differ."""
    pool = scan.pool
    if not pool.is_selected:
        return scan.start(pool.forced), []
    # The caller has checked that the runs can estimate the mean's linear terms.
    linear_has_room = side == "mean" or len(pool.linear_model) <= scan.max_terms
    if linear_has_room and not options.initial_test:
        linear = scan.start(pool.linear_model)
        if linear is not None:
            return linear, []
    constant = scan.start(pool.null_model)
    linear = scan.start(pool.linear_model) if linear_has_room else None
    if constant is None or linear is None:
        return constant, []
    statistic, p_value = scan.test(constant, linear)
    differ = p_value < options.alpha
    test = Step(
        iteration, side, "initial_test", pool.linear, statistic=statistic, p_value=p_value, accepted=differ
    )
    chosen = linear if differ else constant
    return chosen, [test]


def _converged_fit(problem: _Problem, search: _Search, dispersion_terms: tuple[int, ...]) -> Selected:
    """Algorithm 1. A selected dispersion model with no finite fit gives up its latest terms."""
    pool = problem.dispersion
    mean_terms = search.accepted.mean.terms
    mean = problem.mean.linear_predictor(mean_terms)
    terms = dispersion_terms
    while True:
        try:
            fit = fit_joint(problem.sample, mean, pool.linear_predictor(terms), reml=problem.options.reml)
            break
        except FitError:
            # Any cause counts: extreme weights can also keep the mean from converging.
            if not pool.is_selected or terms == pool.null_model:
                raise
        # The linear terms go together, once no candidate is left.
        terms = terms[:-1] if terms[-1] in pool.candidates else pool.null_model
    abandoned = tuple(term for term in dispersion_terms if term not in terms)
    return Selected(mean_terms, terms, fit, search.steps, search.accepted.number, abandoned)


def _single_pass_fit(problem: _Problem, search: _Search) -> Selected | None:
    """The accepted iteration's own estimates, as the paper prints them, or None if it has none.

    Each covariance is scaled by its model's Pearson statistic over its residual degrees of freedom:

        Cov(β) = (XᵀWX)⁻¹ · Σ trials·(y − μ)²/(φ·V(μ)) / (n − p)
        Cov(γ) = (UᵀU)⁻¹ · Σ (d*/φ − 1)² / (n − q), over the runs of leverage below 1
    """
    accepted = search.accepted
    if accepted.previous_mean is None:
        return None
    scan = _dispersion_scan(problem, accepted.previous_mean, divisor=1.0)
    phi = accepted.phi
    if accepted.number > 2:
        # From here on, d* was divided by a fitted φ. Refitting puts φ back in the response's units.
        refit = scan.start(accepted.dispersion_terms)
        if refit is None:
            return None
        phi = np.exp(refit.predictor)

    sample = problem.sample
    mean_design = problem.mean.design(accepted.mean.terms)
    mean = glm.fit_mean(sample, mean_design, problem.mean.offset, phi, accepted.mean.predictor)
    mean_pearson = ((sample.y - mean.mu) ** 2 * sample.trials / (phi * sample.family.variance(mean.mu))).sum()
    mean_residual_df = len(phi) - mean_design.shape[1]

    dispersion_design = problem.dispersion.design(accepted.dispersion_terms)
    dispersion_pearson = scan.informative @ (scan.response / phi - 1) ** 2
    dispersion_residual_df = max(scan.runs - dispersion_design.shape[1], 1)
    _, dispersion_r = np.linalg.qr(dispersion_design * scan.informative[:, None])

    fit = JointFit(
        beta=glm.least_squares(mean_design, mean.eta - problem.mean.offset),
        gamma=glm.least_squares(dispersion_design, np.log(phi)),
        beta_covariance=glm.covariance(mean.r) * mean_pearson / mean_residual_df,
        gamma_covariance=glm.covariance(dispersion_r) * (dispersion_pearson / dispersion_residual_df),
        mean=mean,
        log_phi=np.log(phi),
    )
    return Selected(
        accepted.mean.terms, accepted.dispersion_terms, fit, search.steps, accepted.number, single_pass=True
    )
