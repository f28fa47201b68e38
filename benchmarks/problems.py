"""Synthetic blend problems with several local optima, drawn from a seed."""

from itertools import combinations

import numpy as np

import robustmix as rm


def synthetic_study(size: int, seed: int) -> rm.Study:
    """Quadratic blending in the mean, two noise slopes and log dispersion, with a reachable target."""
    rng = np.random.default_rng([size, seed])
    names = [f"x{i + 1}" for i in range(size)]
    pairs = [":".join(pair) for pair in combinations(names, 2)]

    def table(suffix: str, level: float, spread: float, count: int, bend: float) -> dict[str, float]:
        linear = {name + suffix: rng.normal(level, spread) for name in names}
        chosen = rng.choice(pairs, min(count, len(pairs)), replace=False)
        return linear | {pair + suffix: rng.normal(0, bend) for pair in chosen}

    mean = (
        table("", 100, 15, 2 * size, 60)
        | table(":z1", 5, 5, size // 2, 15)
        | table(":z2", 5, 5, size // 2, 15)
    )
    centre = sum(value / size ** (term.count(":") + 1) for term, value in mean.items() if "z" not in term)
    noise = {"low": -1, "high": 1, "distribution": "uniform"}
    return rm.Study.from_dict(
        {
            "mixture": {"components": {name: {"max": min(0.8, round(3 / size, 2))} for name in names}},
            "noise": {"z1": noise, "z2": noise},
            "response": {
                "y": {"target": round(centre), "mean": mean, "dispersion": table("", 2, 0.7, size, 4)}
            },
        }
    )
