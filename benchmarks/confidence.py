"""How often does a limit hold for the truth, at the cheapest recipe that meets it with confidence = 0.9?

Usage: confidence.py [TRUTHS [FIT ...]]. A FIT is auto, listed (the truth's own terms) or stepwise.

Only recipes that the limit holds back are counted, since any other meets it more easily. The truths are those
of truths.py, with random prices. `plain` is the same without `confidence`.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from timing import verdict  # isort: skip

import numpy as np
import pandas as pd
from fitting import fit_unchecked
from truths import Scenario, draw, inside

import robustmix as rm
from robustmix.optimization.analysis.answer import unchecked_best_blend

CONFIDENCE = 0.9
FITS = ("auto", "listed", "stepwise")
FIRST_SEED = 710_000


def fitted(scenario: Scenario, fit: str, rng: np.random.Generator) -> rm.Model:
    response = {}
    if fit == "listed":
        response["mean"] = scenario.spelled(scenario.mean_terms)
        response["dispersion"] = scenario.spelled(scenario.dispersion_terms)
    study = scenario.study(response, selection={"method": "stepwise" if fit == "stepwise" else "auto"})
    del study["response"]["y"]["target"]
    for component in study["mixture"]["components"].values():
        component["cost"] = rng.lognormal(0, 0.5)
    return fit_unchecked(study | {"optimize": {"objective": "cost"}}, scenario.observe(rng))


def rows(fit: str, seed: int) -> Iterator[dict[str, Any]]:
    scenario = draw(seed)
    rng = np.random.default_rng([1, seed])
    if fit == "listed" and scenario.bend:  # no list of terms is the truth's
        return
    try:
        model = fitted(scenario, fit, rng)
    except rm.RobustmixError:  # the runs cannot estimate the truth's own terms
        return
    means, variances = scenario.moments(inside(rng, scenario.lower, scenario.upper, 500, 1.0))
    middle = float(np.median(means))
    limits = {
        "min": {"min": middle},
        "max": {"max": middle},
        "tolerance": {"target": middle, "tolerance": float(means.std()) / 2},
        "max_sd": {"max_sd": float(np.sqrt(np.median(variances)))},
    }
    for kind, keys in limits.items():
        for confidence in (None, CONFIDENCE):
            changes = {("response", "y", key): value for key, value in keys.items()}
            study = model.study.changed(changes | {("optimize", "confidence"): confidence})
            best = unchecked_best_blend(replace(model, study=study), study, certify=False)
            if not any(each.limit.startswith("y ") for each in best.binding or ()):
                continue
            (mean,), (variance,) = scenario.moments(np.array(list(best.blend.values())))
            holds = {
                "min": mean >= middle,
                "max": mean <= middle,
                "tolerance": abs(mean - middle) <= keys.get("tolerance", 0),
                "max_sd": variance**0.5 <= keys.get("max_sd", 0),
            }[kind]
            limit = "min or max" if kind in ("min", "max") else kind
            yield {"fit": fit, "limit": limit, "asked": "sure" if confidence else "plain", "holds": holds} | (
                scenario.groups
            )


def main(truths: str = "400", *fits: str) -> bool:
    seeds = range(FIRST_SEED, FIRST_SEED + int(truths))
    table = pd.DataFrame([row for fit in fits or FITS for seed in seeds for row in rows(fit, seed)])
    print(table.groupby(["fit", "limit", "asked"]).holds.agg(["mean", "size"]).unstack().round(3).to_string())
    sure = table[table.asked == "sure"]
    for trait in ("truth", "runs", "design"):
        print(sure.groupby(["fit", trait]).holds.mean().unstack().round(3).to_string())
    # Selection by steps has no error of its own in `mean_se`, and a notice says so.
    aimed = sure[sure.fit != "stepwise"].groupby(["fit", "limit"]).holds.mean()
    met = [verdict(", ".join(key), share, least=0.85, most=0.97) for key, share in aimed.items()]
    return all(met)


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]))
