"""Does dense sampling find a recipe in a window below its promise, or a range that could be a tenth wider?

Usage: window.py [COUNT [FOLDER]]. FOLDER has the real experiments and their sets.json.

The models are given coefficients of up to 12 components, `auto` fits of simulated experiments, and `auto`
fits of 40 runs of each real one. Half have a specification. `true` is the least share in specification of a
simulated truth over its window, where 0.95 was promised under the model.
"""

import json
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from timing import verdict  # isort: skip

import numpy as np
import pandas as pd
from fitting import fit_unchecked
from problems import synthetic_study
from scipy import stats
from truths import Scenario, draw

import robustmix as rm

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.optimization.window_checks import dense_sample, faults

IN_SPEC = 0.95
REAL = Path(__file__).resolve().parents[2] / "shared" / "real"
REAL_RUNS = 40


def models(count: int, folder: Path) -> Iterator[tuple[str, rm.Model, Scenario | None]]:
    for seed in range(count):
        yield "given", rm.fit(synthetic_study((3, 4, 6, 8, 12)[seed % 5], seed)), None
    for seed in range(720_000, 720_000 + count):
        scenario = draw(seed)
        yield (
            "simulated",
            fit_unchecked(scenario.study(), scenario.observe(np.random.default_rng(seed))),
            scenario,
        )
    sets = json.loads((folder / "sets.json").read_text()) if folder.exists() else {}
    for entry in sets.values():
        frame = pd.read_csv(folder / entry["file"])
        blends = frame[entry["components"]].div(frame[entry["components"]].sum(axis=1), axis=0)
        blends.columns = [f"x{index}" for index in range(blends.shape[1])]
        for seed in range(max(count // 10, 1)):
            runs = blends.assign(y=frame[entry["response"]]).sample(REAL_RUNS, random_state=seed)
            response = {"y": {"target": runs.y.median()}}
            yield (
                "real",
                fit_unchecked({"mixture": {"components": list(blends)}, "response": response}, runs),
                None,
            )


def judged(model: rm.Model, truth: Scenario | None, *, with_spec: bool) -> dict[str, Any] | None:
    if with_spec:
        best = rm.optimize(model, certify=False).responses.get("y")
        if best is None:
            return None
        half_width = 3 * np.hypot(best.sd, best.mean_se)
        spec = [best.mean - half_width, best.mean + half_width]
        model = replace(model, study=model.study.changed({("response", "y", "spec"): spec}))
    began = time.perf_counter()
    window = rm.window(model, IN_SPEC if with_spec else None)
    seconds = time.perf_counter() - began
    if window.ranges is None:
        return None
    bounds = {name: (each.min or 0, each.max or 1) for name, each in model.study.mixture.components.items()}
    found = list(faults(model, window, bounds))
    if found:
        print(found, window.ranges, flush=True)
    row = {
        "faults": len(found),
        "proven": window.proven,
        "share of limit": seconds / model.study.optimize.time_limit,
    }
    if truth and with_spec:
        blends = dense_sample(window.ranges, window.ranges, 1.0, np.random.default_rng(0), 1000).to_numpy()
        mean, variance = truth.moments(blends)
        inside = np.diff(stats.norm.cdf(np.array(spec)[:, None], mean, variance**0.5), axis=0)
        row |= {"true": inside.min(), "true on average": inside.mean()}
    return row


def main(count: str = "40", folder: str | Path = REAL) -> bool:
    rows = []
    for kind, model, truth in models(int(count), Path(folder)):
        for with_spec in (True, False):
            if row := judged(model, truth, with_spec=with_spec):
                rows.append({"kind": kind, "spec": with_spec} | row)
    table = pd.DataFrame(rows)
    figures = {"faults": ["size", "sum"], "proven": "mean", "share of limit": ["median", "max"]}
    print(table.groupby(["kind", "spec"]).agg(figures).round(3).to_string())
    print(table[["true", "true on average"]].describe(percentiles=[0.1, 0.5]).round(3).to_string())
    return verdict("faults", table.faults.sum(), most=0)


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]))
