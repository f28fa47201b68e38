"""The wall time of `optimize` over its time limit, on studies with three responses, steps and a count.

Usage: deadline.py [--components 6 10 ...] [--limits 2 5]. Start-up is left out by a first, untimed call.
"""

import argparse
import itertools
import sys
import time
from pathlib import Path

from timing import verdict  # isort: skip

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np

import robustmix as rm
from tests.independent.evaluator import Evaluator

MOST = 1.2
STEP = 0.5

# Each response's keys, then the level and the spread of its linear predictor, and the level of log φ.
RESPONSES = {
    "strength": ({"family": "normal"}, 60, 12, 1),
    "viscosity": ({"family": "gamma", "link": "log"}, 5, 1, -5),
    "yield": ({"family": "binomial", "link": "logit", "trials": 50}, 1, 0.8, 0),
}


def coefficients(rng: np.random.Generator, names: list[str], level: float, spread: float) -> dict:
    """Linear blending, two pairs for each component, and each component's slope in each noise variable."""
    terms = {name: level + spread * rng.normal() for name in names}
    pairs = list(itertools.combinations(names, 2))
    for index in rng.choice(len(pairs), 2 * len(names), replace=False):
        terms[":".join(pairs[index])] = 3 * spread * rng.normal()
    for name, noise in itertools.product(names, ["z1", "z2"]):
        terms[f"{name}:{noise}"] = 0.3 * spread * rng.normal()
    return terms


def hard_study(size: int, feasible: bool) -> dict:
    """A study that one known recipe meets, unless `max_sd` is put out of reach."""
    rng = np.random.default_rng(size)
    names = [f"x{i + 1}" for i in range(size)]
    count = min(size - 2, 8)
    study = {
        "mixture": {
            "total": 100,
            "step": STEP,
            "max_components": count,
            "constraints": ["x1 + 2*x2 <= 90"],
            "components": {name: {"max": 40, "cost": rng.uniform(1, 5)} for name in names},
        },
        "noise": {
            "z1": {"low": -1, "high": 1, "distribution": "uniform"},
            "z2": {"low": -1, "high": 1, "distribution": "normal", "sd": 0.4},
        },
        "response": {},
    }
    for name, (keys, level, spread, log_phi) in RESPONSES.items():
        dispersion = {component: log_phi + 0.5 * rng.normal() for component in names}
        study["response"][name] = keys | {
            "mean": coefficients(rng, names, level, spread),
            "dispersion": dispersion,
        }

    # Equal parts of four or of eight components are whole steps.
    known = Evaluator(study)(np.r_[np.full(count, 1 / count), np.zeros(size - count)])
    strength, viscosity, success = study["response"].values()
    strength["target"] = float(known.mean["strength"][0])
    viscosity["max"] = 1.05 * float(known.mean["viscosity"][0])
    success["min"] = 0.98 * float(known.mean["yield"][0])
    study["optimize"] = {"response": "strength", "max_cost": 1.02 * float(known.cost[0])}
    if feasible:
        strength["max_sd"] = 1.05 * float(known.sd["strength"][0])
    else:
        # No blend has less than the least residual SD of a pure component.
        strength["max_sd"] = 0.99 * float(np.exp(min(strength["dispersion"].values()) / 2))
    return study


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--components", type=int, nargs="+", choices=[6, 10, 15, 20, 30])
    parser.add_argument("--limits", type=float, nargs="+", default=[2, 5], help="time limits, in seconds")
    options = parser.parse_args()

    # This loads the solvers, and starts any processes that they keep.
    rm.optimize(rm.fit(hard_study(6, feasible=True)), time_limit=5)

    ratios = []
    contradictions = 0
    print(f"{'components':>10}  {'study':12}{'limit':>6}{'seconds':>9}{'ratio':>7}  status")
    for size, feasible in itertools.product(options.components or [6, 10, 15, 20, 30], [True, False]):
        for limit in options.limits:
            # A new model each time, so that no call gains from what the last one cached.
            model = rm.fit(hard_study(size, feasible))
            began = time.perf_counter()
            answer = rm.optimize(model, time_limit=limit).to_dict()
            taken = time.perf_counter() - began
            ratios.append(taken / limit)
            contradictions += answer["status"] == "infeasible" if feasible else answer["blend"] is not None
            kind = "feasible" if feasible else "infeasible"
            print(
                f"{size:10}  {kind:12}{limit:6g}{taken:9.2f}{ratios[-1]:7.2f}  {answer['status']}", flush=True
            )
    on_time = verdict("worst time over the limit", max(ratios), most=MOST)
    return verdict("statuses known to be false", contradictions, most=0) and on_time


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
