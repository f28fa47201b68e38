"""The `auto` method: average over mean models, shrink the dispersion, and condense each to a few terms."""

import math
from dataclasses import dataclass

import numpy as np

from robustmix.arrays import Array
from robustmix.jmmd import glm
from robustmix.jmmd.averaging import Posterior, average
from robustmix.jmmd.failures import Cause, FitError
from robustmix.jmmd.glm import MeanFit, Sample
from robustmix.jmmd.joint import JointFit, fit_joint
from robustmix.jmmd.newton import Batch, orthonormal
from robustmix.jmmd.scans import Pool
from robustmix.jmmd.screening import Screened, condense, screen
from robustmix.jmmd.selection import Averaging, Selected, Step
from robustmix.jmmd.shrinkage import Shrinker, Shrunk

MEAN_LOSS = 0.05  # what condensing may add to the mean's posterior variance, as a share of it
STEADINESS = 0.3  # the weight, in condensing, of keeping each effect near its own average
DISPERSION_LOSS = 0.01  # the SD in log φ that condensing may lose
CONSTANT_ABOVE = 0.65  # the posterior chance above which the dispersion is taken as constant
WIDENING = 2.5  # of the dispersion's prior variances, for the truths that a bootstrap draws
_MANY_RUNS = 1000
_MOST_ROUNDS = 10


@dataclass(frozen=True)
class NormalPosterior:
    """A normal over the coefficients of some columns: mean + root·(independent standard normals)."""

    columns: tuple[int, ...]
    mean: Array
    root: Array

    def draw(self, rng: np.random.Generator) -> Array:
        return self.mean + self.root @ rng.standard_normal(self.root.shape[1])


def select_auto(sample: Sample, mean: Pool, dispersion: Pool) -> Selected:
    return Auto(sample, mean, dispersion).selected()


