"""What varies in production, written in independent standardised random variables.

The random variables are numbered after the layout's slots, so one polynomial can hold both. The treatment of
dosing error is this project's own (docs/method.md).
"""

import itertools
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from math import prod
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import InputError
from robustmix.moments.distributions import STANDARD_NORMAL, Distribution, GaussRule, distribution_of
from robustmix.moments.polynomials import Monomial, Polynomial, collect, monomial_value, multiply
from robustmix.study.layout import Layout
from robustmix.study.study import Study
from robustmix.study.terms import Term

DOSING = "dosing error"

Kind: TypeAlias = Literal["normal", "bounded", "dosing", "block"]


@dataclass(frozen=True)
class RandomVariable:
    """One of the random variables.

    Attributes
    ----------
    source
        What users know it as.
    kind
        How it is integrated over. Dosing error is normal, but is carried to second order only.
    group
        Its own number. A block's variables are the indicators of its levels, which are not
        independent, and they all have the number of the first.
    distribution
        The variable is this one's standardised form, unless it is an indicator.
    """

    source: str
    kind: Kind
    group: int
    distribution: Distribution = STANDARD_NORMAL


class _BlockLevel(NamedTuple):
    """The number of a level's indicator among the random variables, and the level's probability."""

    indicator: int
    probability: float


def noise_distributions(study: Study) -> dict[str, Distribution]:
    """Each noise variable's distribution, in its own units."""
    distributions = {}
    for name, noise in study.noise.items():
        try:
            distributions[name] = distribution_of(noise)
        except InputError as error:
            raise study.error(f"noise.{name}", str(error)) from None
    return distributions


