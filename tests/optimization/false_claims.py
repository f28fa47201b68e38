"""The prover is given claims that are known to be false. `benchmarks/false_claims.py` gives it many."""

import math
import tomllib
from pathlib import Path

import numpy as np

import robustmix as rm
from robustmix.optimization.deadline import Deadline
from robustmix.optimization.effort import Effort
from robustmix.optimization.formulation import formulate
from robustmix.optimization.solvers.claims import Claim
from robustmix.optimization.solvers.dosing_steps import ExactTargets
from robustmix.optimization.solvers.proof import prove
from robustmix.optimization.solvers.solve import GAP, searched
from robustmix.optimization.solvers.unsupported import UnsupportedError

FIRST_KNOWN = Path(__file__).parent / "faults" / "step-false-proof.toml"


def relative(seed, *, steps=True, count=True, category=False):
    """The first study on which a false claim was confirmed, with other coefficients and whole numbers."""
    rng = np.random.default_rng(seed)
    content = tomllib.loads(FIRST_KNOWN.read_text(encoding="utf-8"))
    for response in content["response"].values():
        mean = {term: value * rng.normal(1, 0.01) for term, value in response["mean"].items()}
        if category:
            mean |= {"d:oven[B]": rng.normal(0, 0.1), "b:oven[C]": rng.normal(0, 0.1)}
        response["mean"] = mean
    content["mixture"]["step"] = float(rng.choice([0.5, 1, 2]))
    if not steps:
        del content["mixture"]["step"]
    if not count:
        del content["mixture"]["max_components"]
    if category:
        del content["process"]["oven"]["fixed"]
    return content


def verdicts(content, seconds):
    """What the prover makes of two false claims: "refuted", "undecided" or "confirmed" for each.

    One is that no recipe is as good as a known one, by 1% of the goal's scale. The other is that there is no
    recipe at all. There are none if the search knows no recipe.
    """
    model = rm.fit(content)
    problem = formulate(model, model.study).problem
    targets = ExactTargets(problem)
    if problem.space.region.steps and targets.limits:
        problem = targets.allowing(np.array([0.01 * each.ends[0].natural_scale for each in targets.limits]))
    known = searched(problem, Effort(certify=False, starts=3)).best
    if known is None:
        return []
    claims = [Claim(problem, known, known.value + 0.01 * known.scale), Claim(problem, None, math.inf)]
    return [_verdict(claim, known, seconds) for claim in claims]


def _verdict(claim, known, seconds):
    try:
        evidence = prove([claim], Deadline.after(seconds))
    except UnsupportedError:
        return "undecided"
    if evidence.bound > known.value + GAP * known.scale:
        return "confirmed"
    return "undecided" if evidence.point is None else "refuted"
