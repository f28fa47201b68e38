"""Studies for the tests, and ways to check an answer that share no code with the package."""

import itertools
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import robustmix as rm

ROOT = Path(__file__).parents[1]
BREAD = ROOT / "examples" / "bread"
X = ["x1", "x2", "x3"]
UNIFORM = {"low": -1, "high": 1, "distribution": "uniform"}

# The paper's printed coefficients.
PAPER_MEAN = {
    "x1": 488.961,
    "x2": 432.210,
    "x3": 574.124,
    "x1:z2": 56.621,
    "x3:z2": 79.146,
    "x1:x3:z1": 174.216,
    "x2:z2": 35.904,
}
PAPER_DISPERSION = {"x1": 6.9984, "x2": 5.9400, "x3": 7.3250, "x2:x3": -7.9662}

INVERSES = {
    "identity": lambda t: t,
    "log": np.exp,
    "inverse": lambda t: 1 / t,
    "inverse_squared": lambda t: t**-0.5,
    "sqrt": np.square,
    "logit": lambda t: 1 / (1 + np.exp(-t)),
    "probit": stats.norm.cdf,
    "cloglog": lambda t: 1 - np.exp(-np.exp(t)),
}
VARIANCES = {
    "normal": np.ones_like,
    "gamma": np.square,
    "inverse_gaussian": lambda mu: mu**3,
    "poisson": lambda mu: mu,
    "binomial": lambda mu: mu * (1 - mu),
}
# For each family and link, a linear predictor about which the mean is valid.
LEVELS = {
    ("normal", "identity"): 10, ("normal", "log"): 1.5, ("normal", "inverse"): 1.2,
    ("gamma", "log"): 1.5, ("gamma", "inverse"): 1.2, ("gamma", "identity"): 5,
    ("inverse_gaussian", "log"): 1, ("inverse_gaussian", "inverse_squared"): 1.2,
    ("inverse_gaussian", "inverse"): 1.2, ("inverse_gaussian", "identity"): 3,
    ("poisson", "log"): 1.2, ("poisson", "sqrt"): 3, ("poisson", "identity"): 8,
    ("binomial", "logit"): 1.5, ("binomial", "probit"): 0.8, ("binomial", "cloglog"): 0.5,
}  # fmt: skip


def chromium():
    """Its path, or None if there is none."""
    names = (os.environ.get("CHROMIUM"), "chromium", "chromium-browser", "google-chrome")
    return next(filter(None, (shutil.which(name) for name in names if name)), None)


def shared(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is absent: the reference data are not part of the project")
    return path


def study(response=None, components=X, mixture=None, **sections):
    """The keys of a study with one response, y."""
    return {
        "mixture": {"components": components, **(mixture or {})},
        "response": {"y": response or {}},
        **sections,
    }


def paper_study(response=None, noise=None, mixture=None, components=None, **sections):
    bounds = {"x1": {"min": 0.25}, "x2": {"max": 0.75}, "x3": {"max": 0.75}}
    return study(
        {"target": 530, "mean": PAPER_MEAN, "dispersion": PAPER_DISPERSION, **(response or {})},
        {name: {**own, **(components or {}).get(name, {})} for name, own in bounds.items()},
        mixture,
        noise=noise or {"z1": UNIFORM, "z2": UNIFORM},
        **sections,
    )


def best_of(content, **options):
    return rm.optimize(rm.fit(content), **{"time_limit": 300} | options)  # a slow machine must not fail


def bread():
    """The loaves under the paper's names, coded."""
    frame = pd.read_csv(BREAD / "bread.csv").set_axis([*X, "z1", "z2", "y"], axis=1)
    return frame.assign(z1=(frame.z1 - 15) / 10, z2=(frame.z2 - 47.5) / 12.5)


def column(term, values):
    result = 1.0
    for part in term.split(":"):
        if part.startswith("("):
            first, second = part[1:-1].split("-")
            result = result * (values[first] - values[second])
        elif part.endswith("]"):
            name, level = part[:-1].split("[")
            result = result * (values[name] == level)
        elif part != "1":
            name, _, power = part.partition("^")
            result = result * values[name] ** int(power or 1)
    return result


def predictor(coefficients, values):
    return sum(value * column(term, values) for term, value in coefficients.items())


def design(terms, frame):
    return np.column_stack([column(term, frame) * np.ones(len(frame)) for term in terms])


def lattice(size, steps):
    """Every blend in whole steps."""
    cuts = np.array(list(itertools.combinations_with_replacement(range(steps + 1), size - 1)))
    return np.diff(cuts, prepend=0, append=steps, axis=1) / steps


def crossed(steps=3, replicates=1, **levels):
    rows = itertools.product(lattice(3, steps), *levels.values(), range(replicates))
    return pd.DataFrame([[*blend, *rest[:-1]] for blend, *rest in rows], columns=[*X, *levels])


def uniform_moments(response, blends, **settings):
    """Mean and variance of a normal response at each blend, by quadrature over uniform z1 and z2."""
    nodes, weights = np.polynomial.legendre.leggauss(5)
    values = {f"x{i + 1}": blends[:, i, None] for i in range(blends.shape[1])}
    values |= {"z1": np.repeat(nodes, 5), "z2": np.tile(nodes, 5), **settings}
    weights, full = np.outer(weights, weights).ravel() / 4, np.ones((len(blends), 25))
    mu, phi = (
        predictor(response["mean"], values) * full,
        np.exp(predictor(response["dispersion"], values)) * full,
    )
    mean = mu @ weights
    return mean, ((mu - mean[:, None]) ** 2 + phi) @ weights


def random_response(seed, size=3, cubic=False):
    """Coefficients with curvature in the mean, the noise slopes and the dispersion, and a reachable
    target.
    """
    rng = np.random.default_rng(seed)
    names = [f"x{i + 1}" for i in range(size)]
    pairs = [f"{a}:{b}" for a, b in itertools.combinations(names, 2)]
    mean = {n: rng.normal(100, 15) for n in names} | {p: rng.normal(0, 60) for p in pairs}
    mean |= {f"{t}:{z}": rng.normal(3, 6) for z in ("z1", "z2") for t in (*names, pairs[0])}
    if cubic:
        mean |= {
            "x1:x2:x3": rng.normal(0, 200),
            "x1:x2:(x1-x2)": rng.normal(0, 60),
            "x2:z1^2": rng.normal(0, 8),
        }
    dispersion = {n: rng.normal(2, 0.7) for n in names} | {p: rng.normal(0, 3) for p in pairs}
    response = {"mean": mean, "dispersion": dispersion | ({"x1:z2": rng.normal()} if cubic else {})}
    return response | {"target": float(uniform_moments(response, rng.dirichlet(np.full(size, 4), 1))[0][0])}


def noisy(response, size=3, **rest):
    rest.setdefault("components", [f"x{i + 1}" for i in range(size)])
    return study(response, noise={"z1": UNIFORM, "z2": UNIFORM}, **rest)


def amounts(result):
    return np.array(list(result.blend.values()))


def codes(result):
    """The codes of a result's notices, in order."""
    return [notice.code for notice in result.notices]
