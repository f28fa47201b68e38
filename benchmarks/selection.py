"""The selection kernel: against a loop of statsmodels fits, at ten times the rows, and on a large study."""

import resource
import sys
import time
from collections.abc import Callable
from typing import Any

from timing import BREAD, peak, seconds, verdict  # isort: skip

import numpy as np
import statsmodels.api as sm
from scipy import stats

import robustmix as rm
from robustmix.jmmd.glm import Sample
from robustmix.model.structure import ModelStructure


def with_statsmodels(
    columns: Any, y: Any, linear: list[int], candidates: list[int]
) -> tuple[list[int], list[int]]:
    """The published selection, with one GLM for each candidate. Column 0 is the constant."""
    n = len(y)

    def mean(terms: list[int], phi: Any) -> dict[str, Any]:
        x = columns[:, terms]
        error = y - sm.GLM(y, x, var_weights=1 / phi).fit().mu
        d = error**2 / (1 - (np.linalg.qr(x / np.sqrt(phi)[:, None])[0] ** 2).sum(axis=1)) / phi
        score = 1 - (error**2 / phi).sum() / (n - n**0.5 * len(terms)) / ((y**2 / phi).sum() / (n - 1))
        return {"terms": terms, "score": score, "deviance": d.sum(), "d": d}

    def gamma(terms: list[int], d: Any) -> dict[str, Any]:
        fit = sm.GLM(d, columns[:, terms], sm.families.Gamma(sm.families.links.Log())).fit()
        a, b, c = ((np.arcsinh(2 * t) + 2 * t + np.sqrt(1 + 4 * t * t)) / 4 for t in (d, fit.mu, d.mean()))
        score = 1 - ((a - b) ** 2).sum() / (n - len(terms)) / (((a - c) ** 2).sum() / (n - 1))
        return {"terms": terms, "score": score, "deviance": fit.deviance, "phi": fit.mu}

    def f_test(small: dict[str, Any], large: dict[str, Any]) -> float:
        free, added = n - len(large["terms"]), len(large["terms"]) - len(small["terms"])
        return stats.f.sf((small["deviance"] / large["deviance"] - 1) * free, added, free)

    def chi_test(small: dict[str, Any], large: dict[str, Any]) -> float:
        return stats.chi2.sf(
            (small["deviance"] - large["deviance"]) / 2, len(large["terms"]) - len(small["terms"])
        )

    def forward(fit: Callable[..., Any], given: Any, test: Callable[..., float]) -> dict[str, Any]:
        constant, blending = fit([0], given), fit(linear, given)
        current = blending if test(constant, blending) < 0.1 else constant
        while True:
            tried = (fit([*current["terms"], c], given) for c in candidates if c not in current["terms"])
            best = max(tried, key=lambda trial: trial["score"])
            if test(current, best) >= 0.1:
                return current
            if best["score"] <= current["score"]:
                return best
            current = best

    best, chosen = forward(mean, np.ones(n), f_test), [0]
    while True:
        dispersion = forward(gamma, best["d"], chi_test)
        new = forward(mean, dispersion["phi"], f_test)
        if new["score"] <= best["score"]:
            return best["terms"], chosen
        best, chosen = new, dispersion["terms"]


def bread() -> bool:
    model = rm.fit(BREAD / "published.toml")
    structure, observed = (
        ModelStructure.of(model.study, model.layout, "volume"),
        model.runs.responses["volume"],
    )
    pools, sample = (
        structure.pools(model.runs.coded),
        Sample(observed.values, structure.family, observed.trials),
    )
    arguments = pools[0].columns.T, sample.y, list(pools[0].linear), list(pools[0].candidates)
    ours = structure.estimate(sample, *pools)
    assert (list(ours.mean), list(ours.dispersion)) == with_statsmodels(*arguments)
    fast, slow = (
        seconds(lambda: structure.estimate(sample, *pools), 200),
        seconds(lambda: with_statsmodels(*arguments)),
    )
    whole = seconds(lambda: rm.fit(BREAD / "published.toml"), 50)
    print(f"bread: kernel {1000 * fast:.2f} ms, statsmodels {1000 * slow:.0f} ms, same choices")
    print(f"bread: all of fit, with reading and diagnostics, {1000 * whole:.1f} ms")
    return verdict("speed-up of the selection", slow / fast, least=30)


def simulated(size: int, noises: int, rows: int, method: str, seed: int = 0) -> Callable[[], rm.Model]:
    rng = np.random.default_rng(seed)
    x, z = rng.dirichlet(np.full(size, 0.7), rows), rng.uniform(-1, 1, (rows, noises))
    mean = (
        x @ np.linspace(80, 120, size)
        + 150 * x[:, 0] * x[:, 1]
        + 30 * x[:, 0] * z[:, 0]
        + 25 * x[:, 2] * z[:, 1]
    )
    data = {f"x{i}": x[:, i] for i in range(size)} | {f"z{i}": z[:, i] for i in range(noises)}
    data["y"] = rng.normal(mean, np.exp(0.5 + 1.5 * x[:, 1]))
    study = {
        "mixture": {"components": [f"x{i}" for i in range(size)]},
        "noise": {f"z{i}": {} for i in range(noises)},
        "response": {"y": {}},
        "selection": {"method": method},
    }
    return lambda: rm.fit(study, data)


def scaling(method: str) -> bool:
    """Over ten experiments of each size, since the number of steps is a matter of chance."""

    def fits(rows: int) -> Callable[[], object]:
        jobs = [simulated(4, 2, rows, method, seed) for seed in range(10)]
        return lambda: [len(job().warnings) for job in jobs]

    small, large = fits(1000), fits(10_000)
    slower = verdict(f"{method}: time at ten times the rows", seconds(large, 2) / seconds(small, 2), most=12)
    return slower & verdict(f"{method}: memory at ten times the rows", peak(large) / peak(small), most=12)


def large(method: str) -> bool:
    began = time.perf_counter()
    simulated(12, 3, 2000, method)()
    print(f"{method}: 12 components, 3 noise variables, 2,000 rows: {time.perf_counter() - began:.1f} s")
    return verdict(
        "peak memory of the process, GB", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6, most=1
    )


if __name__ == "__main__":
    methods = ["stepwise", "auto"]
    sys.exit(not all([bread(), *map(scaling, methods), *map(large, methods)]))