class Auto:
    """The two posteriors, each fitted in turn under the other."""

    def __init__(self, sample: Sample, mean: Pool, dispersion: Pool) -> None:
        self.sample, self.pool, self.dispersion = sample, mean, dispersion
        self.kept, self.runs = mean.linear + mean.forced, len(sample.y)
        self.design, self.log_phi = mean.design(self.kept), dispersion.offset
        self.shrinker = Shrinker(dispersion) if dispersion.linear else None
        self.posterior: Posterior | None = None
        self.shrunk: Shrunk | None = None
        self.screened: Screened | None = None
        first = glm.fit_mean(sample, self.design, mean.offset, np.exp(self.log_phi))
        self.eta, self.leverages = first.eta, first.leverages
        self.exact = self.kept if first.exact else None
        if mean.candidates and self.exact is None and self.runs > len(self.kept) + 2:
            self._weigh()
            self.screened = screen(
                mean, self.kept, self.root, self.response, find_exact=sample.family.is_linear
            )
            self.exact = self.screened.exact
        if self.exact is None:
            self._alternate()

    def _alternate(self) -> None:
        dispersion_fits = 0
        for number in range(_MOST_ROUNDS):
            before = self.eta
            if self.screened and self.screened.terms:
                self._average(self.screened)
            else:
                fit = glm.fit_mean(self.sample, self.design, self.pool.offset, np.exp(self.log_phi), self.eta)
                self.eta, self.leverages = fit.eta, fit.leverages
            # Under a curved link, the residuals mean little until the mean has nearly settled.
            moved = (
                0.0
                if self.sample.family.is_linear
                else np.abs(self.eta - before).max() / self.sample.predictor_scale(before)
            )
            if moved < 0.3 or number > 3:
                self._fit_dispersion()
                dispersion_fits += 1
                if dispersion_fits > 1 and moved < 0.02:
                    return

    def _weigh(self) -> None:
        """The weighted least-squares problem at the current fit, with the kept terms projected out."""
        sample, link = self.sample, self.sample.family.link
        weights = sample.weights(self.eta, np.exp(self.log_phi))
        self.root = np.sqrt(weights / weights.mean())
        self.working = self.root * (
            self.eta - self.pool.offset + (sample.y - link.inverse(self.eta)) / link.slope(self.eta)
        )
        self.basis = orthonormal(self.design * self.root[:, None])
        self.response = self.working - self.basis @ (self.working @ self.basis)

    def _average(self, screened: Screened) -> None:
        self._weigh()
        weighted = self.pool.design(screened.terms) * (self.root[:, None] / screened.scales)
        self.columns = weighted - self.basis @ (self.basis.T @ weighted)
        noise = self.posterior.noise if self.posterior else screened.noise
        free = self.runs - len(self.kept)
        self.posterior = average(
            self.columns, self.response, free, screened.tiers, screened.counts, noise, self.posterior
        )
        spread = self.columns @ self.posterior.root.T
        self.leverages = np.minimum(
            np.vecdot(self.basis, self.basis) + np.vecdot(spread, spread) / self.posterior.noise, 1
        )
        step = self._predictor(self.columns @ self.posterior.mean) - self.eta
        if not self.sample.family.is_linear:
            # An average may fit a little worse than the model before it, but an overshoot fits far worse.
            allowed = 1.5 * self._deviance(self.eta)
            step = next(
                (step / 2**k for k in range(30) if self._deviance(self.eta + step / 2**k) <= allowed),
                0 * step,
            )
        self.eta = self.eta + step

    def _predictor(self, explained: Array) -> Array:
        return self.pool.offset + (self.working - self.response + explained) / self.root

    def _deviance(self, eta: Array) -> float:
        with np.errstate(all="ignore"):
            return float(self.sample.loss(np.exp(self.log_phi))(eta[None])[0][0])

    def _fit_dispersion(self) -> None:
        pool = self.dispersion
        self.free = np.where(self.leverages < glm.FULL_LEVERAGE, 1 - self.leverages, 0.0)
        self.deviances = self.sample.deviances(self.sample.family.link.inverse(self.eta)) * (self.free > 0)
        if not self.deviances.any():
            raise FitError(Cause.NO_RESIDUAL, "the mean leaves no residual for the dispersion")
        if self.shrinker:
            self.shrunk = self.shrinker.fit(self.deviances, self.free)
            self.log_phi = self.shrunk.expected
        elif pool.forced:
            basis = orthonormal(pool.design(pool.forced))
            level = np.full(self.runs, math.log(self.deviances.sum() / self.free.sum()))
            loss = glm.gamma_loss(glm.adjusted(self.deviances, self.leverages), self.free / 2)
            fitted, _, done = Batch(basis).fit(None, basis @ (level @ basis), loss, 1e-8)
            if not done[0]:
                raise FitError(Cause.DISPERSION_DIVERGES, "the dispersion model did not converge")
            self.log_phi = fitted[0]

    def selected(self) -> Selected:
        pool = self.dispersion
        if self.exact is not None:
            terms = ((pool.constant,) if pool.linear else ()) + pool.forced
            return Selected(
                self.exact, terms, fit_joint(self.sample, self.pool.part(self.exact), pool.part(terms))
            )
        dispersion, gamma, root = self._condensed_dispersion()
        log_phi = pool.offset + pool.design(dispersion) @ gamma
        terms, fit, steps = self._condensed_mean(np.exp(log_phi))
        beta = glm.least_squares(self.pool.design(terms), fit.eta - self.pool.offset)
        joint = JointFit(beta, gamma, glm.covariance(fit.r), root @ root.T, fit, log_phi)
        posterior, shrunk, screened = self.posterior, self.shrunk, self.screened
        report = Averaging(
            dict(zip(screened.terms, posterior.active.tolist(), strict=True))
            if screened and posterior
            else {},
            int(screened.counts.sum()) if screened else 0,
            float(self.leverages.sum()),
            shrunk,
            self.shrinker.rank if self.shrinker else 0,
        )
        return Selected(terms, dispersion, joint, tuple(steps), averaging=report)

    def _condensed_dispersion(self) -> tuple[tuple[int, ...], Array, Array]:
        """The terms, their coefficients, and a root of their covariance."""
        pool, shrunk = self.dispersion, self.shrunk
        if shrunk is None or (shrunk.constant_chance > CONSTANT_ABOVE and not pool.forced):
            terms = pool.forced if shrunk is None else (pool.constant,)
            design = pool.design(terms)
            level = (
                self.log_phi
                if shrunk is None
                else np.full(self.runs, math.log(self.deviances.sum() / self.free.sum()))
            )
            root = np.linalg.inv(np.linalg.qr(design * np.sqrt(self.free / 2)[:, None])[1])
            return terms, glm.least_squares(design, level - pool.offset), root
        kept = pool.linear + pool.forced
        basis, others = orthonormal(pool.design(kept)), pool.design(pool.candidates)
        rest, wanted = (values - basis @ (basis.T @ values) for values in (others, shrunk.expected))
        lengths = np.maximum(np.linalg.norm(others, axis=0), 1e-300)
        path = condense(rest / lengths, wanted, self.runs * DISPERSION_LOSS**2, self.runs - len(kept))
        terms = kept + tuple(sorted(pool.candidates[index] for index, _ in path))
        both = glm.least_squares(pool.design(terms), np.column_stack([shrunk.expected, shrunk.root]))
        return terms, both[:, 0], both[:, 1:]

    def _condensed_mean(self, phi: Array) -> tuple[tuple[int, ...], MeanFit, list[Step]]:
        posterior, screened, pool = self.posterior, self.screened, self.pool
        if posterior is None or screened is None:
            return self.kept, glm.fit_mean(self.sample, self.design, pool.offset, phi, self.eta), []
        seen = self.columns
        if self.runs > _MANY_RUNS:  # a square root of their cross-products says the same in far fewer rows
            values, vectors = np.linalg.eigh(seen.T @ seen)
            seen = (vectors * np.sqrt(np.maximum(values, 0))).T
        # The extra rows stand for blends and settings between the runs, where aliased terms part ways.
        columns = np.vstack([seen, math.sqrt(STEADINESS * self.runs) * self._distinct(screened)])
        wanted, budget = columns @ posterior.mean, MEAN_LOSS * posterior.noise * self.leverages.sum()
        scale = math.sqrt(self.runs)
        path = condense(columns / scale, wanted, budget, self.runs - len(self.kept) - 2, within=seen / scale)
        chosen = [index for index, _ in path]
        terms = self.kept + tuple(screened.terms[index] for index in chosen)
        steps = [Step(1, "mean", "start", self.kept, criterion=0.0)]
        steps += [Step(1, "mean", "add", (screened.terms[index],), criterion=share) for index, share in path]
        eta = self._predictor(self.columns[:, chosen] @ glm.least_squares(columns[:, chosen], wanted))
        with_parents = self._with_parents(terms)
        if with_parents != terms:
            design = pool.design(with_parents) * self.root[:, None]
            eta = pool.design(with_parents) @ glm.least_squares(design, self.eta * self.root)
        design = pool.design(with_parents)
        if not math.isfinite(self._deviance(eta)):
            return with_parents, glm.fit_mean(self.sample, design, pool.offset, phi), steps
        return with_parents, glm.mean_at(self.sample, design, eta, phi), steps

    def _distinct(self, screened: Screened) -> Array:
        """An orthonormal basis, as rows, of the changes in the effects that change the mean somewhere.

        The others, such as z against the sum of every x:z, only spell the same model in another way.
        """
        anywhere = self.pool.anywhere
        assert anywhere is not None
        kept, others = orthonormal(anywhere[list(self.kept)].T), anywhere[list(screened.terms)]
        lengths = np.linalg.norm(others, axis=1) + 1e-300
        rest = (others - others @ kept @ kept.T) / lengths[:, None]
        values, vectors = np.linalg.eigh(rest @ rest.T)
        return orthonormal(vectors[:, values > 1e-10] * (lengths / screened.scales)[:, None]).T

    def _with_parents(self, terms: tuple[int, ...]) -> tuple[int, ...]:
        """Under hierarchy, each term's parents join it, as far as the runs can estimate them."""
        whole = list(terms)
        for term in whole:
            whole += sorted(self.pool.parents.get(term, frozenset()).difference(whole))
        if len(whole) == len(terms):
            return terms
        repeated = glm.aliases(self.pool.design(whole))
        return tuple(term for index, term in enumerate(whole) if index not in repeated)[: self.runs - 2]

    def posteriors(self) -> tuple[NormalPosterior, NormalPosterior]:
        """Both posteriors before they are condensed: what the truth may be, for a bootstrap to draw from."""
        phi, posterior, screened = np.exp(self.log_phi), self.posterior, self.screened
        fit = glm.mean_at(self.sample, self.design, self.eta, phi)
        if posterior is None or screened is None:
            mean = NormalPosterior(
                self.kept, glm.least_squares(self.design, self.eta - self.pool.offset), np.linalg.inv(fit.r)
            )
        else:
            design, others = (
                self.design * self.root[:, None],
                self.pool.design(screened.terms) * self.root[:, None],
            )
            effects = np.column_stack([posterior.mean, posterior.root.T]) / screened.scales[:, None]
            both = np.vstack([-glm.least_squares(design, others) @ effects, effects])
            both[: len(self.kept), 0] += glm.least_squares(design, self.working)
            own = np.vstack([np.linalg.inv(fit.r), np.zeros((len(effects), len(self.kept)))])
            mean = NormalPosterior(self.kept + screened.terms, both[:, 0], np.hstack([both[:, 1:], own]))
        if self.shrinker is None:
            return mean, NormalPosterior(*self._condensed_dispersion())
        pool = self.dispersion
        # One averaged width hides that the width is itself unsure, and may be much larger.
        shrunk = self.shrinker.fit(self.deviances, self.free, widen=WIDENING)
        every = pool.linear + pool.forced + pool.candidates
        repeated = glm.aliases(pool.design(every))
        terms = tuple(term for index, term in enumerate(every) if index not in repeated)
        both = glm.least_squares(pool.design(terms), np.column_stack([shrunk.mode, shrunk.root]))
        return mean, NormalPosterior(terms, both[:, 0], both[:, 1:])
