"""The radial basis of the smooth correction: one bump for each centre.

    uᵢ = sᵢ·xᵢ/(xᵢ² + aᵢ²)^(pᵢ/2)        bⱼ(x) = (1 + ‖u − cⱼ‖²)^(−α)

Each input is bent, if its power p is above 0, and then scaled. An input that describes a component, such as
its type, is also multiplied by that component's bent amount, and so vanishes with it. A bump is the rational
quadratic kernel (Rasmussen and Williams, 2006, section 4.2.1). Only sums, products and powers are used. So
the same code serves floats, complex steps, and arrays of sympy's or a solver's expressions.
"""

from dataclasses import dataclass

import numpy as np

from robustmix.arrays import Array


@dataclass(frozen=True, eq=False)
class Metric:
    """How far apart two points are, to the correction.

    Attributes
    ----------
    inputs
        The columns of a point that count.
    scales
        s, for each input.
    powers
        p, for each input. At 1/2, u goes as the square root of x, so that a first trace counts for more.
    knees
        a, for each input: the amount below which u is straight, so that its slope at zero is finite.
    gates
        Pairs of an input and the input that multiplies it, as columns of a point.
    """

    inputs: tuple[int, ...]
    scales: Array
    powers: Array
    knees: Array
    gates: tuple[tuple[int, int], ...] = ()

    def __call__(self, points: Array) -> Array:
        """u, with a row for each point."""
        values = points[:, list(self.inputs)]
        for column in np.flatnonzero(self.powers).tolist():
            amounts = values[:, column]
            bend = (amounts * amounts + float(self.knees[column]) ** 2) ** (-float(self.powers[column]) / 2)
            values[:, column] = amounts * bend
        for gated, gate in self.gates:
            values[:, self.inputs.index(gated)] *= values[:, self.inputs.index(gate)]
        return values * self.scales

    def lengths(self, point: Array) -> dict[int, float]:
        """For each input, the change near this point that moves its u by 1, by the complex step."""
        slopes = self(point + 1e-9j * np.eye(len(point))[list(self.inputs)]).diagonal().imag / 1e-9
        return dict(zip(self.inputs, (1 / slopes).tolist(), strict=True))


@dataclass(frozen=True, eq=False)
class RadialBasis:
    """The bumps b. `centres` has a row for each, in the metric's coordinates u, and `decay` is α."""

    metric: Metric
    centres: Array
    decay: float

    def __len__(self) -> int:
        return len(self.centres)

    def __call__(self, points: Array) -> Array:
        """Points × bumps."""
        coordinates = self.metric(points)
        if coordinates.dtype == object:
            # An expression stays a sum of squares, which a reader and a solver can both see is positive.
            squared_distances = ((coordinates[:, None, :] - self.centres) ** 2).sum(axis=2)
        else:
            own = (coordinates * coordinates).sum(axis=1, keepdims=True)
            squared_distances = own - 2 * coordinates @ self.centres.T + (self.centres**2).sum(axis=1)
        return self.at_distances(squared_distances)

    def at_distances(self, squared_distances: Array) -> Array:
        """The bumps, given each ‖u − cⱼ‖²."""
        return (squared_distances + 1.0) ** -self.decay
