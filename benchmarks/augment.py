"""Twelve more runs: from `--augment`, D-optimal, or at random. Which cuts the excess loss most?

Usage: augment.py [FIRST_SEED [COUNT]], on the experiments of quality.py.
"""

import sys
from typing import Any

from timing import verdict  # isort: skip

import numpy as np
import pandas as pd
from fitting import fit_unchecked
from joblib import Parallel, delayed
from truths import Scenario, draw, inside

import robustmix as rm

RUNS = 12
WAYS = ["random", "D-optimal", "augment"]


def excess(scenario: Scenario, model: rm.Model) -> float:
    """In percent, at the recommended blend, or at the nearest if the target cannot be reached."""
    best = rm.optimize(model, certify=False)
    return 100 * scenario.excess(np.array(list((best.blend or best.nearest["blend"]).values())))


def trial(seed: int) -> dict[str, Any]:
    scenario, rng = draw(seed), np.random.default_rng([3, seed])
    data = scenario.observe(np.random.default_rng([1, seed]))
    model = fit_unchecked(scenario.study(), data)
    blends = inside(rng, scenario.lower, scenario.upper, RUNS, 1.0)
    added = {"random": np.hstack([blends, rng.uniform(-1, 1, (RUNS, scenario.noises))])}
    for way, criterion in (("D-optimal", "d"), ("augment", None)):
        added[way] = (
            rm.design(model, RUNS, augment=True, criterion=criterion).to_frame()[scenario.names()].to_numpy()
        )
    row = {
        "runs": scenario.groups["runs"],
        "before": excess(scenario, model),
    }
    for way, runs in added.items():
        new = scenario.observe(np.random.default_rng([2, seed]), runs)
        both = {name: np.concatenate([data[name], new[name]]) for name in data}
        row[way] = excess(scenario, fit_unchecked(scenario.study(), both))
    return row


def main(first: int = 300_000, count: int = 500) -> bool:
    rows = pd.DataFrame(Parallel(-1)(delayed(trial)(seed) for seed in range(first, first + count)))
    cuts = rows[WAYS].rsub(rows.before, axis=0)
    print(
        f"Mean excess loss before: {rows.before.mean():.1f}%, over {count} experiments. The cut, in points:"
    )
    capped = rows[WAYS].clip(upper=200).rsub(rows.before.clip(upper=200), axis=0).mean()
    table = {
        "cut": cuts.mean(),
        "s.e.": cuts.sem(),
        "s.e. beside augment": cuts.sub(cuts.augment, axis=0).sem(),
        "capped": capped,
    }
    print(
        pd.DataFrame(table).round(1).to_string(),
        cuts.groupby(rows.runs).mean().round(1).to_string(),
        sep="\n",
    )
    cut = cuts.mean()
    met = verdict("augment less 1.5 times random", cut.augment - 1.5 * cut.random, least=0)
    return met & verdict("augment less D-optimal", cut.augment - cut["D-optimal"], least=0)


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
