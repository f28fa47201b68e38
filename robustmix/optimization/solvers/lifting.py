"""A coded point as a program's variables, with a variable for each product of them.

Each slot is xᵢ = originᵢ + widthᵢ·tᵢ with tᵢ in 0…1, so that a thin region is as well scaled as any. Each
monomial m in t gets a variable zₘ = Π tᵢ, and every polynomial is then linear in the variables.

The sum to one is Σ widthᵢ·tᵢ = 1 − Σ originᵢ, over the components. Multiplied by a monomial m, it gives

    Σ widthᵢ·zₘᵢ = (1 − Σ originᵢ)·zₘ

These equations are redundant, but they tie the products together and so make SCIP's relaxation tight. That
is the reformulation-linearisation technique of Sherali and Tuncbilek (1992).
"""

from collections.abc import Mapping
from functools import cache

import numpy as np

from robustmix.arrays import Array
from robustmix.moments.polynomials import Monomial, Polynomial, Polynomials, collect, multiply
from robustmix.optimization.geometry import box_bounds, geometry
from robustmix.optimization.problem import NEGLIGIBLE, Space
from robustmix.optimization.solvers.program import Expression, Operand, Program
from robustmix.optimization.solvers.scaled import CONSTANT_ROW, FIXED_WIDTH, Scaled, Value, in_units
from robustmix.study.rational import Affine
from robustmix.study.region import TOLERANCE

_MOST_CUBIC = 6  # components up to which cubic products are tied together too
_CONSTANT_TOLERANCE = 1e-6  # by which a constraint with no variable in it may be missed, as SCIP's own may
_LEAST_ROW_UNIT = 1e-4  # of a row's largest coefficient, so that none passes 1e4 in the row's own unit
_CANCELLING = 30  # coefficients this many times a row's range are taken to cancel one another
_ROUNDING = 1e-13  # of the coefficients that cancelled


