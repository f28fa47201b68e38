"""How often does `confirm` raise a false alarm? The new runs are of the recommended blend, under the truth.

Usage: confirm.py [FIRST_SEED [COUNT]], on the experiments of quality.py.
"""

import sys
from typing import Any

from timing import verdict  # isort: skip

import numpy as np
import pandas as pd
from fitting import fit_unchecked
from joblib import Parallel, delayed
from truths import draw

import robustmix as rm

RUNS = 8


def trial(seed: int) -> dict[str, Any]:
    scenario, rng = draw(seed), np.random.default_rng([4, seed])
    model = fit_unchecked(scenario.study(), scenario.observe(np.random.default_rng([1, seed])))
    best = rm.optimize(model, certify=False)
    blend = best.blend or best.nearest["blend"]
    made = np.hstack([np.tile(list(blend.values()), (RUNS, 1)), rng.uniform(-1, 1, (RUNS, scenario.noises))])
    new = pd.DataFrame(blend | {"y": scenario.observe(rng, made)["y"]})
    return scenario.groups | {"alarm": rm.confirm(model, new, seed=seed).verdict == "not_confirmed"}


def main(first: int = 700_000, count: int = 1000) -> bool:
    rows = pd.DataFrame(Parallel(-1)(delayed(trial)(seed) for seed in range(first, first + count)))
    is_right = (rows.truth != "outside") & (rows.errors == "normal")
    print(f"alarms with heavy tails or a truth outside the candidates: {rows.alarm[~is_right].mean():.3f}")
    error = 2 * (0.05 * 0.95 / is_right.sum()) ** 0.5
    what = f"false alarms in the other {is_right.sum()} experiments"
    return verdict(
        what, rows.alarm[is_right].mean(), least=round(0.05 - error, 3), most=round(0.05 + error, 3)
    )


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
