"""The two halves of a joint model, each fitted with the other held fixed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robustmix.arrays import Array
from robustmix.jmmd.failures import Cause, FitError
from robustmix.jmmd.families import Family
from robustmix.jmmd.newton import Batch, Loss, factorised, orthonormal

ROUNDING = 1e-10  # a residual below this share of the largest response is zero
FULL_LEVERAGE = 1 - 1e-8


@dataclass(frozen=True)
class Sample:
    """The responses, their family, and the trials behind each (1 unless binomial)."""

    y: Array
    family: Family
    trials: Array

    @cached_property
    def rounding(self) -> float:
        return ROUNDING * (float(np.abs(self.y).max()) or 1.0)

    def deviances(self, mu: Array) -> Array:
        """Each run's deviance component."""
        deviance = np.maximum(self.trials * self.family.deviance(self.y, mu), 0)
        return np.where(np.abs(self.y - mu) <= self.rounding, 0.0, deviance)

    def weights(self, eta: Array, phi: Array) -> Array:
        """The working weights of the mean model."""
        link = self.family.link
        return self.trials * link.slope(eta) ** 2 / (phi * self.family.variance(link.inverse(eta)))

    def loss(self, phi: Array) -> Loss:
        """The half deviance under dispersions φ, scaled so that it has no units."""
        family, link, y = self.family, self.family.link, self.y
        prior = self.trials / phi
        prior = prior / prior.mean() * family.unit(y) ** (family.power - 2)

        def loss(eta: Array) -> tuple[Array, Array, Array]:
            mu, slope = link.inverse(eta), link.slope(eta)
            rate = prior * slope / family.variance(mu)
            score, expected = rate * (y - mu), rate * slope
            observed = expected - score * (link.bend(eta) - slope * family.variance_growth(mu))
            value = np.where(family.valid(eta, mu).all(axis=1), family.deviance(y, mu) @ prior / 2, np.inf)
            return value, score, np.maximum(observed, 1e-6 * expected)

        return loss

    def tolerance(self, eta: Array, relative: float) -> float:
        """A step in the linear predictor that counts as small."""
        return relative * (1.0 if self.family.link.unitless else float(np.abs(eta).max()))


@dataclass(frozen=True)
class MeanFit:
    """A fitted mean. `q` and `r` factorise the design under the working weights."""

    eta: Array
    mu: Array
    deviances: Array
    leverages: Array
    q: Array
    r: Array

    @property
    def exact(self) -> bool:
        return not self.deviances.any()


def fit_mean(sample: Sample, design: Array, offset: Array, phi: Array, start: Array | None = None) -> MeanFit:
    """Fit η = offset + design·β with prior weights trials/φ. The design must have full rank."""
    if not sample.family.is_linear:
        return mean_at(sample, design, _iterate(sample, orthonormal(design), offset, phi, start), phi)
    root = phi**-0.5
    q, r = factorised(design * root[:, None])
    eta = offset + q @ (((sample.y - offset) * root) @ q) / root
    return MeanFit(eta, eta, sample.deviances(eta), np.vecdot(q, q), q, r)


def mean_at(sample: Sample, design: Array, eta: Array, phi: Array) -> MeanFit:
    """A mean model at a known predictor, with the leverages of its fitted columns."""
    q, r = factorised(design * np.sqrt(sample.weights(eta, phi))[:, None])
    mu = sample.family.link.inverse(eta)
    return MeanFit(eta, mu, sample.deviances(mu), np.vecdot(q, q), q, r)


def _iterate(sample: Sample, basis: Array, offset: Array, phi: Array, start: Array | None) -> Array:
    family, loss = sample.family, sample.loss(phi)
    with np.errstate(all="ignore"):
        if start is None:
            average = np.full_like(sample.y, sample.y.mean())
            guesses = (family.link.link(mu) - offset for mu in (average, (sample.y + average) / 2))
            starts = (offset + basis @ (guess @ basis) for guess in guesses)
            start = next((eta for eta in starts if np.isfinite(loss(eta[None])[0][0])), None)
    if start is None:
        raise FitError(
            Cause.NO_VALID_MEAN,
            f"the {family.name} family with the {family.link.name} link has no valid mean for these data",
        )
    if not basis.shape[1]:
        return start
    eta, _, done = Batch(basis).fit(None, start, loss, sample.tolerance(start, 1e-9))
    if not done[0]:
        raise FitError(Cause.MEAN_AT_EDGE, "the mean model did not converge")
    return eta[0]


def adjusted(deviances: Array, leverages: Array) -> Array:
    """d* = d/(1 - h). A run of leverage 1 has no residual to tell of its dispersion, and gets 0."""
    return deviances / np.where(leverages < FULL_LEVERAGE, 1 - leverages, np.inf)


def adjusted_total(scaled: Array, leverages: Array) -> Array:
    """D* = Σ d*/φ along the last axis. A run of leverage 1 counts as the average of the others."""
    if leverages.max() < FULL_LEVERAGE:
        return (scaled / (1 - leverages)).sum(axis=-1)
    informative = np.maximum((leverages < FULL_LEVERAGE).sum(axis=-1), 1)
    return adjusted(scaled, leverages).sum(axis=-1) * scaled.shape[-1] / informative


def gamma_loss(response: Array, weights: Array) -> Loss:
    """Σ w(y/φ + log φ): a gamma model's half deviance up to a constant, and finite where y is 0."""
    weighted = weights * response

    def loss(xi: Array) -> tuple[Array, Array, Array]:
        ratio = np.exp(-xi)
        ratio *= weighted
        return ratio.sum(axis=1) + xi @ weights, ratio - weights, ratio

    return loss


def gamma_floor(response: Array, weights: Array) -> float:
    """The constant that turns `gamma_loss` into the half deviance. Zeros are left out of it."""
    positive = response > 0
    return float(weights[positive] @ (1 + np.log(response[positive])))


def coefficients(design: Array, predictor: Array) -> Array:
    """The coefficients that come closest to a linear predictor, or to each column of several."""
    q, r = factorised(design)
    return np.linalg.solve(r, q.T @ predictor)


def covariance(r: Array) -> Array:
    """(RᵀR)⁻¹."""
    inverse = np.linalg.inv(r)
    return inverse @ inverse.T


def aliases(design: Array) -> dict[int, list[int]]:
    """Each column that is a combination of earlier ones, with the columns in that combination."""
    lengths = np.linalg.norm(design, axis=0)
    unit = design / np.where(lengths > 0, lengths, 1)
    if design.shape[1] <= len(design) and (np.abs(factorised(unit)[1].diagonal()) > 1e-9).all():
        return {}
    found: dict[int, list[int]] = {}
    kept: list[int] = []
    basis = unit[:, :0]
    for index, column in enumerate(unit.T):
        rest = column - basis @ (column @ basis)
        rest -= basis @ (rest @ basis)
        if (length := np.linalg.norm(rest)) > 1e-9:
            kept.append(index)
            basis = np.column_stack([basis, rest / length])
        else:
            shares = np.abs(np.linalg.solve(basis.T @ unit[:, kept], column @ basis))
            found[index] = [other for other, share in zip(kept, shares, strict=True) if share > 1e-6]
    return found
