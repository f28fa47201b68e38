"""Write the simulated data of the tablet, coating and flour examples. No number in them was measured."""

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


# Protein, ash and fibre in percent, a price for a tonne, and the most that a run has, in percent.
MATERIALS = {
    "hard_spring": (14.4, 0.55, 2.6, 620, 60),
    "hard_winter": (12.3, 0.52, 2.5, 520, 70),
    "soft_winter": (9.4, 0.46, 2.3, 410, 60),
    "feed_wheat": (10.6, 0.72, 3.1, 350, 35),
    "durum": (13.4, 0.78, 3.6, 660, 25),
    "wholemeal": (13.0, 1.65, 11.0, 470, 30),
    "rye": (8.6, 0.95, 8.5, 400, 20),
    "barley": (9.8, 1.15, 9.5, 380, 15),
    "oat": (13.2, 1.45, 7.0, 690, 15),
    "fava": (29.0, 2.95, 8.0, 880, 8),
    "gluten": (76.0, 0.85, 0.6, 2300, 4),
    "bran": (15.6, 5.70, 42.0, 210, 8),
}


def flour_materials() -> pd.DataFrame:
    columns = ["material", "protein (%)", "ash (%)", "fibre (%)", "price per tonne"]
    return pd.DataFrame([(name, *values[:4]) for name, values in MATERIALS.items()], columns=columns)


def flour() -> pd.DataFrame:
    """48 blends of three to six of twelve flours, each baked after a short and a long proof."""
    rng = np.random.default_rng(3)
    most = np.array([values[-1] for values in MATERIALS.values()])
    blends = []
    while len(blends) < 48:
        # The four wheats make up what the others leave.
        blend = np.where(rng.random(12) < 0.35, np.round(most * rng.uniform(0.5, 1, 12)), 0)
        wheats = rng.choice(4, 2, replace=False)
        blend[:4] = 0
        blend[wheats[0]] = round(most[wheats[0]] * rng.uniform(0.4, 1))
        blend[wheats[1]] = 100 - blend.sum()
        if 5 <= blend[wheats[1]] <= most[wheats[1]] and 3 <= np.count_nonzero(blend) <= 6:
            blends.append(blend)
    amounts = np.repeat(blends, 2, axis=0)
    long = np.tile([-1, 1], 48)
    volumes = np.array([700, 630, 500, 470, 540, 500, 380, 330, 360, 520, 2000, -50])
    slopes = np.array([18, 30, 62, 78, 35, 25, 10, 40, 30, 20, -350, -30])  # with the proof's length
    volume = amounts / 100 @ volumes + long * (amounts / 100 @ slopes)
    frame = pd.DataFrame(amounts.astype(int), columns=list(MATERIALS))
    return frame.assign(proof_time=55 + 15 * long, volume=rng.normal(volume, 9).round())


if __name__ == "__main__":
    tablet().to_csv(HERE / "tablet" / "simulated.csv", index=False)
    coating().to_csv(HERE / "coating" / "simulated.csv", index=False)
    flour().to_csv(HERE / "flour" / "simulated.csv", index=False)
    flour_materials().to_csv(HERE / "flour" / "simulated-materials.csv", index=False)
