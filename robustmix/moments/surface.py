"""A response's mean and variance over all blends: a formula, bound to coefficients."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from math import log, prod
from typing import Any, NamedTuple, Self

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import InputError
from robustmix.moments.batch_effects import batch_sds
from robustmix.moments.correction import Correction
from robustmix.moments.expansion import CONSTANT_OF_LOG_PHI, Predictor, expand, first_order
from robustmix.moments.formula import POOLED, Average, Condition, derive
from robustmix.moments.functions import NUMPY, Operations, balanced_sum
from robustmix.moments.polynomials import WORKING_NUMBERS, Polynomial, Polynomials
from robustmix.moments.smooth import SmoothMap, SmoothRows
from robustmix.moments.variation import Variation
from robustmix.study.terms import Term

ORDERS = (4, 6, 9, 13, 19, 28, 42, 63, 95)  # nodes for each variable of a Gauss rule
MAX_NODES = 300_000
RESIDUAL = "residual"
OVERFLOW = "its moments overflow. Check the coefficients (the dispersion's are for log φ) and the units"
AIMED_ERROR = 1e-8  # of a Gauss rule, relative to a finer one
_ALLOWED_ERROR = 1e-6  # where the finest rule falls short of that
_ALLOWED_WITH_DOSING_NODES = 1e-3  # their own rules are no finer than this, and they leave less room


class Values(NamedTuple):
    """E(Y), Var[μ] and E[φ·V(μ)]."""

    mean: Any
    transmitted: Any
    residual: Any

    @property
    def variance(self) -> Any:
        return self.transmitted + self.residual


class ProductRule(NamedTuple):
    """A quadrature rule in several variables: each variable's value at every node, and the nodes' weights."""

    nodes: list[Array]
    weights: Array


class Template:
    """All the work that does not depend on the coefficients, so that a refit needs only `bind`.

    The variation's plan for dosing error is taken as given. `factors` are those of the smooth correction that
    `bind` is expected to get.

    Attributes
    ----------
    variation
        What varies in production, with the effects of the random blocks.
    trials
        The number behind a binomial proportion, which divides φ.
    orthonormal
        Whether the mean has "mu" rows, in orthonormal polynomials.
    rows
        What each of the formula's symbols stands for.
    formula
        The moments in those symbols.
    """

    def __init__(
        self,
        variation: Variation,
        family: str,
        link: str,
        mean: Sequence[Term | Polynomial],
        dispersion: Sequence[Term | Polynomial],
        *,
        trials: float = 1.0,
        delta: bool = False,
        factors: tuple[Term, ...] = (),
    ) -> None:
        variation = variation.with_batch_effects(link)
        self._for_factors = cache(
            lambda others: Template(
                variation, family, link, mean, dispersion, trials=trials, delta=delta, factors=others
            )
        )
        self.variation = variation
        self.trials = trials
        self.orthonormal = link == "identity" and not delta

        truncate = first_order if delta else variation.as_planned
        predictors = []
        if self.orthonormal:
            predictors.append(Predictor("mu", mean, 0, variation.orthonormal))
        # Even under the identity link, a variance function other than 1 needs η itself.
        if not self.orthonormal or family != "normal":
            predictors.append(Predictor("eta", mean, 0, truncate))
        # The variance in production is the average of the blocks' φ, and not φ at their average log.
        of_dispersion = Predictor("xi", dispersion, len(mean), truncate, random_blocks=not delta)
        effects: list[Polynomial] = [{(number,): 1.0} for number in variation.batch_effects]
        of_batches = [
            predictor._replace(terms=effects, first_parameter=len(mean) + len(dispersion))
            for predictor in predictors
        ]
        self._expansion = expand(variation, [*predictors, of_dispersion, *of_batches])
        self._smooth_map = None
        if factors:
            self._smooth_map = SmoothMap.of(variation, predictors, factors, self._expansion.rows, delta=delta)
            self._expansion = replace(self._expansion, rows=self._smooth_map.rows)
        self.rows = self._expansion.rows

        used = {number for _, monomial in self.rows for number in monomial}
        randoms = tuple(
            (number, random.kind, random.group)
            for number, random in variation.randoms.items()
            if number in used
        )
        self.formula = derive(family, link, self.rows, randoms, delta)
        self._product_rules: dict[tuple[tuple[int, ...], int, bool], ProductRule] = {}

    def bind(
        self,
        beta: Array,
        gamma: Array,
        correction: Correction | None = None,
        *,
        batch_variances: Array | None = None,
    ) -> "Surface":
        """The surface for these coefficients of the mean and the dispersion, and the mean's correction.

        A study with random blocks needs `batch_variances`, in its order. The rows are affine in their roots.
        """
        sds = batch_sds(self.variation.random_blocks, batch_variances)
        smooth = None
        if correction is not None:
            if self._smooth_map is None or self._smooth_map.factors != correction.factors:
                # Other factors may need other rows, and so another formula.
                other = self._for_factors(correction.factors)
                return other.bind(beta, gamma, correction, batch_variances=batch_variances)
            smooth = self._smooth_map.bind(correction)
        coefficients = self._expansion.coefficients(beta, gamma, sds)
        coefficients[CONSTANT_OF_LOG_PHI] -= log(self.trials)
        return Surface(self, Polynomials(self._expansion.monomials, coefficients), smooth=smooth)

    def product_rule(self, over: tuple[int, ...], order: int, *, with_ends: bool = False) -> ProductRule:
        """The tensor product of these variables' Gauss rules.

        Its nodes are every combination of theirs, and each weight is the product of theirs. The variables
        of one group, which are a block's indicators, move together as one dimension.
        """
        key = (over, order, with_ends)
        if key not in self._product_rules:
            self._product_rules[key] = self._build_product_rule(over, order, with_ends)
        return self._product_rules[key]

    def summand_count(self, order: int) -> int:
        """The number of summands in the formula's Gauss sums."""
        count = 0
        for average in self.formula.averages:
            groups = {self.group(number) for number in average.over}
            count += prod(len(self.variation.gauss_rule(group, order).weights) for group in groups)
        return count

    @property
    def orders(self) -> list[int]:
        """Those of the Gauss rules that are small enough to use."""
        return [order for order in ORDERS if self.summand_count(order) <= MAX_NODES]

    @property
    def allowed_error(self) -> float:
        """The relative difference between the two finest rules beyond which the moments are refused."""
        return _ALLOWED_WITH_DOSING_NODES if self.variation.plan.nodes else _ALLOWED_ERROR

    def _build_product_rule(self, over: tuple[int, ...], order: int, with_ends: bool) -> ProductRule:
        groups = [self.group(number) for number in over]
        rules = {group: self.variation.gauss_rule(group, order, with_ends=with_ends) for group in groups}
        sizes = [len(rule.weights) for rule in rules.values()]
        combinations = np.indices(sizes).reshape(len(sizes), prod(sizes))
        node_numbers = dict(zip(rules, combinations, strict=True))
        nodes = []
        for number, group in zip(over, groups, strict=True):
            place_in_group = number - group
            nodes.append(rules[group].nodes[place_in_group, node_numbers[group]])
        weights = np.ones(1)
        for group, rule in rules.items():
            weights = weights * rule.weights[node_numbers[group]]
        return ProductRule(nodes, weights)

    def group(self, number: int) -> int:
        """The dimension of a product rule that a random variable is in."""
        return POOLED if number == POOLED else self.variation.randoms[number].group


