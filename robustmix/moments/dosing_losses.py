"""What Var(Y) would lose if a product of dosing errors were replaced by its expectation.

These are estimates, which only choose a plan: the moments themselves come from `formula`. With κ₂ and κ₃ the
second and third cumulants, and ζ = ξ + η·d log V/dη the linearised log of the residual variance R,

    Var[μ] ≈ μ'²·(κ₂(η) + (μ''/μ')·κ₃(η))        E[φ·V(μ)] ≈ R·(1 + κ₂(ζ)/2 + κ₃(ζ)/6)

A predictor aᵀu + uᵀHu in standard normals u has κ₂ = aᵀa + 2·tr H² and κ₃ = 6·aᵀHa + 8·tr H³.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from robustmix.arrays import Array
from robustmix.moments.expansion import Predictor, expand
from robustmix.moments.polynomials import Monomial, Polynomials
from robustmix.moments.response import FittedResponse
from robustmix.moments.smooth import SmoothMap
from robustmix.moments.variation import Variation

# The coefficient of each monomial in the random variables, at each probe.
Coefficients: TypeAlias = dict[Monomial, Array]

# The binomial links have an inflection. There μ'' is 0, and the next derivative bends μ about this much.
_LEAST_BEND = 0.25


@dataclass(frozen=True)
class _Channel:
    """A predictor through which variation reaches Var(Y), and the weights there of its κ₂ and its κ₃.

    `is_exact` means that its formula loses no product of up to two errors, whatever the plan.
    """

    coefficients: Coefficients
    variance_weight: Array
    skew_weight: Array
    is_exact: bool = False

    def __getitem__(self, monomial: Monomial) -> Array | float:
        return self.coefficients.get(monomial, 0.0)

    def variance(self, monomials: Iterable[Monomial]) -> Array:
        """About what these monomials add to κ₂: u² has variance 2, and the others are taken to have 1."""
        total = np.zeros_like(self.variance_weight)
        for monomial in monomials:
            total += (2 if _is_square(monomial) else 1) * self[monomial] ** 2
        return total


class Losses:
    """The parts of Var(Y) that dosing errors' products bring, at each probe where the model is valid.

    Attributes
    ----------
    eta, xi
        The predictors' coefficients.
    zeta
        Those of the linearised log of the residual variance.
    products
        The monomials that a plan must decide on.
    floor
        Var(Y) without the dosing errors, which is all that their slopes leave of it at a peak.
    """

    def __init__(self, variation: Variation, response: FittedResponse, probes: Array) -> None:
        self.variation = variation
        eta, xi = _coefficients(variation, response, probes)
        family = response.family
        link = family.link
        mu, residual = response.moments_given(eta[()], xi[()])
        is_valid = family.valid(eta[()], mu) & (residual > 0) & np.isfinite(residual + mu**2)
        self.eta = {monomial: values[is_valid] for monomial, values in eta.items()}
        self.xi = {monomial: values[is_valid] for monomial, values in xi.items()}
        residual = residual[is_valid]

        slope = link.inverse_derivative(self.eta[()])
        bend = link.relative_curvature(self.eta[()])
        if link.unitless:
            bend = np.copysign(np.maximum(np.abs(bend), _LEAST_BEND), bend)
        log_v_slope = (
            slope * family.log_variance_slope(mu[is_valid]) if family.name != "normal" else 0 * slope
        )
        monomials = list(eta | xi)
        self.zeta = {m: self.xi.get(m, 0.0) + log_v_slope * self.eta.get(m, 0.0) for m in monomials}
        self._channels = (
            _Channel(self.eta, slope**2, slope**2 * bend, is_exact=link.name == "identity"),
            _Channel(self.zeta, residual / 2, residual / 6),
        )
        self.products = [monomial for monomial in monomials if not variation.is_linear_in_dosing(monomial)]
        self._noisy = [
            monomial for monomial in monomials if len(variation.errors_in(monomial)) < len(monomial)
        ]
        self.floor = residual + self.variance(m for m in self._noisy if not variation.errors_in(m))

    def variance(self, monomials: Iterable[Monomial]) -> Array:
        """What these monomials add to Var(Y) through κ₂."""
        listed = list(monomials)
        through_mean, through_residual = (
            each.variance_weight * each.variance(listed) for each in self._channels
        )
        return through_mean + through_residual

    @cached_property
    def own(self) -> dict[int, Array]:
        """What each error adds to Var(Y) by its slope and its square."""
        return {error: self.variance([(error,), (error, error)]) for error in self.variation.dosing_sds}

    def spread(self, pair: Monomial) -> Array:
        """The loss of a product of two errors that a normal with the same variance would make good."""
        parts = (each.variance_weight * each.variance([pair]) for each in self._channels if not each.is_exact)
        return sum(parts, start=0 * self.floor)

    @cached_property
    def shape(self) -> dict[Monomial, Array]:
        """Each product's loss that only the product itself makes good. Losses have signs, and may cancel."""
        losses: dict[Monomial, Array] = defaultdict(lambda: 0 * self.floor)
        for channel in self._channels:
            noise_variance = channel.variance(self._noisy)
            for product in self.products:
                errors = self.variation.errors_in(product)
                if channel.is_exact and len(errors) <= 2:
                    continue
                if len(errors) == len(product) == 2:
                    losses[product] += channel.skew_weight * self._skew(channel, product)
                    continue
                losses[product] += channel.variance_weight * self._variance_lost(channel, product)
                if len(errors) <= 2:
                    # Its part of κ₃ is about 6 × its coefficient × the SDs of the error and of the noise.
                    error_variance = channel.variance(m for e in set(errors) for m in ((e,), (e, e)))
                    skew = 6 * channel[product] * np.sqrt(error_variance * noise_variance)
                    losses[product] += channel.skew_weight * skew
        return dict(losses)

    def _skew(self, channel: _Channel, pair: Monomial) -> Array | float:
        """The part of κ₃ that is due to c·uᵢ·uⱼ: c·(6·aᵢ·aⱼ + 8·(H²)ᵢⱼ), with H² from uᵢ and uⱼ alone."""
        first, second = pair
        coefficient = channel[pair]
        if first == second:
            curvature_squared = coefficient**2
        else:
            curvature_squared = coefficient * (channel[first, first] + channel[second, second]) / 2
        return coefficient * (6 * channel[first,] * channel[second,] + 8 * curvature_squared)

    def _variance_lost(self, channel: _Channel, product: Monomial) -> Array | float:
        """Σ (b + c·w)² − b² over the orthonormal polynomials of a product that its expectation lacks.

        c is the product's coefficient, w its weight on a polynomial, and b what that polynomial has already.
        """
        kept = dict(self.variation.as_planned(product)) if product not in self.variation.plan.exact else {}
        lost: Array | float = 0.0
        for polynomial, weight in self.variation.orthonormal(product):
            is_lower = len(polynomial) < len(product)
            if not polynomial or polynomial in kept:
                continue
            present = (
                channel[polynomial] * (math.sqrt(2) if _is_square(polynomial) else 1) if is_lower else 0.0
            )
            gained = weight * channel[product]
            lost = lost + gained * (gained + 2 * present)
        return lost


