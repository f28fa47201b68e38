"""By how many standard errors k should a mean that is sought for its own sake be discounted?

Usage: caution.py [REPEATS [TRUTHS [FOLDER]]]. FOLDER has the real experiments and their sets.json.

Each figure is in SDs of the response. `gain` is how much better than the average blend the choice really is,
and `overstated` is by how much its predicted mean was better still. `s.e.` is that of the gain less k = 0's.
"""

import json
import sys
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import timing  # noqa: F401  # isort: skip

import numpy as np
import pandas as pd
from fitting import fit_unchecked
from truths import draw, inside

import robustmix as rm
from robustmix.optimization import goals

CAUTIONS = (0.0, 0.5, 1.0, 1.645)
REAL = Path(__file__).resolve().parents[2] / "shared" / "real"
SIZES = (20, 40)
DENSE = 1000  # with this many blends, any recipe has measured neighbours
NEIGHBOURS = 3


def recipe(model: rm.Model, sign: float, caution: float) -> tuple[np.ndarray, float]:
    """The blend with the best discounted mean, and its plain predicted mean."""
    goals.CAUTION = caution
    best = rm.optimize(model, objective="max_mean" if sign > 0 else "min_mean", certify=False)
    return np.array(list(best.blend.values())), best.responses["y"].mean


def scored(sign: float, predicted: float, real: float, everywhere: np.ndarray) -> dict[str, float]:
    return {
        "gain": sign * (real - everywhere.mean()) / everywhere.std(),
        "overstated": sign * (predicted - real) / everywhere.std(),
    }


def real_rows(folder: Path, repeats: int) -> Iterator[dict[str, Any]]:
    """Fit a few runs of each set, and judge by the measurements that were left out."""
    for name, entry in json.loads((folder / "sets.json").read_text()).items():
        frame = pd.read_csv(folder / entry["file"])
        blends = frame[entry["components"]].div(frame[entry["components"]].sum(axis=1), axis=0)
        blends.columns = [f"x{index}" for index in range(blends.shape[1])]
        y = frame[entry["response"]].to_numpy(float)
        sign = 1.0 if entry["best"] == "high" else -1.0
        numbers = np.unique(blends.round(5), axis=0, return_inverse=True)[1]
        mixture = {"components": list(blends), "max_components": int((blends > 0).sum(axis=1).max())}
        for size, seed in product(SIZES, range(repeats)):
            rng = np.random.default_rng([size, seed])
            tried = rng.choice(numbers.max() + 1, size, replace=False)
            runs = [rng.choice(np.flatnonzero(numbers == number)) for number in tried]
            rest = np.flatnonzero(~np.isin(numbers, tried))
            model = fit_unchecked({"mixture": mixture, "response": {"y": {}}}, blends.assign(y=y).iloc[runs])
            left_out = model.predict(blends.iloc[rest])
            mean = left_out.mean["y"]
            for caution in CAUTIONS:
                case = {"case": f"{name} {size} {seed}", "k": caution}
                picks = np.argsort(caution * left_out.mean_se["y"] - sign * mean)[: max(1, len(rest) // 50)]
                yield (
                    case
                    | {"of": "left-out blends"}
                    | scored(sign, mean[picks].mean(), y[rest[picks]].mean(), y)
                )
                if numbers.max() + 1 >= DENSE:
                    blend, predicted = recipe(model, sign, caution)
                    near = np.argsort(((blends.to_numpy()[rest] - blend) ** 2).sum(axis=1))[:NEIGHBOURS]
                    yield case | {"of": "recipes"} | scored(sign, predicted, y[rest[near]].mean(), y)


def simulated_rows(count: int) -> Iterator[dict[str, Any]]:
    for seed in range(500_000, 500_000 + count):
        scenario = draw(seed)
        rng = np.random.default_rng([1, seed])
        model = fit_unchecked(scenario.study(), scenario.observe(rng))
        everywhere = scenario.moments(inside(rng, scenario.lower, scenario.upper, 500, 0.5))[0]
        sign = 1.0 if seed % 2 else -1.0
        for caution in CAUTIONS:
            blend, predicted = recipe(model, sign, caution)
            real = scenario.moments(blend)[0][0]
            yield {"case": seed, "k": caution, "of": "truths"} | scored(sign, predicted, real, everywhere)


def main(repeats: str = "10", truths: str = "200", folder: str | Path = REAL) -> None:
    rows = pd.DataFrame([*real_rows(Path(folder), int(repeats)), *simulated_rows(int(truths))])
    rows["change"] = rows.gain - rows.groupby(["of", "case"]).gain.transform("first")
    groups = rows.groupby(["of", "k"])
    table = groups[["gain", "overstated"]].mean()
    table.insert(1, "s.e.", groups.change.sem())
    print(table.assign(count=groups.size()).round(3).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
