"""Is a choice of at most 6 from 25 optional components proven within the default time limit?

Usage: choices.py [SEEDS]. Each synthetic study has two responses, three properties, a ratio and a group.
`search` is by how much the local search alone is worse than the proven optimum: a fit with a smooth
correction has only that.
"""

import sys
import time
from itertools import combinations, product
from typing import Any

from timing import verdict  # isort: skip

import numpy as np

import robustmix as rm

SIZE = 25
MOST_USED = 6
PAIRS = {"linear": 0, "sparse": SIZE, "dense": SIZE * (SIZE - 1) // 2}  # that blend, in each mean
OBJECTIVES = ("cost", "variance")


def study_of(blending: str, objective: str, seed: int) -> dict[str, Any]:
    """The limits are set about one random blend of six, so that there is a recipe."""
    rng = np.random.default_rng([seed, PAIRS[blending]])
    names = [f"x{index + 1}" for index in range(SIZE)]
    components = {
        name: {"min": int(rng.integers(2, 9)), "max": int(rng.integers(25, 61)), "optional": True}
        | {"cost": round(rng.lognormal(0, 0.5), 2)}
        for name in names
    }
    anchor = dict(zip(names, np.r_[rng.dirichlet(np.full(MOST_USED, 60)), np.zeros(SIZE)], strict=False))

    def at_anchor(coefficients: dict[str, float]) -> float:
        return sum(
            value * np.prod([anchor.get(name, 0.0) for name in term.split(":")])
            for term, value in coefficients.items()
        )

    def response() -> dict[str, Any]:
        pairs = rng.permutation([":".join(pair) for pair in combinations(names, 2)])[: PAIRS[blending]]
        mean = {name: rng.normal(100, 15) for name in names} | {pair: rng.normal(0, 30) for pair in pairs}
        mean |= {f"{name}:{noise}": rng.normal(5, 4) for name in names for noise in ("z1", "z2")}
        return {"mean": mean, "dispersion": {name: rng.normal(2, 0.7) for name in names}}

    contents = {name: {each: rng.gamma(3, 3) for each in names} for name in ("protein", "fat", "fibre")}
    protein, fat, fibre = map(at_anchor, contents.values())
    first = response()
    second = response()
    first["target"] = at_anchor(first["mean"])
    second |= {"min": at_anchor(second["mean"]) - 1, "max_sd": 7.0}
    noise = {"low": -1, "high": 1, "distribution": "uniform"}
    return {
        "mixture": {
            "total": 100,
            "components": components,
            "max_components": MOST_USED,
            "constraints": [f"protein/fat >= {0.95 * protein / fat:.3f}"],
        },
        "group": {"some": {"components": names[4:12], "min_count": 1, "max_count": 2}},
        "property": {
            "protein": {"values": contents["protein"], "min": protein},
            "fat": {"values": contents["fat"], "min": 0.9 * fat, "max": 1.1 * fat},
            "fibre": {"values": contents["fibre"], "max": fibre},
        },
        "noise": {"z1": noise, "z2": noise},
        "response": {"y1": first, "y2": second},
        "optimize": {"objective": objective, "response": "y1"},
    }


def main(seeds: str = "3") -> bool:
    proven = []
    shares = []
    for blending, objective, seed in product(PAIRS, OBJECTIVES, range(int(seeds))):
        model = rm.fit(study_of(blending, objective, seed))
        began = time.perf_counter()
        best = rm.optimize(model)
        share = (time.perf_counter() - began) / model.study.optimize.time_limit
        searched = rm.optimize(model, certify=False)
        shortfall = (
            f"{searched.objective / best.objective - 1:+.1%}" if searched.blend and best.blend else "-"
        )
        print(
            f"{blending} {objective} {seed}: {best.status}, {share:.2f} of the limit, search {shortfall}",
            flush=True,
        )
        proven.append(best.status == "optimal")
        shares.append(share)
    all_proven = verdict("the share that is proven", float(np.mean(proven)), least=1)
    return verdict("the longest answer, over the time limit", max(shares), most=1) and all_proven


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]))
