"""The whole of `optimize` against handing SCIP the sympy expressions as they are.

Usage: proof.py [STUDY ...]. Without studies, it draws three synthetic ones of each size.
"""

import sys
import time
from pathlib import Path

from timing import verdict  # isort: skip

import pyomo.core as pyo
import sympy as sp
from problems import synthetic_study
from pyomo.contrib.solver.solvers.scip.scip_direct import ScipDirect

import robustmix as rm

LIMIT = 20.0


def as_they_are(model: rm.Model) -> tuple[float, float | None, bool]:
    """Seconds, the variance found, and whether it was proven, with SCIP's default settings."""
    moments, mixture = model.moments(), model.study.mixture
    program = pyo.ConcreteModel()
    program.x = pyo.Var(list(mixture.components), bounds=lambda _, name: (0, mixture.components[name].max))
    function = sp.lambdify(
        list(moments.symbols.values()), [moments.mean, moments.variance], [{"exp": pyo.exp}]
    )
    mean, variance = function(*program.x.values())
    program.total = pyo.Constraint(expr=sum(program.x.values()) == 1)
    program.target = pyo.Constraint(expr=mean == model.study.response[moments.response].target)
    program.objective = pyo.Objective(expr=variance)
    began = time.perf_counter()
    result = ScipDirect().solve(
        program,
        time_limit=LIMIT,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        solver_options={"limits/gap": 1e-4, "display/verblevel": 0},
    )
    return time.perf_counter() - began, result.incumbent_objective, result.solution_status.name == "optimal"


def main(paths: list[str]) -> bool:
    studies = {Path(path).stem: rm.Study.load(path) for path in paths}
    studies = studies or {
        f"{size} components, seed {seed}": synthetic_study(size, seed)
        for size in (8, 12, 20)
        for seed in range(100, 103)
    }
    rm.optimize(synthetic_study(3, 0))  # so that no import is timed
    ratios = []
    for name, study in studies.items():
        began = time.perf_counter()
        best = rm.optimize(rm.fit(study))
        ours = time.perf_counter() - began
        theirs, value, proven = as_they_are(rm.fit(study))
        assert best.status == "optimal" and (value is None or best.objective <= value * (1 + 2e-4))
        note = "" if proven else " (unproven)"
        print(
            f"{name}: lifted {ours:.2f} s, as they are {theirs:.2f} s{note}, ratio {theirs / ours:.1f}",
            flush=True,
        )
        if len(study.mixture.components) >= 8:
            ratios.append(theirs / ours)
    if not ratios:  # the aim is for large problems alone
        return True
    return verdict("the least speed-up at 8 components and above", min(ratios), least=5)


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1:]))