class Lifted:
    """A program over a space, to which a problem's constraints are added.

    Attributes
    ----------
    space
        Where the point may lie.
    program
        Its steps and constraints are lists that grow.
    origin, width
        Each slot's lowest value and its range, which is 0 for a constant.
    contradicted
        Whether a constraint with no variable in it has failed, so that no point is feasible.
    """

    def __init__(self, space: Space) -> None:
        shape = geometry(space.region)
        assert shape is not None
        self.space = space
        self.program = Program()
        self.contradicted = False
        blend_bounds = shape.lower, shape.upper
        if space.region.steps:
            blend_bounds = self._in_whole_steps(*blend_bounds, space.region.steps)
        self.origin, upper = space.slot_bounds(*blend_bounds)
        self.width = np.where(upper - self.origin > FIXED_WIDTH, upper - self.origin, 0.0)

        indicators = {slot for slots in space.categoricals for slot in slots}
        free_slots = np.flatnonzero(self.width).tolist()
        self._t = {slot: self.program.variable(0, 1, integer=slot in indicators) for slot in free_slots}
        self._products: dict[Monomial, Operand] = {(): 1.0}
        self._products |= {(slot,): t for slot, t in self._t.items()}
        self._free_components = [slot for slot in free_slots if slot < space.region.size]

        self._unallocated = 1 - float(self.origin[: space.region.size].sum())

        self._add_linear_rules()
        if space.region.unlisted_hull:
            self._add_mixes(space.region.unlisted_hull.blends)
        for slots in space.open_levels:
            self.require(1, self.program.sum(self._t[slot] for slot in slots), 1)
        if space.region.has_choices:
            self._add_choices()
        self._add_products()
        if space.region.steps:
            self._add_dosing_steps(space.region.steps)

    def require(self, low: float, expression: Operand, high: float) -> None:
        """Add low <= expression <= high. An end may be infinite, and the expression a number."""
        if isinstance(expression, Expression):
            self.program.require(low, expression, high)
        elif not low - _CONSTANT_TOLERANCE <= expression <= high + _CONSTANT_TOLERANCE:
            self.contradicted = True

    def coordinates(self) -> list[Value]:
        """The coded point x, with one entry for each slot."""
        slots = enumerate(zip(self.origin.tolist(), self.width.tolist(), strict=True))
        return [Scaled(origin, width, self._t[slot]) if width else origin for slot, (origin, width) in slots]

    def share(self, slot: int) -> Expression:
        """t, for a slot that is not constant."""
        return self._t[slot]

    def shares(self, points: Array) -> Array:
        """t, for each row of coded points. It is 0 where a slot is constant."""
        return (points - self.origin) / np.where(self.width > 0, self.width, np.inf)

    def in_free_variables(self, polynomials: Polynomials) -> Polynomials:
        """Polynomials in x, as the same on the simplex in t, without the widest component's."""
        own = Polynomials(polynomials.monomials, np.eye(len(polynomials.monomials)))
        images = list(map(self._without_slack, own.rescaled(self.origin.tolist(), self.width.tolist())))
        monomials = sorted(
            {(), *(each for image in images for each in image)}, key=lambda each: (len(each), each)
        )
        table = np.array([[image.get(monomial, 0.0) for monomial in monomials] for image in images])
        return Polynomials(tuple(monomials), polynomials.coefficients @ table)

    def row(self, polynomial: Polynomial, typical: float, value_range: float) -> Value:
        """A polynomial in t, as typical + unit·v. The new variable v moves by about 1 over `value_range`."""
        if _largest_slope(polynomial) > _CANCELLING * value_range:
            polynomial = min(polynomial, self._in_slack_form(polynomial), key=_largest_slope)
        varying = {monomial: coefficient for monomial, coefficient in polynomial.items() if monomial}
        largest = _largest_slope(polynomial)
        if largest <= CONSTANT_ROW * abs(typical):
            return float(typical)
        unit = max(value_range, _LEAST_ROW_UNIT * largest)
        linear = self.program.sum(
            coefficient / unit * self._product(monomial) for monomial, coefficient in varying.items()
        )
        variable = self.program.apply("named", linear + (polynomial.get((), 0.0) - typical) / unit)
        return Scaled(float(typical), unit, variable)

    def named(self, value: Value) -> Value:
        """The value, as a variable of its own."""
        if not isinstance(value, Scaled):
            return value
        return Scaled(0.0, value.magnitude, self.program.apply("named", value.normalised))

    def not_negative(self, value: Value) -> Value:
        """The value as a variable of its own, which is at least 0. SCIP may not see that from its formula."""
        if not isinstance(value, Scaled):
            return value
        return Scaled(0.0, value.magnitude, self.program.apply("not_negative", value.normalised))

    def tie_products(self) -> None:
        """Add the sum to one times each monomial that some component multiplies. Call it last."""
        highest_degree = 3 if len(self._free_components) <= _MOST_CUBIC else 2
        multipliers = set()
        for monomial in self._products:
            if not 1 < len(monomial) <= highest_degree:
                continue
            for place, slot in enumerate(monomial):
                if slot in self._free_components:
                    multipliers.add(monomial[:place] + monomial[place + 1 :])
        for multiplier in sorted(multipliers):
            total = self.program.sum(
                self.width[slot] / self._unallocated * self._product(tuple(sorted((*multiplier, slot))))
                for slot in self._free_components
            )
            self.require(0, total - self._product(multiplier), 0)

    def point(self, values: Mapping[int, float]) -> Array:
        """The coded point, given the variables' values in a solution."""
        point = self.origin.copy()
        for slot, t in self._t.items():
            share = values.get(t.step, 0.0)  # a variable that is in no constraint has no value
            point[slot] += self.width[slot] * min(max(share, 0.0), 1.0)
        return point

    def _in_slack_form(self, polynomial: Polynomial) -> Polynomial:
        """The same polynomial on the simplex, with the widest component written as what the others leave.

        A Scheffé model has no squares, so a thin additive's curvature is in huge terms that nearly cancel.
        Bounds on those terms say nothing of their sum. In the slack-variable form they are one square.
        """
        if not self._free_components:
            return polynomial
        negligible = _ROUNDING * _largest_slope(polynomial)
        return {
            each: value for each, value in self._without_slack(polynomial).items() if abs(value) > negligible
        }

    def _without_slack(self, polynomial: Polynomial) -> Polynomial:
        if not self._free_components:
            return polynomial
        slack = max(self._free_components, key=lambda slot: self.width[slot])
        rest: dict[Monomial, float] = {(): self._unallocated / float(self.width[slack])}
        for slot in self._free_components:
            if slot != slack:
                rest[(slot,)] = -float(self.width[slot] / self.width[slack])
        pieces: list[tuple[Monomial, float]] = []
        for monomial, coefficient in polynomial.items():
            others = {tuple(slot for slot in monomial if slot != slack): coefficient}
            pieces += multiply(others, *[rest] * monomial.count(slack)).items()
        return collect(pieces)

    def _product(self, monomial: Monomial) -> Operand:
        """zₘ, defined on first use as a shorter product times one more t."""
        if monomial not in self._products:
            variable = self.program.variable(0, 1)
            self._products[monomial] = variable
            self.require(0, variable - self._product(monomial[:-1]) * self._t[monomial[-1]], 0)
        return self._products[monomial]

    def _in_whole_steps(self, lower: Array, upper: Array, steps: int) -> tuple[Array, Array]:
        """The bounds, moved in to whole steps. One that is a rounding error short of a step still has it."""
        fewest = np.ceil((lower - TOLERANCE) * steps)
        most = np.floor((upper + TOLERANCE) * steps)
        if (fewest > most).any() or not fewest.sum() <= steps <= most.sum():
            self.contradicted = True
            return lower, upper
        return box_bounds(fewest / steps, most / steps)

    def _add_linear_rules(self) -> None:
        """Each rule in t, the sum to one included, divided by its largest slope."""
        region = self.space.region
        for number, (weights, low, high) in enumerate(zip(*region.rows, strict=True)):
            slots = [slot for slot in self._free_components if weights[slot]]
            # Whole steps cannot be nudged onto a rule, so they get the room that the search gives them.
            room = TOLERANCE if region.steps and number else 0.0
            at_origin = float(weights @ self.origin[: region.size])
            if not slots:
                self.require(low, at_origin, high)
                continue
            slopes = {slot: float(weights[slot] * self.width[slot]) for slot in slots}
            unit = max(map(abs, slopes.values()))
            total = self.program.sum(slope / unit * self._t[slot] for slot, slope in slopes.items())
            self.require((low - room - at_origin) / unit, total, (high + room - at_origin) / unit)

    def _add_mixes(self, blends: Array) -> None:
        """x = Σ wⱼ·vⱼ over the blends vⱼ, for weights wⱼ >= 0 with Σ wⱼ = 1."""
        weights = [self.program.variable(0, 1) for _ in blends]
        self.require(1, self.program.sum(weights), 1)
        room = TOLERANCE if self.space.region.steps else 0.0
        for slot, offsets in enumerate((blends - self.origin[: blends.shape[1]]).T):
            unit = max(float(np.abs(offsets).max()), float(self.width[slot]))
            if unit <= FIXED_WIDTH:
                continue
            parts = [offset / unit * weight for offset, weight in zip(offsets, weights, strict=True)]
            if self.width[slot]:
                parts.append(-self.width[slot] / unit * self._t[slot])
            self.require(-room / unit, self.program.sum(parts), room / unit)

    def _add_choices(self) -> None:
        """leastᵢ·uᵢ <= xᵢ <= upperᵢ·uᵢ, with a binary uᵢ that says whether component i is used."""
        region = self.space.region
        counts = region.of_kind("count")
        used: dict[int, Operand] = {}
        for slot, least in enumerate(region.least_used.tolist()):
            if not least and not any(rule.weights[slot] for rule in counts):
                continue
            origin = float(self.origin[slot])
            width = float(self.width[slot])
            if origin > NEGLIGIBLE or not width:
                used[slot] = float(origin > NEGLIGIBLE)
            else:
                used[slot] = self.program.variable(0, 1, integer=True)
                self.require(0, used[slot] - self._t[slot], np.inf)
            if least:
                amount = origin + self._t[slot] * width if width else origin
                self.require(0, (amount - used[slot] * least) * (1 / max(width, least)), np.inf)
        for rule in counts:
            self.require(rule.low, sum((used[slot] for slot in used if rule.weights[slot]), 0.0), rule.high)

    def _add_products(self) -> None:
        """Each rule with a product, with a variable for each sum in it."""
        coordinates = self.coordinates()[: self.space.region.size]

        @cache
        def of_sum(value: Affine) -> Value:
            return self.named(value.at(coordinates))

        for rule in self.space.region.products:
            assert rule.form is not None
            self.require(rule.low, in_units(rule.form.value(of_sum)), rule.high)

    def _add_dosing_steps(self, steps: int) -> None:
        """nᵢ = steps·xᵢ for whole numbers nᵢ, with Σ nᵢ = steps."""
        counts: list[Operand] = []
        for slot in range(self.space.region.size):
            fewest = float(self.origin[slot]) * steps
            span = float(self.width[slot]) * steps
            if span:
                counts.append(self.program.variable(0, steps, integer=True))
                self.require(fewest, counts[-1] - span * self._t[slot], fewest)
            else:
                counts.append(round(fewest))
        self.require(steps, sum(counts, 0.0), steps)


def _largest_slope(polynomial: Polynomial) -> float:
    """The largest size of a coefficient, apart from the constant."""
    return max((abs(coefficient) for monomial, coefficient in polynomial.items() if monomial), default=0.0)