@dataclass(frozen=True, eq=False)
class Surface:
    """A formula, with what its rows are in the coded controlled variables.

    Attributes
    ----------
    rows
        Their polynomial parts.
    order
        That of the Gauss rules.
    smooth
        What the mean's correction adds to them. Without one, the polynomials are the whole rows.
    """

    template: Template
    rows: Polynomials
    order: int = ORDERS[0]
    smooth: SmoothRows | None = None

    def __call__(self, points: Array) -> Values:
        """The moments at each row of `points`, NaN where they do not exist.

        Points may be complex, for derivatives by the complex step.
        """
        chunk_size = max(WORKING_NUMBERS // self._numbers_per_point, 1)
        if len(points) > chunk_size:
            chunks = [self(points[start : start + chunk_size]) for start in range(0, len(points), chunk_size)]
            return Values(*map(np.concatenate, zip(*chunks, strict=True)))
        rows = self.row_values(points)
        with np.errstate(all="ignore"):
            mean, transmitted, residual = self._at_rows(rows)
            for _, margin in self._least_margins(rows.real):
                mean = np.where(margin > 0, mean, np.nan)
                residual = np.where(margin > 0, residual, np.nan)
            # This gives `transmitted` the residual's NaNs, and its shape too where it is the number 0.
            transmitted = transmitted + 0 * residual
        return Values(mean, transmitted, residual)

    def row_values(self, points: Array) -> Array:
        """The whole rows, one column a point."""
        return self.rows(points) if self.smooth is None else self.rows(points) + self.smooth(points)

    def _at_rows(self, rows: Array) -> Values:
        """The formula at these values of its rows, one column a point, whatever its conditions say."""
        formula = self.template.formula
        averages: list[Any] = []
        spread = None
        if formula.averages_mean_and_square:
            # Σ w·(μ − E[μ])² keeps the digits that E[μ²] − E[μ]² loses where the SD is small.
            means, weights = self._integrand(formula.averages[0], rows)
            averages = [means @ weights, 0.0]
            spread = (means - averages[0][:, None]) ** 2 @ weights
        for average in formula.averages[len(averages) :]:
            integrand, weights = self._integrand(average, rows)
            averages.append(integrand @ weights)
        mean, transmitted, residual = formula.function(NUMPY, *rows, *averages)
        if spread is not None:
            transmitted = spread
        # Under the log link a small term is taken away, so a zero can round to below it. Only the real
        # part is raised to zero, since the imaginary part carries the derivative.
        return Values(mean, transmitted - np.minimum(np.real(transmitted), 0.0), residual)

    def _integrand(self, average: Average, rows: Array) -> tuple[Array, Array]:
        """Its values, points × nodes, and the nodes' weights."""
        nodes, weights = self.template.product_rule(average.over, self.order)
        (integrand,) = average.function(NUMPY, *rows[:, :, None], *nodes)
        return integrand, weights

    @cached_property
    def _numbers_per_point(self) -> int:
        # A monomial's factors are laid out before they are multiplied, and there are about four.
        of_rows = 4 * len(self.rows.monomials) + len(self.template.rows)
        of_bumps = 0 if self.smooth is None else self.smooth.numbers_per_point
        return self.template.summand_count(self.order) + of_rows + of_bumps

    def _least_margins(self, rows: Array) -> Iterator[tuple[str, Array]]:
        """Each condition's reason, and at each point its least margin over the nodes and the noise's ends."""
        for condition in self.template.formula.conditions:
            nodes, _ = self.template.product_rule(condition.over, self.order, with_ends=True)
            (margins,) = condition.function(NUMPY, *rows[:, :, None], *nodes)
            yield condition.why, margins.min(axis=1)

    def why_undefined(self, point: Array) -> str:
        """Why the moments are not finite at a point."""
        with np.errstate(all="ignore"):
            for why, margin in self._least_margins(self.row_values(point[None])):
                if not margin[0] > 0:  # a margin of NaN fails too
                    return why
        return OVERFLOW

    def apply(
        self, operations: Operations, rows: Sequence[Any], name: Callable[[Any], Any] | None = None
    ) -> Values:
        """The moments for rows of any kind of number, with every Gauss sum written out.

        A solver passes `name`, which gives a value a variable of its own. Var[μ] is then Σ w·(μ − E[μ])²
        over the nodes, which it can bound far better than E[μ²] − E[μ]².
        """
        formula = self.template.formula
        averages: list[Any] = []
        transmitted = None
        if name and formula.averages_mean_and_square:
            at_nodes = self._at_nodes(operations, rows, formula.averages[0])
            named_means = [(weight, name(mu)) for weight, mu in at_nodes]
            mean = name(balanced_sum([weight * mu for weight, mu in named_means]))
            transmitted = balanced_sum([weight * name(mu - mean) ** 2 for weight, mu in named_means])
            averages = [mean, 0.0]  # E[μ²] enters only the formula's own Var[μ], which is replaced below
        for average in formula.averages[len(averages) :]:
            at_nodes = self._at_nodes(operations, rows, average)
            averages.append(balanced_sum([weight * value for weight, value in at_nodes]))
        values = Values(*formula.function(operations, *rows, *averages))
        return values if transmitted is None else values._replace(transmitted=transmitted)

    def margins(self, operations: Operations, rows: Sequence[Any]) -> list[Any]:
        """What must be positive for the moments to exist, for rows of any kind of number."""
        return [
            margin
            for condition in self.template.formula.conditions
            for _, margin in self._at_nodes(operations, rows, condition, with_ends=True)
        ]

    def _at_nodes(
        self, operations: Operations, rows: Sequence[Any], of: Average | Condition, *, with_ends: bool = False
    ) -> Iterator[tuple[float, Any]]:
        """Each node's weight, and the integrand or the margin there."""
        nodes, weights = self.template.product_rule(of.over, self.order, with_ends=with_ends)
        for index, weight in enumerate(weights.tolist()):
            # Plain floats, since a numpy scalar would try to take a solver's expression as an array.
            node = [float(values[index]) for values in nodes]
            (value,) = of.function(operations, *rows, *node)
            yield weight, value

    def with_converged_quadrature(self, points: Array, *, strict: bool = True) -> Self:
        """This surface with Gauss rules that a finer rule confirms to 1e-8 at these points.

        Unless `strict`, three quarters of the points suffice, and the finest rule is always accepted.

        Raises
        ------
        InputError
            If no two rules are small enough to compare, or if `strict` and the two finest
            differ by more than 1e-6, or 1e-3 where dosing errors have nodes.
        """
        if not self.template.formula.averages:
            return self
        orders = self.template.orders
        if len(orders) > 1:
            surface = replace(self, order=orders[0])
            values = surface(points)
            for order in orders[1:]:
                finer = replace(self, order=order)
                finer_values = finer(points)
                error = _quadrature_error(values, finer_values, quantile=1.0 if strict else 0.75)
                if error < AIMED_ERROR:
                    return surface
                surface = finer
                values = finer_values
            if not strict or error <= self.template.allowed_error:
                return surface
        raise InputError(
            "its moments cannot be computed to six digits: too much noise passes through a curved link. "
            'Use fewer noise terms or narrower noise, or set moments = "delta" under [optimize].'
        )

    def sources(self, point: Array) -> list[tuple[str, float]]:
        """The variance at a point by source, largest first. The parts add up to it.

        Under the identity link these are the terms of the variance decomposition of Sobol (1993): a set
        of sources has Σc² over the orthonormal polynomials in just those. Under another link, Var[μ] is
        shared in proportion to what each set's terms transmit alone.
        """
        values = self(point[None])
        rows_by_sources = self._rows_by_sources()
        transmitted_alone = {}
        for sources in rows_by_sources:
            alone = self._without(
                [row for key, rows in rows_by_sources.items() if key != sources for row in rows]
            )
            variance = float(np.nan_to_num(alone(point[None]).transmitted[0]))
            # A block with a variance of 0 is shown, and so must not have a quadrature's rounding error.
            is_block = sources[0] in self.template.variation.random_blocks
            if is_block and not self.rows.coefficients[rows_by_sources[sources]].any():
                variance = 0.0
            transmitted_alone[" × ".join(sources)] = variance
        transmitted_together = float(values.transmitted[0])
        scale = transmitted_together / (sum(transmitted_alone.values()) or 1.0)
        parts = [(name, scale * variance) for name, variance in transmitted_alone.items()]
        parts.append((RESIDUAL, float(values.residual[0])))
        return sorted(parts, key=lambda part: -part[1])

    def _without(self, rows: list[int]) -> Self:
        """This surface with these rows at zero."""
        coefficients = self.rows.coefficients.copy()
        coefficients[rows] = 0
        smooth = None if self.smooth is None else self.smooth.without(rows)
        return replace(self, rows=Polynomials(self.rows.monomials, coefficients), smooth=smooth)

    def _rows_by_sources(self) -> dict[tuple[str, ...], list[int]]:
        """The mean's random rows, by the sources of variation that are in them."""
        mean_role = "mu" if self.template.orthonormal else "eta"
        rows: dict[tuple[str, ...], list[int]] = {}
        for index, (role, monomial) in enumerate(self.template.rows):
            if role == mean_role and monomial:
                rows.setdefault(self.template.variation.sources(monomial), []).append(index)
        return rows


def _quadrature_error(coarse: Values, fine: Values, quantile: float) -> float:
    """A quantile, over the points where the moments exist, of the larger relative error of the two."""
    with np.errstate(all="ignore"):
        # A variance far below the squared mean is a difference of near equals, with few digits of its own.
        variance_scale = np.abs(fine.variance) + 1e-6 * fine.mean**2
        mean_scale = np.sqrt(variance_scale + fine.mean**2)
        mean_errors = np.abs(fine.mean - coarse.mean) / mean_scale
        variance_errors = np.abs(fine.variance - coarse.variance) / variance_scale
        errors = np.maximum(mean_errors, variance_errors)
    errors = errors[np.isfinite(errors)]
    return float(np.quantile(errors, quantile)) if errors.size else 0.0
