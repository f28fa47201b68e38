"""Write the simulated data of the tablet and coating examples. No number in them was measured."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parent


def tablet() -> pd.DataFrame:
    """32 blends of five components, each pressed at three of nine pairs of humidity and force."""
    rng = np.random.default_rng(1)
    lower, upper = np.array([20, 10, 0, 2, 1]), np.array([70, 60, 25, 10, 6])
    points = np.array(list(product(*(np.linspace(lower[i], upper[i], 3) for i in range(1, 5)))))
    points = np.column_stack([100 - points.sum(axis=1), points])
    points = points[(points[:, 0] >= lower[0]) & (points[:, 0] <= upper[0])]
    blends = np.repeat(points[rng.choice(len(points), 32, replace=False)], 3, axis=0)
    wet = np.tile([-1, 0, 1], 32)
    force = (wet + np.repeat(np.arange(32), 3)) % 3 - 1
    lactose, cellulose, starch, binder, disintegrant = blends.T / 100
    hardness = 60 * lactose + 135 * cellulose + 30 * starch + 260 * binder + 20 * disintegrant
    hardness += 60 * lactose * cellulose + 9 * force - wet * (24 * cellulose + 30 * starch - 6 * lactose)
    time = (
        7 * lactose + 9 * cellulose - 2 * starch + 60 * binder - 70 * disintegrant + 0.9 * force + 0.3 * wet
    )
    frame = pd.DataFrame(blends, columns=["lactose", "cellulose", "starch", "binder", "disintegrant"])
    return frame.assign(
        humidity=45 + 20 * wet,
        force=12 + 4 * force,
        hardness=rng.normal(hardness, np.exp(0.1 + 2.2 * lactose)).round(1),
        disintegration=rng.normal(time + 2, 0.45).round(1),
    )


def coating() -> pd.DataFrame:
    """The {3, 3} simplex lattice at three temperatures, twice, with gamma-distributed drying times."""
    rng = np.random.default_rng(2)
    lattice = [(a, b, 3 - a - b) for a in range(4) for b in range(4 - a)]
    blends, warm = np.repeat(lattice, 6, axis=0) / 3, np.tile([-1, 0, 1], 20)
    acetate, ketone, glycol = blends.T
    mean = np.exp(
        3 * acetate
        + 2.3 * ketone
        + 4.1 * glycol
        - 0.9 * acetate * glycol
        - warm * (0.12 * acetate + 0.3 * ketone + 0.4 * glycol)
    )
    phi = np.exp(-4 * acetate - 4.6 * ketone - 5.5 * glycol)
    frame = pd.DataFrame(300 * blends, columns=["acetate", "ketone", "glycol_ether"]).round().astype(int)
    return frame.assign(temperature=22 + 10 * warm, drying_time=rng.gamma(1 / phi, mean * phi).round(1))


if __name__ == "__main__":
    tablet().to_csv(HERE / "tablet" / "simulated.csv", index=False)
    coating().to_csv(HERE / "coating" / "simulated.csv", index=False)
