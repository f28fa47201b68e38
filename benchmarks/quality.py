"""How good is the recommended blend? Draw a truth, simulate, fit, optimise, and score under the truth.

Usage: quality.py [FIRST_SEED [COUNT]]. Seeds below 200,000 were used to develop `auto`; report on others.
"""

import sys
from itertools import combinations
from typing import Any

from timing import verdict  # isort: skip

import numpy as np
import pandas as pd
from fitting import fit_unchecked
from joblib import Parallel, delayed
from truths import Scenario, draw

import robustmix as rm

METHODS = ["classical", "published", "stepwise", "auto", "true terms"]


def classical_terms(scenario: Scenario, data: dict[str, np.ndarray]) -> list[str]:
    """Add-and-drop AICc by least squares, over the quadratic mixture model crossed with the noise.

    It does better with these candidates than with the cubic ones, so it is given these.
    """
    names, y = scenario.names(), data["y"]
    xs, zs = names[: scenario.size], names[scenario.size :]
    blends = [(x,) for x in xs] + list(combinations(xs, 2))
    terms = [blend + noise for noise in [(), *((z,) for z in zs)] for blend in blends]
    terms += [(x, *noise) for x in xs for noise in [*combinations(zs, 2), *((z, z) for z in zs)]]
    columns = {term: np.prod([data[name] for name in term], axis=0) for term in terms}

    def aicc(model: list[Any]) -> float:
        n, k = len(y), len(model) + 1
        q, r = np.linalg.qr(np.column_stack([columns[term] for term in model]))
        if n - k < 2 or abs(r.diagonal()).min() < 1e-7:
            return np.inf
        return n * np.log(((y - q @ (y @ q)) ** 2).sum()) + 2 * k * n / (n - k - 1)

    model = terms[: len(xs)]
    while True:
        moves = [
            [t for t in model if t != term] if term in model else [*model, term] for term in terms[len(xs) :]
        ]
        best = min(moves, key=aicc)
        if aicc(best) >= aicc(model) - 1e-9:
            return [":".join(term) for term in model]
        model = best


def recommend(scenario: Scenario, data: dict[str, np.ndarray], method: str) -> tuple[np.ndarray, float]:
    """The blend and its promised variance. An unreachable target gives the nearest blend."""
    if method == "classical":
        study = scenario.study(
            {"mean": classical_terms(scenario, data), "dispersion": ["1"]}, optimize={"moments": "delta"}
        )
    elif method == "true terms":
        study = scenario.study(
            {
                "mean": scenario.spelled(scenario.mean_terms),
                "dispersion": scenario.spelled(scenario.dispersion_terms),
            }
        )
    else:
        study = scenario.study(selection={"method": method})
    best = rm.optimize(fit_unchecked(study, data), certify=False).to_dict()
    best = best if best["blend"] else best["nearest"]
    return np.array(list(best["blend"].values())), best["responses"]["y"]["variance"]


def trial(seed: int) -> dict[str, Any]:
    scenario = draw(seed)
    data, row = scenario.observe(np.random.default_rng([1, seed])), dict[str, Any](scenario.groups)
    for method in METHODS:
        try:
            blend, promised = recommend(scenario, data, method)
            row[method], row[f"{method} promise"] = (
                100 * scenario.excess(blend),
                promised / scenario.loss(blend),
            )
        except rm.RobustmixError:
            row[method] = np.nan
    return row


def main(first: int = 500_000, count: int = 2000) -> bool:
    rows = pd.DataFrame(Parallel(-1)(delayed(trial)(seed) for seed in range(first, first + count)))
    print(
        f"Excess loss in percent, over {count} experiments. A refusal is counted, and left out of the"
        " figures."
    )
    scores = rows[METHODS]
    table = {
        "mean": scores.mean(),
        "s.e.": scores.sem(),
        "median": scores.median(),
        "90th": scores.quantile(0.9),
    }
    table |= {"capped": scores.clip(upper=200).mean(), "refused": scores.isna().sum()}
    table["promised/true"] = pd.Series({method: rows[f"{method} promise"].median() for method in METHODS})
    print(pd.DataFrame(table).round(2).to_string(), "\n")
    parts = {f"{key}: {value}": part for key in draw(0).groups for value, part in rows.groupby(key)}
    print(
        pd.DataFrame({name: {"count": len(p), **p[METHODS].mean()} for name, p in parts.items()})
        .T.round(1)
        .to_string()
    )
    rivals = METHODS[:2]
    met = [
        verdict(f"auto over {rival}", scores.auto.mean() / scores[rival].mean(), most=0.6) for rival in rivals
    ]
    capped = scores.clip(upper=200).mean()
    met.append(verdict("auto over published, capped", capped.auto / capped.published, most=0.55))
    worst = max(part.auto.mean() - part[rivals].mean().min() for part in parts.values())
    return all([*met, verdict("auto less the better rival, in its worst group, in points", worst, most=2)])


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
