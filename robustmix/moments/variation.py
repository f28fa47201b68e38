"""What varies in production, written in independent standardised random variables.

Variables are numbered after the layout's slots, so one polynomial can hold both.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Literal

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import InputError
from robustmix.moments.distributions import STANDARD_NORMAL, Distribution, distribution_of
from robustmix.moments.polynomials import Monomial, Polynomial, times, total
from robustmix.moments.polynomials import product as evaluated
from robustmix.study.layout import Layout
from robustmix.study.study import Study
from robustmix.study.terms import Term

DOSING = "dosing error"


@dataclass(frozen=True)
class Random:
    """A random variable. A block's are the indicators of its levels, and share its `group`."""

    source: str
    kind: Literal["normal", "bounded", "dosing", "block"]
    group: int
    distribution: Distribution = STANDARD_NORMAL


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
    """Each slot as a polynomial in the settings and the random variables. `given` variables do not vary."""

    def __init__(self, study: Study, layout: Layout, given: frozenset[str] = frozenset()) -> None:
        self.layout, self.first = layout, len(layout.slots)
        self.randoms: dict[int, Random] = {}
        self.lines: list[Polynomial] = [{(slot,): 1.0} for slot in range(self.first)]
        self.errors: dict[Monomial, float] = {}
        self.blocks: dict[int, tuple[int, float]] = {}
        self._blends: dict[Monomial, Polynomial] = {}
        self._tables: dict[tuple[int, int], Array] = {}
        for slot, component in enumerate(study.mixture.components.values()):
            if component.sd:
                error: Polynomial = {(self._add(DOSING, "dosing"),): component.sd / study.mixture.total}
                self.errors |= error
                self.lines[slot] = {(slot,): 1.0, **error}
        self._add_noise(study, given)
        for name, process in study.process.items():
            if process.sd:
                (slot,) = layout.by_name[name]
                self.lines[slot] = {
                    (slot,): 1.0,
                    (self._add(name, "normal"),): process.sd / layout.slots[slot].half_range,
                }
        for name in (name for name in study.block if name not in given):
            slots, group = layout.by_name[name], self.first + len(self.randoms)
            self.blocks |= {slot: (self._add(name, "block", group=group), 1 / len(slots)) for slot in slots}

    def _add(
        self,
        source: str,
        kind: Literal["normal", "bounded", "dosing", "block"],
        distribution: Distribution = STANDARD_NORMAL,
        group: int | None = None,
    ) -> int:
        number = self.first + len(self.randoms)
        self.randoms[number] = Random(source, kind, number if group is None else group, distribution)
        return number

    def _add_noise(self, study: Study, given: frozenset[str]) -> None:
        """Correlated noise is L·u. The given variables come first in L, which conditions the rest on them."""
        distributions = noise_distributions(study)
        names = sorted(study.noise, key=lambda name: name not in given)
        correlation = np.eye(len(names))
        for row, name in enumerate(names):
            for other, value in study.noise[name].correlation.items():
                if distributions[name].sd and distributions[other].sd:
                    correlation[row, names.index(other)] = correlation[names.index(other), row] = value
        try:
            factor = np.linalg.cholesky(correlation)
        except np.linalg.LinAlgError:
            raise study.error("noise", "the correlations contradict one another. Make them weaker.") from None
        linked = np.linalg.matrix_power(correlation != 0, len(names))
        independent: list[Polynomial] = []
        for row, name in enumerate(names):
            (slot,) = self.layout.by_name[name]
            coding, distribution = self.layout.slots[slot], distributions[name]
            mean, sd = coding.code(distribution.mean), distribution.sd / coding.half_range
            shared = [(m, factor[row, k] * c) for k in range(row) for m, c in independent[k].items()]
            if not sd:
                independent.append({})
            elif name in given:
                pieces = [((slot,), 1 / sd), ((), -mean / sd), *((m, -c) for m, c in shared)]
                independent.append(total((m, c / factor[row, row]) for m, c in pieces))
            else:
                source = " + ".join(
                    n for n, link in zip(names, linked[row], strict=True) if link and n not in given
                )
                number = self._add(source, "normal" if distribution.is_normal else "bounded", distribution)
                independent.append({(number,): 1.0})
                shared.append(((number,), factor[row, row]))
            if name not in given:
                self.lines[slot] = total([((), mean), *((m, float(sd * c)) for m, c in shared)])

    def expand(self, term: Term, *, random_blocks: bool = False) -> Polynomial:
        """A term as it is in production. A block's indicator is its average, unless `random_blocks`."""
        blend, rest = term.split(self.layout)
        pieces = [
            (m, sign * c) for slots, sign in blend.monomials().items() for m, c in self._dosed(slots).items()
        ]
        factors: list[Polynomial] = []
        for slot in rest.slots:
            if slot in self.blocks:
                number, share = self.blocks[slot]
                factors.append({(number,): 1.0} if random_blocks else {(): share})
            else:
                factors.append(self.lines[slot])
        return times(total(pieces), *factors)

    def _dosed(self, slots: Monomial) -> Polynomial:
        """Π (x + e)/(1 + Σe): the proportions after weighing errors e, to second order in e."""
        if slots not in self._blends:
            degree, errors = len(slots), self.errors
            powers = ({(): 1.0}, errors, times(errors, errors))
            series = (1.0, -degree, degree * (degree + 1) / 2)
            self._blends[slots] = total(
                (tuple(sorted(m + n)), a * b * series[order])
                for m, a in times(*(self.lines[slot] for slot in slots)).items()
                for order in range(3 - len(self.split(m)[1]))
                for n, b in powers[order].items()
            )
        return self._blends[slots]

    def split(self, monomial: Monomial) -> tuple[Monomial, Monomial]:
        """A monomial's settings, and its random variables."""
        cut = bisect_left(monomial, self.first)
        return monomial[:cut], monomial[cut:]

    def orthonormal(self, key: Monomial) -> Iterator[tuple[Monomial, float]]:
        """A product of random variables in orthonormal polynomials. Repeats in a key now give the degree."""
        options = []
        for number, power in Counter(key).items():
            if (number, power) not in self._tables:
                self._tables[number, power] = self.randoms[number].distribution.orthonormal(power)[:, -1]
            options.append(
                [((number,) * d, float(c)) for d, c in enumerate(self._tables[number, power]) if c]
            )
        for choice in product(*options):
            yield tuple(n for numbers, _ in choice for n in numbers), prod(c for _, c in choice)

    def linear_in_dosing(self, key: Monomial) -> Iterator[tuple[Monomial, float]]:
        """A product of random variables, with dosing error kept to first order about the right mean.

        Inside an exponential or a link, a product of two errors, or what multiplies an error beyond
        one noise variable, is replaced by its expectation.
        """
        errors = tuple(number for number in key if self.randoms[number].kind == "dosing")
        rest = key[len(errors) :]
        if len(errors) == 2:
            yield rest, float(errors[0] == errors[1])
        elif errors and len(rest) > 1 and all(self.randoms[number].kind != "block" for number in rest):
            yield errors, dict(self.orthonormal(rest)).get((), 0.0)
        else:
            yield key, 1.0

    def rule(self, group: int, order: int, *, with_ends: bool = False) -> tuple[Array, Array]:
        """Nodes (a row for each of the group's variables) and weights. The support's ends weigh nothing."""
        members = [random for random in self.randoms.values() if random.group == group]
        if members and members[0].kind == "block":
            return np.eye(len(members)), np.full(len(members), 1 / len(members))
        distribution = members[0].distribution if members else STANDARD_NORMAL
        nodes, weights = distribution.rule(order)
        if with_ends and not distribution.is_normal:
            nodes, weights = np.append(nodes, distribution.ends), np.append(weights, [0.0, 0.0])
        return nodes[None], weights

    def draw(self, rng: np.random.Generator, points: Array) -> Array:
        """Each coded point as it may turn out in production, once."""
        values = list(points.T)
        for random in self.randoms.values():
            own = random.distribution
            values.append(
                rng.standard_normal(len(points))
                if own.points is None
                else rng.choice(own.points, len(points), p=own.masses)
            )
        drawn = np.column_stack(
            [sum((c * evaluated(m, values) for m, c in line.items()), 0 * values[0]) for line in self.lines]
        )
        for slot, (_, share) in self.blocks.items():
            drawn[:, slot] = share
        drawn[:, : self.layout.size] /= drawn[:, : self.layout.size].sum(axis=1, keepdims=True)
        return drawn

    def sources(self, key: Monomial) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.randoms[number].source for number in key))
