"""A response's mean and variance over all blends: a formula, bound to coefficients."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import log, prod
from typing import Any, NamedTuple, Self

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import InputError
from robustmix.moments.formula import POOLED, Row, derive
from robustmix.moments.functions import NUMPY, Function, Operations
from robustmix.moments.polynomials import Monomial, Polynomials
from robustmix.moments.variation import Variation
from robustmix.study.terms import Term

ORDERS = (4, 6, 9, 13, 19, 28, 42, 63, 95)  # nodes for each variable of a Gauss rule
MAX_NODES = 300_000
RESIDUAL = "residual"


class Values(NamedTuple):
    """E(Y), Var[μ] and E[φ·V(μ)]."""

    mean: Any
    transmitted: Any
    residual: Any

    @property
    def variance(self) -> Any:
        return self.transmitted + self.residual


class Template:
    """All the work that does not depend on the coefficients, so that a refit needs only `bind`."""

    def __init__(
        self,
        variation: Variation,
        family: str,
        link: str,
        mean: Sequence[Term],
        dispersion: Sequence[Term],
        *,
        trials: float = 1.0,
        delta: bool = False,
    ) -> None:
        self.variation, self.trials, self.delta = variation, trials, delta
        self.orthonormal = link == "identity" and not delta
        self._rows: dict[Row, int] = {("xi", ()): 0}
        self._monomials: dict[Monomial, int] = {(): 0}
        self._entries: list[tuple[int, int, int, float]] = []
        kept = _first_order if delta else variation.linear_in_dosing
        if self.orthonormal:
            self._enter(("mu", ()), mean, 0, variation.orthonormal)
        if not (self.orthonormal and family == "normal"):
            self._enter(("eta", ()), mean, 0, kept)
        self._enter(("xi", ()), dispersion, len(mean), kept)
        self.rows, self.monomials = tuple(self._rows), tuple(self._monomials)
        row, monomial, self._terms = (
            np.array([entry[:3] for entry in self._entries], np.intp).reshape(-1, 3).T
        )
        self._cells, self._factors = (
            row * len(self.monomials) + monomial,
            np.array([e[3] for e in self._entries]),
        )
        used = {number for _, key in self.rows for number in key}
        randoms = tuple((n, r.kind, r.group) for n, r in variation.randoms.items() if n in used)
        self.formula = derive(family, link, self.rows, randoms, delta)
        self._grids: dict[tuple[tuple[int, ...], int, bool], tuple[list[Array], Array]] = {}

    def _enter(
        self,
        constant: Row,
        terms: Sequence[Term],
        first: int,
        rewrite: Callable[[Monomial], Iterator[tuple[Monomial, float]]],
    ) -> None:
        role, rows, monomials = constant[0], self._rows, self._monomials
        rows.setdefault(constant, len(rows))
        for index, term in enumerate(terms, first):
            expanded = self.variation.expand(term, random_blocks=role == "xi" and not self.delta)
            for monomial, factor in expanded.items():
                settings, randoms = self.variation.split(monomial)
                for key, share in rewrite(randoms):
                    if share:
                        row = rows.setdefault((role, key), len(rows))
                        column = monomials.setdefault(settings, len(monomials))
                        self._entries.append((row, column, index, factor * share))

    def bind(self, beta: Array, gamma: Array) -> "Surface":
        shape = len(self.rows), len(self.monomials)
        weights = self._factors * np.concatenate([beta, gamma])[self._terms]
        coefficients = np.bincount(self._cells, weights, prod(shape)).astype(float).reshape(shape)
        coefficients[0, 0] -= log(self.trials)
        return Surface(self, Polynomials(self.monomials, coefficients))

    def grid(
        self, over: tuple[int, ...], order: int, *, with_ends: bool = False
    ) -> tuple[list[Array], Array]:
        """The nodes of each variable in a product rule, and its weights."""
        if (over, order, with_ends) not in self._grids:
            groups = self._groups(over)
            rules = {g: self.variation.rule(g, order, with_ends=with_ends) for g in groups.values()}
            shape = [len(weights) for _, weights in rules.values()]
            picks = dict(zip(rules, np.indices(shape).reshape(len(shape), prod(shape)), strict=True))
            nodes = [rules[group][0][number - group, picks[group]] for number, group in groups.items()]
            weights = prod((rules[group][1][picks[group]] for group in rules), start=np.ones(1))
            self._grids[over, order, with_ends] = nodes, weights
        return self._grids[over, order, with_ends]

    def nodes(self, order: int) -> int:
        """The number of summands in the formula's Gauss sums."""
        sums = (set(self._groups(average.over).values()) for average in self.formula.averages)
        return sum(prod(len(self.variation.rule(group, order)[1]) for group in groups) for groups in sums)

    def _groups(self, over: tuple[int, ...]) -> dict[int, int]:
        return {
            number: POOLED if number == POOLED else self.variation.randoms[number].group for number in over
        }


