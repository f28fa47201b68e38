"""How often the check for gross outliers names planted slips, and how often it names a sound run.

Usage: outliers.py [COUNT] [FIRST_SEED] [FOLDER]. The experiments are those of truths.py, and subsets of the
real ones that FOLDER's sets.json lists.
"""

import json
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from truths import draw

import robustmix as rm
from robustmix.model.diagnostics import diagnose

SLIPS: dict[str, Callable[[np.ndarray, np.random.Generator], np.ndarray]] = {
    "-1": lambda y, rng: np.full_like(y, -1),
    "0": lambda y, rng: np.zeros_like(y),
    "999": lambda y, rng: np.full_like(y, 999),
    "-999": lambda y, rng: np.full_like(y, -999),
    "times 10": lambda y, rng: y * 10,
    "over 10": lambda y, rng: y / 10,
    "both ways": lambda y, rng: y * rng.choice([0.1, 10], len(y)),
}
SHARES = (0.02, 0.05, 0.1, 0.2)


def experiments(seeds: range, folder: Path | None) -> Iterator[tuple[str, int, dict[str, Any], pd.DataFrame]]:
    for seed in seeds:
        truth = draw(seed)
        frame = pd.DataFrame(truth.observe(np.random.default_rng(seed)))
        yield f"simulated, {truth.groups['errors']} errors", seed, truth.study(), frame
    if folder is None:
        return
    for name, entry in json.loads((folder / "sets.json").read_text()).items():
        table = pd.read_csv(folder / entry["file"])
        amounts = table[entry["components"]]
        whole = amounts.div(amounts.sum(axis=1), axis=0).assign(y=table[entry["response"]])
        study = {"mixture": {"components": entry["components"]}, "response": {"y": {}}}
        for seed in seeds[: len(seeds) // 5]:
            yield name, seed, study, whole.sample((20, 40)[seed % 2], random_state=seed, ignore_index=True)


def named(study: dict[str, Any], frame: pd.DataFrame) -> set[int]:
    """The positions of the runs that are called gross. This skips the refits of `Model.diagnostics`."""
    model = rm.fit(study, frame)
    assert model.runs is not None
    checks = diagnose(model.study, model.layout, model.runs, "y", model.fitted["y"])
    return {row - 1 for row in checks.outlier_rows}


def main(count: int, first: int, folder: Path | None) -> None:
    rows = []
    for kind, seed, study, frame in experiments(range(first, first + count), folder):
        rng = np.random.default_rng([1, seed])
        slip = list(SLIPS)[seed % len(SLIPS)]
        share = rng.choice(SHARES)
        planted = rng.choice(len(frame), max(int(share * len(frame)), 1), replace=False)
        spoilt = frame.y.to_numpy().copy()
        spoilt[planted] = SLIPS[slip](spoilt[planted], rng)
        try:
            false_alarm = bool(named(study, frame))
            found = named(study, frame.assign(y=spoilt))
        except rm.InputError:  # a subset in which a component never varies
            continue
        rows.append(
            {
                "data": kind,
                "slip": slip,
                "share": share,
                "false alarm": false_alarm,
                "noticed": bool(found & set(planted)),
                "all named": found >= set(planted),
                "others named": bool(found - set(planted)),
            }
        )
    table = pd.DataFrame(rows)
    figures = ["noticed", "all named", "others named"]
    by_data = table.groupby("data")
    print(by_data[["false alarm", *figures]].mean().assign(count=by_data.size()).round(3).to_string())
    for key in ("slip", "share"):
        print(table[table.data.str.startswith("simulated")].groupby(key)[figures].mean().round(3).to_string())


if __name__ == "__main__":
    count, first, folder = [*sys.argv[1:], *["200", "0", ""][len(sys.argv) - 1 :]]
    main(int(count), int(first), Path(folder) if folder else None)
