"""What varies in production, written in independent standardised random variables.

The random variables are numbered after the layout's slots, so one polynomial can hold both.
"""

import copy
import itertools
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import prod, sqrt
from typing import Literal, NamedTuple, Self, TypeAlias

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import InputError
from robustmix.moments import batch_effects
from robustmix.moments.distributions import (
    STANDARD_NORMAL,
    Distribution,
    GaussRule,
    cut_normal,
    distribution_of,
)
from robustmix.moments.dosing import MILD, DosingPlan, DosingSeries
from robustmix.moments.polynomials import Monomial, Polynomial, collect, monomial_value, multiply
from robustmix.study.layout import Layout
from robustmix.study.study import Study
from robustmix.study.terms import Term

DOSING = "dosing error"

Kind: TypeAlias = Literal["normal", "bounded", "dosing", "block", "cut_batch"]


@dataclass(frozen=True)
class RandomVariable:
    """One of the random variables.

    Attributes
    ----------
    source
        What users know it as.
    kind
        How it is integrated over. Dosing error is normal, but its far tails are not believed. An error
        with a Gauss rule of its own is bounded. A batch's effect is normal, or else cut, and so bounded.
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
    dosing_errors
        The number of each dosed component's error, by the component's slot.
    dosing_sds
        Each dosing error's SD as a proportion, by its number.
    setting_errors, setting_sds
        The same for the errors in process settings, whose SDs are in coded units.
    plan
        How much of the dosing errors' products is kept.
    random_blocks
        Their names, in the study's order. They have no slots.
    batch_effects
        The number of each one's effect, once `with_batch_effects` has added them.
    """

    def __init__(
        self, study: Study, layout: Layout, given: frozenset[str] = frozenset(), plan: DosingPlan = MILD
    ) -> None:
        self.layout = layout
        self.plan = plan
        self.random_blocks = tuple(study.random_blocks)
        self.batch_effects: tuple[int, ...] = ()
        self.dosing_errors: dict[int, int] = {}
        self.dosing_sds: dict[int, float] = {}
        self.setting_errors: dict[int, int] = {}
        self.setting_sds: dict[int, float] = {}
        self.randoms: dict[int, RandomVariable] = {}
        self._first_random = len(layout.slots)
        self._in_production: list[Polynomial] = [{(slot,): 1.0} for slot in range(len(layout.slots))]
        self._block_levels: dict[int, _BlockLevel] = {}
        self._power_cache: dict[tuple[int, int], Array] = {}
        # Dosing errors come first, so that they lead every monomial in the random variables.
        self._add_dosing_errors(study)
        self._add_noise(study, given)
        self._add_setting_errors(study)
        self._add_blocks(study, given)
        # These come last, so that the other variables have the same numbers under every plan.
        self._matched_normals = {pair: self._add_random(DOSING, "dosing") for pair in sorted(plan.matched)}
        higher = {errors for errors in map(self.errors_in, plan.exact) if len(errors) > 2}
        self._dosed = DosingSeries(self.dosing_errors, self.dosing_sds, higher)

    def with_batch_effects(self, link: str) -> Self:
        """The same, with a last random variable for each random block of a response with this link."""
        if not self.random_blocks:
            return self
        extended = copy.copy(self)
        extended.randoms = {n: random for n, random in self.randoms.items() if n not in self.batch_effects}
        extended._power_cache = {}
        is_cut = batch_effects.is_cut(link)
        kind: Kind = "cut_batch" if is_cut else "normal"
        distribution = cut_normal(batch_effects.CUT) if is_cut else STANDARD_NORMAL
        extended.batch_effects = tuple(
            extended._add_random(name, kind, distribution) for name in self.random_blocks
        )
        return extended

    def stretched(self) -> Self:
        """The same, but each noise variable's slot holds a multiple k of its SD: z = mean + k·sd·U.

        That slot is otherwise unused, as the noise is averaged over. The moments are then functions of k as
        they are of a setting. No noise may be given.
        """
        extended = copy.copy(self)
        extended._in_production = list(self._in_production)
        for slot in self.layout.of_kind("noise"):
            extended._in_production[slot] = {
                (slot, *monomial) if monomial else (): coefficient
                for monomial, coefficient in self._in_production[slot].items()
            }
        return extended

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
            if not component.sd:
                continue
            if self._next_number in self.plan.nodes:
                error = self._add_random(DOSING, "bounded", cut_normal())
            else:
                error = self._add_random(DOSING, "dosing")
            self.dosing_errors[slot] = error
            self.dosing_sds[error] = component.sd / study.mixture.total
            self._in_production[slot] = {(slot,): 1.0, (error,): self.dosing_sds[error]}

    def _add_setting_errors(self, study: Study) -> None:
        for name, process in study.process.items():
            if process.sd:
                (slot,) = self.layout.by_name[name]
                error = self._add_random(name, "normal")
                coded_sd = process.sd / self.layout.slots[slot].half_range
                self.setting_errors[slot] = error
                self.setting_sds[error] = coded_sd
                self._in_production[slot] = {(slot,): 1.0, (error,): coded_sd}

    def _add_blocks(self, study: Study, given: frozenset[str]) -> None:
        for name in study.fixed_blocks:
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

    def split(self, monomial: Monomial) -> tuple[Monomial, Monomial]:
        """A monomial's controlled variables, and its random ones."""
        cut = bisect_left(monomial, self._first_random)
        return monomial[:cut], monomial[cut:]

    def errors_in(self, monomial: Monomial) -> Monomial:
        """The dosing errors in a product of random variables."""
        return tuple(number for number in monomial if number in self.dosing_sds)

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

    def expectation(self, monomial: Monomial) -> Iterator[tuple[Monomial, float]]:
        """A product of random variables as its expectation, which is its part on the constant polynomial."""
        expansions = (self._power_in_orthonormal(*power) for power in Counter(monomial).items())
        yield (), prod((dict(expansion).get((), 0.0) for expansion in expansions), start=1.0)

    def _power_in_orthonormal(self, number: int, power: int) -> list[tuple[Monomial, float]]:
        if (number, power) not in self._power_cache:
            distribution = self.randoms[number].distribution
            self._power_cache[number, power] = distribution.orthonormal_coefficients(power)
        by_degree = enumerate(self._power_cache[number, power])
        return [((number,) * degree, float(coefficient)) for degree, coefficient in by_degree if coefficient]

    def is_linear_in_dosing(self, monomial: Monomial) -> bool:
        """Whether a product has no dosing error, or one that multiplies at most one noise variable."""
        errors = self.errors_in(monomial)
        others = monomial[len(errors) :]
        has_block = any(self.randoms[number].kind == "block" for number in others)
        return not errors or (len(errors) == 1 and (len(others) <= 1 or has_block))

    def as_planned(self, monomial: Monomial) -> Iterator[tuple[Monomial, float]]:
        """A product of random variables, as it stands inside an exponential or a link.

        Unless the plan keeps it, a product of two errors, or what multiplies an error beyond one noise
        variable, is replaced by its expectation. A matched product gains a normal with its variance,
        which is 2 for u² and 1 for u·v.
        """
        errors = self.errors_in(monomial)
        others = monomial[len(errors) :]
        if monomial in self.plan.exact or self.is_linear_in_dosing(monomial):
            yield monomial, 1.0
        elif len(errors) == 1:
            # Every orthonormal polynomial but the constant has expectation 0.
            yield errors, dict(self.orthonormal(others)).get((), 0.0)
        elif len(errors) == 2:
            is_square = errors[0] == errors[1]
            yield others, float(is_square)
            if monomial in self._matched_normals:
                yield (self._matched_normals[monomial],), sqrt(2) if is_square else 1.0

    def gauss_rule(self, group: int, order: int, *, with_ends: bool = False) -> GaussRule:
        """A group's quadrature nodes, with a row for each of its variables, and their weights.

        `with_ends` adds the ends of a bounded support, with no weight, so that a condition is checked there.
        """
        if group in self.plan.nodes:
            # Its order was chosen with the plan, and its ends are too rare to be worth checking.
            nodes, weights = cut_normal().gauss_rule(self.plan.nodes[group])
            return GaussRule(nodes[None], weights)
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
        """Each coded point as it may turn out in production, once.

        Fixed blocks are at their average. A batch's effect is on the predictor, and so is in no point.
        """
        draws = [random.distribution.draw_standardised(rng, len(points)) for random in self.randoms.values()]
        return self.realised(points, draws)

    def realised(self, points: Array, values: Sequence[Array], *, random_blocks: bool = False) -> Array:
        """The coded points in production, at these values of the random variables.

        A block's indicator is its average, unless `random_blocks`.
        """
        variables = [*points.T, *values]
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
            drawn[:, slot] = variables[level.indicator] if random_blocks else level.probability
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
