"""The settings as Pyomo variables, with a variable for each product of them.

Every polynomial is then linear in the variables. Multiplying the sum constraint by each setting ties the
products together, which is what makes SCIP's relaxation tight.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.core as pyo

from robustmix.arrays import Array
from robustmix.moments.polynomials import Monomial
from robustmix.optimization.geometry import geometry
from robustmix.optimization.problem import Space
from robustmix.optimization.solvers.scaled import Scaled, Value

_MOST_CUBIC = 6  # components up to which cubic products are tied together too


class Lifted:
    """Each setting is origin + width × t, with t in 0…1, so that a thin region is as well scaled as any."""

    def __init__(self, space: Space) -> None:
        shape = geometry(space.region)
        assert shape is not None
        self.space, self.model = space, pyo.ConcreteModel()
        self.model.variables, self.model.rules = pyo.VarList(), pyo.ConstraintList()
        self.origin, upper = space.slot_bounds(shape.lower, shape.upper)
        self.width = np.where(upper - self.origin > 1e-10, upper - self.origin, 0.0)
        self.binary = {slot for slots in space.categoricals for slot in slots}
        self.products: dict[Monomial, Any] = {(): 1.0}
        for slot in np.flatnonzero(self.width).tolist():
            self.products[slot,] = self.variable(0, 1, integer=slot in self.binary)
        self.blend = [slot for slot in range(space.region.size) if self.width[slot]]
        self.contradicted = False
        self._add_region()

    def variable(self, low: float | None = None, high: float | None = None, *, integer: bool = False) -> Any:
        variable = self.model.variables.add()
        variable.bounds = low, high
        if integer:
            variable.domain = pyo.Integers
        return variable

    def require(self, low: float, expression: Any, high: float) -> None:
        if isinstance(expression, int | float):
            self.contradicted |= not low - 1e-7 <= expression <= high + 1e-7
        elif low == high:
            self.model.rules.add(expression == low)
        else:
            for end, rule in ((low, lambda: expression >= low), (high, lambda: expression <= high)):
                if np.isfinite(end):
                    self.model.rules.add(rule())

    def setting(self, slot: int) -> Value:
        origin, width = float(self.origin[slot]), float(self.width[slot])
        return Scaled(origin, width, self.products[slot,]) if width else origin

    def row(self, polynomial: Mapping[Monomial, float], typical: float, spread: float) -> Value:
        """A polynomial in t, as a variable of its own that is 0 at `typical` and moves by about 1."""
        largest = max((abs(c) for m, c in polynomial.items() if m), default=0.0)
        if largest <= 1e-13 * abs(typical):
            return float(typical)
        unit, variable = max(spread, 1e-4 * largest), self.variable()
        linear = pyo.quicksum(c / unit * self.product(m) for m, c in polynomial.items() if m)
        self.model.rules.add(linear - variable == (typical - polynomial.get((), 0.0)) / unit)
        return Scaled(float(typical), unit, variable)

    def named(self, value: Value) -> Value:
        """The value, as a variable of its own."""
        if not isinstance(value, Scaled):
            return value
        variable = self.variable()
        self.model.rules.add(variable == value.over(value.size))
        return Scaled(0.0, value.size, variable)

    def product(self, monomial: Monomial) -> Any:
        if monomial not in self.products:
            self.products[monomial] = variable = self.variable(0, 1)
            self.model.rules.add(variable == self.product(monomial[:-1]) * self.products[monomial[-1:]])
        return self.products[monomial]

    def tie_products(self) -> None:
        """Add the sum constraint times each monomial that some component multiplies."""
        most = 3 if len(self.blend) <= _MOST_CUBIC else 2
        multipliers = {
            monomial[:index] + monomial[index + 1 :]
            for monomial in self.products
            for index, slot in enumerate(monomial)
            if 1 < len(monomial) <= most and slot in self.blend
        }
        left = 1 - float(self.origin[: self.space.region.size].sum())
        for factor in sorted(multipliers):
            parts = (
                self.width[slot] / left * self.product(tuple(sorted((*factor, slot)))) for slot in self.blend
            )
            self.model.rules.add(pyo.quicksum(parts) == self.product(factor))

    def point(self, values: Mapping[Any, float]) -> Array:
        """The settings in a solution."""
        point = self.origin.copy()
        for slot in np.flatnonzero(self.width).tolist():
            point[slot] += self.width[slot] * min(max(values.get(self.products[slot,], 0.0), 0.0), 1.0)
        return point

    def _add_region(self) -> None:
        region, origin, width = self.space.region, self.origin, self.width
        for weights, low, high in zip(*region.rows, strict=True):
            slopes = {slot: float(weights[slot] * width[slot]) for slot in self.blend if weights[slot]}
            if slopes:
                base, unit = float(weights @ origin[: region.size]), max(map(abs, slopes.values()))
                total = pyo.quicksum(slope / unit * self.products[slot,] for slot, slope in slopes.items())
                self.require((low - base) / unit, total, (high - base) / unit)
        for slots in self.space.categoricals:
            self.require(1, pyo.quicksum(self.products[slot,] for slot in slots), 1)
        if region.max_components:
            used: list[Any] = [int((origin[: region.size] > 1e-9).sum())]
            for slot in (slot for slot in self.blend if origin[slot] <= 1e-9):
                used.append(self.variable(0, 1, integer=True))
                self.model.rules.add(self.products[slot,] <= used[-1])
            self.require(-np.inf, sum(used), region.max_components)
        if region.steps:
            counts: list[Any] = []
            for slot in range(region.size):
                fewest, span = float(origin[slot]) * region.steps, float(width[slot]) * region.steps
                counts.append(self.variable(0, region.steps, integer=True) if span else round(fewest))
                self.require(fewest, counts[-1] - span * self.products[slot,] if span else counts[-1], fewest)
            self.require(region.steps, sum(counts), region.steps)
