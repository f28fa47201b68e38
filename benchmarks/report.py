"""The default report's time against the first release's, on all cores and on one.

python benchmarks/report.py [ROUNDS]
"""

import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from timing import seconds, verdict

RELEASE = "70fb096"
AIMS = {"tablet": 0.5, "bread": 0.8}  # the most time, as a share of the release's
ROOT = Path(__file__).resolve().parents[1]


def copy_trees(folder: Path) -> tuple[Path, Path]:
    """The release and the working tree, side by side and with no bytecode."""
    release = folder / "release"
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, stdout=subprocess.PIPE)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(release, filter="data")
    current = folder / "current"
    shutil.copytree(ROOT / "robustmix", current / "robustmix", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copytree(release / "examples", current / "examples")  # so that both answer the same questions
    return release, current


def report(tree: Path, example: str, *, one_core: bool = False) -> None:
    # The trees share one cache of bytecode, as the libraries' own folders may have none and be read-only.
    environment = os.environ | {"PYTHONPATH": str(tree), "PYTHONPYCACHEPREFIX": str(tree.parent / "bytecode")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    subprocess.run(
        [sys.executable, "-m", "robustmix", "report", f"examples/{example}/study.toml", "-o", "report.html"],
        cwd=tree,
        env=environment,
        check=True,
        capture_output=True,
        preexec_fn=hold_to_one_core if one_core else None,
    )


def hold_to_one_core() -> None:
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def time_ratio(trees: tuple[Path, Path], example: str, rounds: int, *, one_core: bool) -> float:
    """The trees take turns, so that a busy spell on the machine falls on both."""
    times: dict[Path, list[float]] = {tree: [] for tree in trees}
    for _ in range(rounds):
        for tree in trees:
            times[tree].append(seconds(lambda tree=tree: report(tree, example, one_core=one_core), 1))
    before, now = (min(times[tree]) for tree in trees)
    where = "one core" if one_core else "all cores"
    print(f"{example} on {where}: {now:.1f} s, against {before:.1f} s ({now / before:.2f})", flush=True)
    return now / before


if __name__ == "__main__":
    rounds = int(sys.argv[1]) if len(sys.argv) > 1 else 3
    met = []
    with tempfile.TemporaryDirectory() as folder:
        trees = copy_trees(Path(folder))
        for example, aim in AIMS.items():
            for tree in trees:
                report(tree, example)  # untimed, to write the bytecode
            ratio = time_ratio(trees, example, rounds, one_core=False)
            met.append(verdict(f"{example}: the report's time over {RELEASE}'s", ratio, most=aim))
            if hasattr(os, "sched_setaffinity"):
                time_ratio(trees, example, rounds, one_core=True)
    sys.exit(not all(met))
