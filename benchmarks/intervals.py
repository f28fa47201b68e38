"""Do the 90% intervals hold the truth 90% of the time?

Usage: intervals.py [FIRST_SEED [COUNT [RESAMPLES]]], on the experiments of quality.py. Seeds below
601,000 were used in development; report on others. Under `auto` these intervals come from the posterior, so
the resamples show only how many fail.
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


def trial(seed: int, resamples: int) -> dict[str, Any] | None:
    scenario = draw(seed)
    model = fit_unchecked(scenario.study(), scenario.observe(np.random.default_rng([1, seed])))
    best = rm.optimize(model, certify=False, bootstrap=resamples, seed=seed)
    if best.blend is None:
        return None
    entry, row = best.responses["y"], scenario.groups | {"failed": best.bootstrap["failed"] / resamples}
    for key, (true,) in zip(
        ("mean", "variance"), scenario.moments(np.array(list(best.blend.values()))), strict=True
    ):
        row[key] = entry[f"{key}_interval"][0] <= true <= entry[f"{key}_interval"][1]
    return row | {"raw": entry["variance"] / true, "corrected": entry["corrected_variance"] / true}


def main(first: int = 800_000, count: int = 1200, resamples: int = 20) -> bool:
    found = Parallel(-1)(delayed(trial)(seed, resamples) for seed in range(first, first + count))
    rows = pd.DataFrame([row for row in found if row])
    print(f"{len(rows)} of {count} experiments had a recipe; {rows.failed.mean():.2%} of resamples failed.")
    print("Median of the variance over the truth:", rows[["raw", "corrected"]].median().round(3).to_dict())
    for key in ("runs", "truth", "dispersion", "errors"):
        print(rows.groupby(key)[["mean", "variance"]].mean().round(3).to_string(header=False))
    parts = {
        "all": rows,
        "heavy tails": rows[rows.errors == "heavy"],
        "outside truths": rows[rows.truth == "outside"],
    }
    met = [
        verdict(f"coverage of the {key}, {name} ({len(part)})", part[key].mean(), least=0.85, most=0.95)
        for name, part in parts.items()
        for key in ("mean", "variance")
    ]
    return all(met)


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