def _is_square(monomial: Monomial) -> bool:
    return len(monomial) == 2 and monomial[0] == monomial[1]


def _unchanged(monomial: Monomial) -> Iterator[tuple[Monomial, float]]:
    yield monomial, 1.0


def _coefficients(
    variation: Variation, response: FittedResponse, probes: Array
) -> tuple[Coefficients, Coefficients]:
    """Those of η and of ξ, with nothing replaced by its expectation."""
    predictors = [
        Predictor("eta", response.mean, 0, _unchanged),
        Predictor("xi", response.dispersion, len(response.mean), _unchanged),
    ]
    expansion = expand(variation, predictors)
    rows = Polynomials(expansion.monomials, expansion.coefficients(response.beta, response.gamma))
    by_row = dict(zip(expansion.rows, rows(probes), strict=True))
    if response.correction is not None:
        smooth_map = SmoothMap.of(variation, predictors[:1], response.correction.factors, expansion.rows)
        smooth = smooth_map.bind(response.correction)(probes)
        by_row = {
            row: by_row.get(row, 0.0) + values for row, values in zip(smooth_map.rows, smooth, strict=True)
        }
    by_role: dict[str, Coefficients] = {"eta": {}, "xi": {}}
    for (role, monomial), values in by_row.items():
        by_role[role][monomial] = values
    return by_role["eta"], by_role["xi"]