def _first_order(key: Monomial) -> Iterator[tuple[Monomial, float]]:
    yield key, float(len(key) <= 1)


@dataclass(frozen=True, eq=False)
class Surface:
    """The formula's rows as polynomials in the coded settings, and the order of its Gauss rules."""

    template: Template
    rows: Polynomials
    order: int = ORDERS[0]

    def __call__(self, points: Array) -> Values:
        """The moments at each row of `points`, NaN where they do not exist. Points may be complex."""
        size = max(2**21 // self._width, 1)
        if len(points) > size:
            parts = [self(points[start : start + size]) for start in range(0, len(points), size)]
            return Values(*map(np.concatenate, zip(*parts, strict=True)))
        formula, rows = self.template.formula, self.rows(points)
        with np.errstate(all="ignore"):
            sums = []
            for average in formula.averages:
                nodes, weights = self.template.grid(average.over, self.order)
                sums.append(average.function(NUMPY, *rows[:, :, None], *nodes)[0] @ weights)
            mean, transmitted, residual = formula.function(NUMPY, *rows, *sums)
            for _, margin in self._margins(rows.real):
                mean, residual = (np.where(margin > 0, value, np.nan) for value in (mean, residual))
            return Values(mean, transmitted + 0 * residual, residual)

    @cached_property
    def _width(self) -> int:
        return self.template.nodes(self.order) + 4 * len(self.rows.monomials) + len(self.template.rows)

    def _margins(self, rows: Array) -> Iterator[tuple[str, Array]]:
        for condition in self.template.formula.conditions:
            nodes, _ = self.template.grid(condition.over, self.order, with_ends=True)
            yield condition.why, condition.function(NUMPY, *rows[:, :, None], *nodes)[0].min(axis=1)

    def why_undefined(self, point: Array) -> str:
        """Why the moments are not finite at a point."""
        with np.errstate(all="ignore"):
            failed = [why for why, margin in self._margins(self.rows(point[None])) if not margin[0] > 0]
        overflow = (
            "its moments overflow. Check the coefficients (the dispersion's are for log φ) and the units"
        )
        return failed[0] if failed else overflow

    def apply(
        self, operations: Operations, rows: Sequence[Any], name: Callable[[Any], Any] | None = None
    ) -> Values:
        """The moments for rows of any kind of number, with every Gauss sum written out.

        A solver passes `name`, which gives a value a variable of its own. Var[μ] is then a sum of squared
        deviations, which it can bound far better than E[μ²] - E[μ]².
        """
        formula, sums, transmitted = self.template.formula, list[Any](), None
        if name and formula.paired:
            first = formula.averages[0]
            means = [
                (w, name(mu))
                for w, mu in self._written_out(operations, rows, first.function, first.over, False)
            ]
            sums = [name(_pairwise([weight * mu for weight, mu in means])), 0.0]
            transmitted = _pairwise([weight * name(mu - sums[0]) ** 2 for weight, mu in means])
        for average in formula.averages[len(sums) :]:
            summands = self._written_out(operations, rows, average.function, average.over, with_ends=False)
            sums.append(_pairwise([weight * value for weight, value in summands]))
        values = Values(*formula.function(operations, *rows, *sums))
        return values if transmitted is None else values._replace(transmitted=transmitted)

    def margins(self, operations: Operations, rows: Sequence[Any]) -> list[Any]:
        """What must be positive for the moments to exist, for rows of any kind of number."""
        return [
            value
            for condition in self.template.formula.conditions
            for _, value in self._written_out(
                operations, rows, condition.function, condition.over, with_ends=True
            )
        ]

    def _written_out(
        self,
        operations: Operations,
        rows: Sequence[Any],
        function: Function,
        over: tuple[int, ...],
        with_ends: bool,
    ) -> Iterator[tuple[float, Any]]:
        nodes, weights = self.template.grid(over, self.order, with_ends=with_ends)
        for index, weight in enumerate(weights.tolist()):
            yield weight, function(operations, *rows, *(float(values[index]) for values in nodes))[0]

    def settled(self, points: Array, *, strict: bool = True) -> Self:
        """This surface with Gauss rules that a finer rule confirms to 1e-8 at these points.

        Unless `strict`, three quarters of the points suffice, and the finest rule is always accepted.
        """
        if not self.template.formula.averages:
            return self
        orders = [order for order in ORDERS if self.template.nodes(order) <= MAX_NODES]
        current, error = replace(self, order=ORDERS[0]), np.inf
        values = current(points) if len(orders) > 1 else None
        for order in orders[1:]:
            assert values is not None
            finer = replace(self, order=order)
            better = finer(points)
            with np.errstate(all="ignore"):
                size = np.abs(better.variance) + 1e-6 * better.mean**2
                errors = np.maximum(
                    np.abs(better.mean - values.mean) / np.sqrt(size + better.mean**2),
                    np.abs(better.variance - values.variance) / size,
                )
            errors = errors[np.isfinite(errors)]
            error = float(np.quantile(errors, 1.0 if strict else 0.75)) if errors.size else 0.0
            if error < 1e-8:
                return current
            current, values = finer, better
        if len(orders) < 2 or (strict and error > 1e-6):
            raise InputError(
                "its moments cannot be computed to six digits: too much noise passes through a curved link. "
                'Use fewer noise terms or narrower noise, or set moments = "delta" under [optimize].'
            )
        return current

    def sources(self, point: Array) -> list[tuple[str, float]]:
        """The variance at a point by source, largest first. The parts add up to it.

        Under the identity link these are Sobol's parts. Under another, Var[μ] is shared in proportion to
        what each source's terms transmit alone.
        """
        template, values = self.template, self(point[None])
        role = "mu" if template.orthonormal else "eta"
        members: dict[tuple[str, ...], list[int]] = {}
        for index, (row_role, key) in enumerate(template.rows):
            if row_role == role and key:
                members.setdefault(template.variation.sources(key), []).append(index)
        alone = {}
        for names, own in members.items():
            coefficients = self.rows.coefficients.copy()
            coefficients[[index for rows in members.values() if rows is not own for index in rows]] = 0
            single = replace(self, rows=Polynomials(self.rows.monomials, coefficients))
            alone[" × ".join(names)] = max(float(np.nan_to_num(single(point[None]).transmitted[0])), 0.0)
        scale = max(float(values.transmitted[0]), 0.0) / (sum(alone.values()) or 1.0)
        parts = [(name, scale * value) for name, value in alone.items()] + [
            (RESIDUAL, float(values.residual[0]))
        ]
        return sorted(parts, key=lambda part: -part[1])


def _pairwise(values: list[Any]) -> Any:
    """A sum as a balanced tree: expression libraries copy or recurse at each addition."""
    half = len(values) // 2
    return _pairwise(values[:half]) + _pairwise(values[half:]) if half else values[0]
