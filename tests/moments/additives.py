"""Studies with potent additives, and their moments by a dense rule that shares no code with the package."""

import itertools
import math
from collections import Counter

import numpy as np

import robustmix as rm
from tests.support import INVERSES, LEVELS, VARIANCES, predictor, study

PEAK = 0.03  # % of the blend
SD = 0.005
NORMAL = {"low": -1, "high": 1, "distribution": "normal", "sd": 0.5}


def power_of_distance(name, power, coefficient, times=""):
    """The terms of coefficient × dᵖᵒʷᵉʳ, where d is the additive's distance from PEAK in units of SD."""
    terms = {}
    for k in range(power + 1):
        term = ":".join(filter(None, [*[name] * k, times])) or "1"
        terms[term] = coefficient * math.comb(power, k) * (100 / SD) ** k * (-PEAK / SD) ** (power - k)
    return terms


def added(*polynomials):
    total = Counter()
    for polynomial in polynomials:
        total.update(polynomial)
    return dict(total)


def curvature_for(family, link, sign):
    """An eighth of a unit of η for each SD², or less where η has units and may have to stay positive."""
    if link in ("log", "logit", "probit", "cloglog"):
        return sign * 0.125
    return LEVELS[family, link] * (0.06 if sign > 0 else -0.012)


def additive_study(family, link, mean, dispersion=(), additives=("a",), sds=(), **sections):
    """A base, an oil and additives. `mean` and `dispersion` are added to a plane and a small constant."""
    level = LEVELS[family, link]
    response = {
        "family": family,
        "link": link,
        "mean": added({"1": level, "oil": 0.2 * level}, *mean),
        "dispersion": added({"1": -9}, *dispersion),
    }
    components = {"base": {"min": 75}, "oil": {"min": 5, "max": 20}}
    components |= {name: {"min": 0.02, "max": 0.04, "sd": SD} for name in additives}
    for name, sd in dict(sds).items():
        components[name]["sd"] = sd
    trials = {"trials": 20} if family == "binomial" else {}
    return study(response | trials, components, {"total": 100}, **sections)


def blend_of(content, distance=0.0):
    """10% oil, and each additive this many SDs from PEAK."""
    additives = dict.fromkeys(list(content["mixture"]["components"])[2:], PEAK + distance * SD)
    return {"base": 90 - sum(additives.values()), "oil": 10, **additives}


def _normal_rule(count):
    """The trapezoid rule to 6.5 SDs. An error that acts almost linearly needs only three Gauss nodes."""
    if count == 3:
        return np.sqrt(3) * np.array([-1, 0, 1]), np.array([1, 4, 1])
    nodes = np.linspace(-6.5, 6.5, count)
    return nodes, np.exp(-(nodes**2) / 2)


def dense_moments(content, point, count=41, bulk_count=3):
    """The mean and the variance, with the proportions (x + e)/(1 + Σe) worked out at each node."""
    components = content["mixture"]["components"]
    rules = {}
    for name, component in components.items():
        nodes, weights = _normal_rule(bulk_count if name in ("base", "oil") else count)
        rules[name] = (
            (point[name] + component["sd"] * nodes, weights) if "sd" in component else ([point[name]], [1])
        )
    for name, variable in itertools.chain(
        content.get("noise", {}).items(), content.get("process", {}).items()
    ):
        if "sd" in variable:
            nodes, weights = _normal_rule(17)
            rules[name] = (point.get(name, 0) + variable["sd"] * nodes, weights)
        else:
            rules[name] = np.polynomial.legendre.leggauss(8)
    values = dict(zip(rules, np.ix_(*(np.array(nodes, float) for nodes, _ in rules.values())), strict=True))
    weights = math.prod(np.ix_(*(np.array(weights) / np.sum(weights) for _, weights in rules.values())))
    total = sum(values[name] for name in components)
    values |= {name: values[name] / total for name in components}

    response = content["response"]["y"]
    mu = INVERSES[response["link"]](predictor(response["mean"], values))
    phi = np.exp(predictor(response["dispersion"], values)) / response.get("trials", 1)
    mean = (weights * mu).sum()
    return mean, (weights * ((mu - mean) ** 2 + phi * VARIANCES[response["family"]](mu))).sum()


def predicted(model: rm.Model, point):
    """The mean, the variance and the notices' codes."""
    prediction = model.predict(point)
    return prediction.mean["y"][0], prediction.variance["y"][0], [each.code for each in prediction.notices]
