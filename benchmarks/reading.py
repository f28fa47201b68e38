"""Time and memory from 10,000 to 100,000 rows: reading a file, and the whole of `fit` on it."""

import sys
import tempfile
from pathlib import Path

from timing import BREAD, peak, seconds, verdict  # isort: skip

import numpy as np
import pandas as pd

import robustmix as rm
from robustmix.study.layout import Layout
from robustmix.study.runs import read_experiment, read_runs

if __name__ == "__main__":
    study, loaves, met = rm.Study.load(BREAD / "study.toml"), pd.read_csv(BREAD / "bread.csv"), []
    jobs = {
        "reading": lambda path: read_runs(study, Layout.of(study), read_experiment(study, path)),
        "fit": lambda path: rm.fit(study, path),
    }
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / f"{rows}.csv" for rows in (10_000, 100_000)]
        for path in paths:
            frame = loaves.sample(int(path.stem), replace=True, random_state=0)
            frame["volume"] += np.random.default_rng(0).normal(0, 20, len(frame)).round(2)
            frame.round(2).to_csv(path, index=False, sep=";", decimal=",")
        for name, job in jobs.items():
            # The small file is timed ten times in a row, so that both meet as much of the machine's noise.
            times = [
                seconds(lambda p=path, j=job, n=n: [bool(j(p)) for _ in range(n)], 3) / n
                for path, n in zip(paths, (10, 1), strict=True)
            ]
            peaks = [peak(lambda path=path, job=job: job(path)) for path in paths]
            print(
                f"{name}: {times[0]:.2f} and {times[1]:.2f} s, {peaks[0] / 1e6:.0f} and"
                f" {peaks[1] / 1e6:.0f} MB"
            )
            met += [
                verdict(f"{name}: {what} at ten times the rows", b / a, most=12)
                for what, (a, b) in (("time", times), ("memory", peaks))
            ]
    sys.exit(not all(met))
