"""Left-out error on bread and on small public experiments: each blend in turn, selection included.

Usage: left_out.py [FOLDER]. FOLDER has the public experiments. Each figure is a root mean squared error.
"""

import sys
from pathlib import Path
from typing import Any

from timing import BREAD  # isort: skip

import numpy as np
import pandas as pd

import robustmix as rm

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
METHODS = ("auto", "published")
# Each file's responses. Its components are named x1, x2 and so on, and its settings z1 and z2.
SETS = {
    "yarn": ["y"],
    "polvoron": ["y"],
    "mayonnaise": ["y"],
    "vinyl": ["y"],
    "three_response": ["R1", "R2"],
    "mites": ["yavg"],
}


def error(study: dict[str, Any], frame: pd.DataFrame, method: str) -> float:
    """A blend that the others cannot estimate the linear terms without is passed over."""
    (response,) = study["response"]
    misses = []
    for _, held in frame.groupby(list(study["mixture"]["components"])):
        try:
            model = rm.fit(study | {"selection": {"method": method}}, frame.drop(held.index))
        except rm.InputError:
            continue
        misses += list(model.predict(held).mean[response] - held[response].to_numpy())
    return float(np.sqrt(np.mean(np.square(misses))))


def main(folder: Path = DATA) -> None:
    cases = {"bread": (rm.Study.load(BREAD / "study.toml").to_dict(), pd.read_csv(BREAD / "bread.csv"))}
    for name, responses in SETS.items():
        frame = pd.read_csv(folder / f"{name}.csv")
        study = {
            "mixture": {"components": [column for column in frame if column.startswith("x")]},
            "process": {column: {} for column in frame if column.startswith("z")},
        }
        cases |= {f"{name} {each}": (study | {"response": {each: {}}}, frame) for each in responses}
    errors = {name: {method: error(*case, method) for method in METHODS} for name, case in cases.items()}
    print(pd.DataFrame(errors).T.to_string(float_format="{:.4g}".format))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