class Variation:
    """Each slot as a polynomial in the controlled variables and the random ones.

    Noise variables and blocks that are `given` do not vary, and count as controlled.

    Attributes
    ----------
    layout
        The slots.
    randoms
        The random variables, by number.
    """

    def __init__(self, study: Study, layout: Layout, given: frozenset[str] = frozenset()) -> None:
        self.layout = layout
        self.randoms: dict[int, RandomVariable] = {}
        self._first_random = len(layout.slots)
        self._in_production: list[Polynomial] = [{(slot,): 1.0} for slot in range(len(layout.slots))]
        self._total_dosing_error: dict[Monomial, float] = {}
        self._block_levels: dict[int, _BlockLevel] = {}
        self._dosed_cache: dict[Monomial, Polynomial] = {}
        self._power_cache: dict[tuple[int, int], Array] = {}
        # Dosing errors come first, so that they lead every monomial in the random variables.
        self._add_dosing_errors(study)
        self._add_noise(study, given)
        self._add_setting_errors(study)
        self._add_blocks(study, given)

    @property
    def _next_number(self) -> int:
        return self._first_random + len(self.randoms)

    def _add_random(
        self, source: str, kind: Kind, distribution: Distribution = STANDARD_NORMAL, group: int | None = None
    ) -> int:
        number = self._next_number
        self.randoms[number] = RandomVariable(source, kind, number if group is None else group, distribution)
        return number

    def _add_dosing_errors(self, study: Study) -> None:
        for slot, component in enumerate(study.mixture.components.values()):
            if component.sd:
                error = self._add_random(DOSING, "dosing")
                sd = component.sd / study.mixture.total
                self._total_dosing_error[(error,)] = sd
                self._in_production[slot] = {(slot,): 1.0, (error,): sd}

    def _add_setting_errors(self, study: Study) -> None:
        for name, process in study.process.items():
            if process.sd:
                (slot,) = self.layout.by_name[name]
                error = self._add_random(name, "normal")
                coded_sd = process.sd / self.layout.slots[slot].half_range
                self._in_production[slot] = {(slot,): 1.0, (error,): coded_sd}

    def _add_blocks(self, study: Study, given: frozenset[str]) -> None:
        for name in study.block:
            if name in given:
                continue
            slots = self.layout.by_name[name]
            group = self._next_number
            for slot in slots:
                indicator = self._add_random(name, "block", group=group)
                self._block_levels[slot] = _BlockLevel(indicator, probability=1 / len(slots))

    def _add_noise(self, study: Study, given: frozenset[str]) -> None:
        """Write each noise variable as zᵢ = meanᵢ + sdᵢ·Σₖ Lᵢₖ·uₖ, where LLᵀ is the correlation matrix.

        The given variables come first in the Cholesky factor L. Their u are then not random, but follow
        from their values, which conditions the rest on them:

            uᵢ = ((zᵢ − meanᵢ)/sdᵢ − Σ Lᵢₖ·uₖ over k < i)/Lᵢᵢ
        """
        distributions = noise_distributions(study)
        names = [name for name in study.noise if name in given]
        names += [name for name in study.noise if name not in given]
        correlation = _correlation_matrix(study, names, distributions)
        try:
            cholesky = np.linalg.cholesky(correlation)
        except np.linalg.LinAlgError:
            raise study.error("noise", "the correlations contradict one another. Make them weaker.") from None
        # Variables joined by any chain of correlations cannot have their variance split, and are one source.
        connected = np.linalg.matrix_power(correlation != 0, len(names))

        innovations: list[Polynomial] = []  # the uₖ
        for row, name in enumerate(names):
            (slot,) = self.layout.by_name[name]
            coding = self.layout.slots[slot]
            distribution = distributions[name]
            mean = coding.code(distribution.mean)
            sd = distribution.sd / coding.half_range
            standardised = [  # Σ Lᵢₖ·uₖ, so far over k < i
                (monomial, cholesky[row, earlier] * coefficient)
                for earlier in range(row)
                for monomial, coefficient in innovations[earlier].items()
            ]
            if not sd:
                innovations.append({})
            elif name in given:
                unexplained = [((slot,), 1 / sd), ((), -mean / sd)]
                unexplained += [(monomial, -coefficient) for monomial, coefficient in standardised]
                diagonal = cholesky[row, row]
                innovations.append(collect((monomial, value / diagonal) for monomial, value in unexplained))
            else:
                correlated = itertools.compress(names, connected[row])
                source = " + ".join(other for other in correlated if other not in given)
                kind: Kind = "normal" if distribution.is_normal else "bounded"
                number = self._add_random(source, kind, distribution)
                innovations.append({(number,): 1.0})
                standardised.append(((number,), cholesky[row, row]))
            if name not in given:
                deviation = [(monomial, float(sd * coefficient)) for monomial, coefficient in standardised]
                self._in_production[slot] = collect([((), mean), *deviation])

    def expand(self, term: Term, *, random_blocks: bool = False) -> Polynomial:
        """A term as it is in production. A block's indicator is its average, unless `random_blocks`."""
        blend, others = term.split(self.layout)
        dosed_blend = collect(
            (monomial, sign * coefficient)
            for slots, sign in blend.monomials().items()
            for monomial, coefficient in self._dosed(slots).items()
        )
        factors: list[Polynomial] = []
        for slot in others.slots:
            level = self._block_levels.get(slot)
            if level is None:
                factors.append(self._in_production[slot])
            elif random_blocks:
                factors.append({(level.indicator,): 1.0})
            else:
                factors.append({(): level.probability})
        return multiply(dosed_blend, *factors)

    def _dosed(self, slots: Monomial) -> Polynomial:
        """A product of k proportions after weighing errors e, to second order in e.

        With S the sum of all the errors,

            Π(x + e)/(1 + S)ᵏ ≈ Π(x + e)·(1 − k·S + k(k + 1)/2·S²)

        less the products of three or more errors.
        """
        if slots in self._dosed_cache:
            return self._dosed_cache[slots]
        degree = len(slots)
        error_sum = self._total_dosing_error
        powers_of_sum = ({(): 1.0}, error_sum, multiply(error_sum, error_sum))
        binomial_series = (1.0, -degree, degree * (degree + 1) / 2)
        numerator = multiply(*(self._in_production[slot] for slot in slots))
        summands = []
        for monomial, coefficient in numerator.items():
            _, errors = self.split(monomial)
            highest_power = 2 - len(errors)
            for power in range(highest_power + 1):
                for more_errors, factor in powers_of_sum[power].items():
                    combined = tuple(sorted(monomial + more_errors))
                    summands.append((combined, coefficient * factor * binomial_series[power]))
        self._dosed_cache[slots] = collect(summands)
        return self._dosed_cache[slots]

    def split(self, monomial: Monomial) -> tuple[Monomial, Monomial]:
        """A monomial's controlled variables, and its random ones."""
        cut = bisect_left(monomial, self._first_random)
        return monomial[:cut], monomial[cut:]

    def orthonormal(self, monomial: Monomial) -> Iterator[tuple[Monomial, float]]:
        """A product of random variables, as a weighted sum of products of their orthonormal polynomials.

        In what it yields, a variable that is repeated d times stands for its polynomial of degree d.
        """
        expansions = [
            self._power_in_orthonormal(number, power) for number, power in Counter(monomial).items()
        ]
        for choice in itertools.product(*expansions):
            polynomials = tuple(number for polynomial, _ in choice for number in polynomial)
            yield polynomials, prod(coefficient for _, coefficient in choice)

    def _power_in_orthonormal(self, number: int, power: int) -> list[tuple[Monomial, float]]:
        if (number, power) not in self._power_cache:
            distribution = self.randoms[number].distribution
            self._power_cache[number, power] = distribution.orthonormal_coefficients(power)
        by_degree = enumerate(self._power_cache[number, power])
        return [((number,) * degree, float(coefficient)) for degree, coefficient in by_degree if coefficient]

    def linear_in_dosing(self, monomial: Monomial) -> Iterator[tuple[Monomial, float]]:
        """A product of random variables, with dosing error kept to first order about the right mean.

        Inside an exponential or a link, a product of two errors, or what multiplies an error beyond
        one noise variable, is replaced by its expectation.
        """
        errors = tuple(number for number in monomial if self.randoms[number].kind == "dosing")
        others = monomial[len(errors) :]
        has_block = any(self.randoms[number].kind == "block" for number in others)
        if len(errors) == 2:
            expectation = 1.0 if errors[0] == errors[1] else 0.0
            yield others, expectation
        elif errors and len(others) > 1 and not has_block:
            # Every orthonormal polynomial but the constant has expectation 0.
            expectation = dict(self.orthonormal(others)).get((), 0.0)
            yield errors, expectation
        else:
            yield monomial, 1.0

    def gauss_rule(self, group: int, order: int, *, with_ends: bool = False) -> GaussRule:
        """A group's quadrature nodes, with a row for each of its variables, and their weights.

        `with_ends` adds the ends of a bounded support, with no weight, so that a condition is checked there.
        """
        members = [random for random in self.randoms.values() if random.group == group]
        if members and members[0].kind == "block":
            levels = len(members)
            return GaussRule(np.eye(levels), np.full(levels, 1 / levels))
        # The one group without members is the formula's pooled normal.
        distribution = members[0].distribution if members else STANDARD_NORMAL
        nodes, weights = distribution.gauss_rule(order)
        if with_ends and not distribution.is_normal:
            nodes = np.append(nodes, distribution.ends)
            weights = np.append(weights, [0.0, 0.0])
        return GaussRule(nodes[None], weights)

    def draw(self, rng: np.random.Generator, points: Array) -> Array:
        """Each coded point as it may turn out in production, once. Blocks are at their average."""
        variables = list(points.T)
        for random in self.randoms.values():
            variables.append(random.distribution.draw_standardised(rng, len(points)))
        zeros = 0 * variables[0]  # so that a slot that is constant still fills a column
        columns = []
        for polynomial in self._in_production:
            summands = (
                coefficient * monomial_value(monomial, variables)
                for monomial, coefficient in polynomial.items()
            )
            columns.append(sum(summands, start=zeros))
        drawn = np.column_stack(columns)
        for slot, level in self._block_levels.items():
            drawn[:, slot] = level.probability
        components = slice(self.layout.size)
        drawn[:, components] /= drawn[:, components].sum(axis=1, keepdims=True)
        return drawn

    def sources(self, monomial: Monomial) -> tuple[str, ...]:
        """The sources of a monomial's random variables, each once."""
        return tuple(dict.fromkeys(self.randoms[number].source for number in monomial))


def _correlation_matrix(study: Study, names: list[str], distributions: dict[str, Distribution]) -> Array:
    correlation = np.eye(len(names))
    for row, name in enumerate(names):
        for other, value in study.noise[name].correlation.items():
            # A variable that does not vary is correlated with nothing.
            if distributions[name].sd and distributions[other].sd:
                column = names.index(other)
                correlation[row, column] = value
                correlation[column, row] = value
    return correlation
