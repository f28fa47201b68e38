"""Forward selection of both models in turn: the paper's Algorithms 2 and 3."""

from dataclasses import dataclass, replace

import numpy as np

from robustmix.arrays import Array
from robustmix.jmmd import glm
from robustmix.jmmd.criteria import StepwiseOptions, improves
from robustmix.jmmd.failures import FitError
from robustmix.jmmd.glm import Sample
from robustmix.jmmd.joint import JointFit, fit_joint
from robustmix.jmmd.scans import DispersionScan, LinearScan, MeanScan, Pool, Scan, Trial
from robustmix.jmmd.selection import Selected, Side, Step

MAX_ROUNDS = 20


@dataclass(frozen=True)
class _Round:
    """An iteration's models, and the fit of the mean whose residuals its dispersion model was fitted to."""

    number: int
    mean: Trial
    dispersion: tuple[int, ...]
    phi: Array
    value: float
    previous: Trial | None = None


def select(sample: Sample, mean: Pool, dispersion: Pool, options: StepwiseOptions) -> Selected:
    """Algorithm 2, then the final fit."""
    return _Search(sample, mean, dispersion, options).run()


class _Search:
    def __init__(self, sample: Sample, mean: Pool, dispersion: Pool, options: StepwiseOptions) -> None:
        self.sample, self.mean, self.dispersion, self.options = sample, mean, dispersion, options
        self.steps: list[Step] = []

    def run(self) -> Selected:
        pool, conventions = self.dispersion, self.options.conventions
        plain = ((pool.constant,) if pool.linear else ()) + pool.forced
        best = self._round(1, plain, self._first_phi(), None)
        latest = plain
        for number in range(2, MAX_ROUNDS + 1):
            if best.mean.deviance == 0 or not plain:
                break
            divisor = best.phi if conventions.divide_by_previous else 1.0
            found = self._forward(self._dispersion_scan(best.mean, divisor), number, "dispersion")
            if found is None:
                break
            latest = found.terms
            new = self._round(number, found.terms, np.exp(found.predictor), best.mean)
            if not improves(self.options.mean_criterion, new.value, best.value):
                break
            best = new
        if conventions.converge:
            return self._converged(best, latest)
        return self._single_pass(best) or self._converged(best, best.dispersion)

    def _first_phi(self) -> Array:
        phi = np.exp(self.dispersion.offset)
        if self.options.conventions.divide_by_previous or not (
            self.dispersion.linear or self.dispersion.forced
        ):
            return phi
        terms = self.mean.linear + self.mean.forced
        fit = glm.fit_mean(self.sample, self.mean.design(terms), self.mean.offset, phi)
        return phi * (fit.deviances.sum() / (len(phi) - len(terms)) or 1.0)

    def _round(self, number: int, dispersion: tuple[int, ...], phi: Array, previous: Trial | None) -> _Round:
        kind = LinearScan if self.sample.family.is_linear else MeanScan
        scan = kind(self.sample, self.mean, phi, len(dispersion), self.options)
        mean = self._forward(scan, number, "mean")
        assert mean is not None
        return _Round(number, mean, dispersion, phi, scan.value(mean, scan.criterion), previous)

    def _dispersion_scan(self, mean: Trial, divisor: Array | float) -> DispersionScan:
        assert mean.leverages is not None
        deviances = self.sample.deviances(self.sample.family.link.inverse(mean.predictor))
        response = glm.adjusted(deviances, mean.leverages) / divisor
        return DispersionScan(self.dispersion, response, mean.leverages, self.options)

    def _forward(self, scan: Scan, number: int, side: Side) -> Trial | None:
        """Algorithm 3."""
        pool = scan.pool
        current = self._initial(scan, number, side)
        if current is None:
            return None
        value = scan.value(current, scan.criterion)
        row = (value, scan.value(current, "r2"), current.deviance)
        self.steps.append(Step(number, side, "start", current.terms, *row))
        left = list(pool.candidates)
        while left and len(current.terms) < scan.most and current.deviance > 0:
            present = {*current.terms, *pool.linear}
            eligible = [c for c in left if pool.parents[c] <= present] if pool.parents else left
            trial = scan.best(current, np.array(eligible, dtype=np.intp))
            if trial is None:
                break
            statistic, p_value = scan.test(current, trial)
            new, significant = scan.value(trial, scan.criterion), p_value < self.options.alpha
            row = (new, scan.value(trial, "r2"), trial.deviance)
            self.steps.append(
                Step(number, side, "add", trial.terms[-1:], *row, statistic, p_value, significant)
            )
            if significant:
                current = trial
            if not (significant and improves(scan.criterion, new, value)):
                break
            value = new
            left.remove(trial.terms[-1])
        return current

    def _initial(self, scan: Scan, number: int, side: Side) -> Trial | None:
        """The constant, or the linear blending terms if their coefficients differ."""
        pool = scan.pool
        if not pool.linear:
            return scan.start(pool.forced)
        terms = pool.linear + pool.forced
        room = side == "mean" or len(terms) <= scan.most
        if not self.options.initial_test and room and (linear := scan.start(terms)):
            return linear
        constant = scan.start((pool.constant, *pool.forced))
        linear = scan.start(terms) if room else None
        if constant is None or linear is None:
            return constant
        statistic, p_value = scan.test(constant, linear)
        differ = p_value < self.options.alpha
        self.steps.append(
            Step(number, side, "initial_test", pool.linear, None, None, None, statistic, p_value, differ)
        )
        return linear if differ else constant

    def _converged(self, best: _Round, chosen: tuple[int, ...]) -> Selected:
        """Algorithm 1. A selected dispersion model with no finite fit gives up its latest terms."""
        pool, terms = self.dispersion, chosen
        mean = self.mean.part(best.mean.terms)
        while True:
            try:
                fit = fit_joint(self.sample, mean, pool.part(terms), reml=self.options.reml)
            except FitError:
                if not pool.linear or terms == (pool.constant, *pool.forced):
                    raise
                terms = terms[:-1] if terms[-1] in pool.candidates else (pool.constant, *pool.forced)
            else:
                abandoned = tuple(term for term in chosen if term not in terms)
                return Selected(best.mean.terms, terms, fit, tuple(self.steps), best.number, abandoned)

    def _single_pass(self, best: _Round) -> Selected | None:
        """The accepted iteration's own estimates, on the undivided d*, with Pearson-scaled errors."""
        if best.previous is None:
            return None
        scan = self._dispersion_scan(best.previous, 1.0)
        if best.number > 2:
            refit = scan.start(best.dispersion)
            if refit is None:
                return None
            best = replace(best, phi=np.exp(refit.predictor))
        sample, phi = self.sample, best.phi
        design, u = self.mean.design(best.mean.terms), self.dispersion.design(best.dispersion)
        mean = glm.fit_mean(sample, design, self.mean.offset, phi, best.mean.predictor)
        pearson = ((sample.y - mean.mu) ** 2 * sample.trials / (phi * sample.family.variance(mean.mu))).sum()
        spread = scan.informative @ (scan.response / phi - 1) ** 2 / max(scan.runs - u.shape[1], 1)
        fit = JointFit(
            glm.coefficients(design, mean.eta - self.mean.offset),
            glm.coefficients(u, np.log(phi)),
            glm.covariance(mean.r) * pearson / (len(phi) - design.shape[1]),
            glm.covariance(np.linalg.qr(u * scan.informative[:, None])[1]) * spread,
            mean,
            np.log(phi),
        )
        return Selected(
            best.mean.terms, best.dispersion, fit, tuple(self.steps), best.number, single_pass=True
        )
