"""Each response's mean, SD and `mean_se` at many recipes, by a product Gauss rule over all that is random.

Dosing error is integrated like any other noise, with no expansion: the proportions are (x + e)/(1 + Σe).
The bumps of a smooth correction are evaluated at every node too. A random block adds a normal effect to the
mean's predictor, which under an inverse link is cut at 4 SDs and then given its variance back.
"""

import functools
import itertools
import re
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from tests.independent.region import coded, property_values

# The default link comes first.
LINKS = {
    "normal": ["identity", "log", "inverse"],
    "gamma": ["log", "inverse", "identity"],
    "inverse_gaussian": ["log", "inverse_squared", "inverse", "identity"],
    "poisson": ["log", "sqrt", "identity"],
    "binomial": ["logit", "probit", "cloglog"],
}
INVERSE_LINKS = {
    "identity": lambda eta: eta,
    "log": np.exp,
    "inverse": lambda eta: np.where(eta > 0, 1 / eta, np.nan),
    "inverse_squared": lambda eta: 1 / np.sqrt(eta),
    "sqrt": np.square,
    "logit": special.expit,
    "probit": special.ndtr,
    "cloglog": lambda eta: -np.expm1(-np.exp(eta)),
}
# |dμ/dη|, as a function of μ.
SLOPES = {
    "identity": np.ones_like,
    "log": lambda mu: mu,
    "inverse": np.square,
    "inverse_squared": lambda mu: mu**3 / 2,
    "sqrt": lambda mu: 2 * np.sqrt(mu),
    "logit": lambda mu: mu * (1 - mu),
    "probit": lambda mu: np.exp(-(special.ndtri(np.minimum(mu, 1)) ** 2) / 2) / np.sqrt(2 * np.pi),
    "cloglog": lambda mu: special.entr(1 - np.minimum(mu, 1)),
}
VARIANCE_POWERS = {"normal": 0, "poisson": 1, "gamma": 2, "inverse_gaussian": 3}

# Recipes times nodes in one batch, which keeps the arrays in the processor's cache.
BATCH = 40_000


def family_and_link(response: dict) -> tuple[str, str]:
    family = response.get("family", "normal")
    return family, response.get("link", LINKS[family][0])


def needs_positive_predictor(family: str, link: str) -> bool:
    return link in ("inverse", "inverse_squared", "sqrt") or (link == "identity" and family != "normal")


@dataclass(frozen=True)
class Values:
    """Each response's mean, SD and mean's standard error, the cost and the properties, by recipe.

    `headroom` is the least, over the nodes, of a predictor that must be positive, as a share of its mean.
    """

    mean: dict[str, np.ndarray]
    sd: dict[str, np.ndarray]
    se: dict[str, np.ndarray]
    cost: np.ndarray
    headroom: np.ndarray
    properties: dict[str, np.ndarray] = field(default_factory=dict)


@functools.cache
def _normal_rule(order: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(order)
    return nodes, weights / weights.sum()


@functools.cache
def _uniform_rule(order: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def _triangular_rule(peak: float, order: int) -> tuple[np.ndarray, np.ndarray]:
    """The Gauss rule on [0, 1], from the Jacobi matrix of a rule that is exact on each side of the peak."""
    u, w = _uniform_rule(order + 1)
    points = np.concatenate([peak * u, 1 - (1 - peak) * u])
    mass = np.concatenate([2 * peak * u * w, 2 * (1 - peak) * u * w])
    return _gauss_rule(points, mass, order)


@functools.cache
def _cut_normal_rule(order: int) -> tuple[np.ndarray, np.ndarray]:
    points, mass = _uniform_rule(60)
    mass = mass * np.exp(-((8 * points - 4) ** 2) / 2)
    mass /= mass.sum()
    nodes, weights = _gauss_rule(points, mass, order)
    return (nodes - 0.5) / np.sqrt(mass @ (points - 0.5) ** 2), weights


def _gauss_rule(points: np.ndarray, mass: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """That of a distribution on points in [0, 1]."""
    basis = np.polynomial.legendre.legvander(2 * points - 1, order - 1)
    orthonormal = np.linalg.qr(np.sqrt(mass)[:, None] * basis)[0]
    nodes, vectors = np.linalg.eigh(orthonormal.T @ (points[:, None] * orthonormal))
    return nodes, vectors[0] ** 2


def _marginal_rule(noise: dict, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes in the variable's own units, but standard for a normal one, which is yet to be correlated."""
    if noise["distribution"] == "normal":
        return _normal_rule(order)
    if noise["distribution"] == "discrete":
        weights = np.array(noise.get("probabilities", np.ones(len(noise["values"]))))
        return np.array(noise["values"], dtype=float), weights / weights.sum()
    start = noise.get("min", noise["low"])
    width = noise.get("max", noise["high"]) - start
    if noise["distribution"] == "triangular":
        nodes, weights = _triangular_rule((noise["mode"] - start) / width, order)
    else:
        nodes, weights = _uniform_rule(order)
    return start + width * nodes, weights


def _product_rule(rules: dict[str, tuple]) -> tuple[dict[str, np.ndarray], np.ndarray]:
    nodes = np.array(list(itertools.product(*(rule[0] for rule in rules.values()))))
    weights = np.array(list(itertools.product(*(rule[1] for rule in rules.values()))))
    return dict(zip(rules, nodes.T, strict=True)), weights.prod(axis=1)


def _noise_rule(study: dict, order: int) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Coded nodes for the noise variables and for the errors in the settings."""
    noises = study.get("noise", {})
    straying = {name: setting for name, setting in study.get("process", {}).items() if "sd" in setting}
    rules = {name: _marginal_rule(noise, order) for name, noise in noises.items()}
    nodes, weights = _product_rule(rules | dict.fromkeys(straying, _normal_rule(order)))

    normal = [name for name, noise in noises.items() if noise["distribution"] == "normal"]
    if normal:
        correlation = np.eye(len(normal))
        for i, name in enumerate(normal):
            for other, value in noises[name].get("correlation", {}).items():
                correlation[i, normal.index(other)] = correlation[normal.index(other), i] = value
        mixed = np.linalg.cholesky(correlation) @ np.array([nodes[name] for name in normal])
        for name, standard in zip(normal, mixed, strict=True):
            noise = noises[name]
            nodes[name] = noise.get("mean", (noise["low"] + noise["high"]) / 2) + noise["sd"] * standard

    for name, noise in noises.items():
        nodes[name] = coded(noise, nodes[name])
    for name, setting in straying.items():
        nodes[name] = nodes[name] * 2 * setting["sd"] / (setting["high"] - setting["low"])
    return nodes, weights


def _batch_rule(response: dict, order: int) -> tuple[np.ndarray, np.ndarray]:
    """What the batches of all the random blocks add to the mean's predictor."""
    variances = response.get("variance_components", {})
    link = family_and_link(response)[1]
    if not any(variances.values()):
        return np.zeros(1), np.ones(1)
    if not link.startswith("inverse"):
        # Two nodes are exact for the cube in an inverse Gaussian's variance.
        nodes, weights = _normal_rule(2 if link == "identity" else order)
        return np.sqrt(sum(variances.values())) * nodes, weights
    by_block, weights = _product_rule(dict.fromkeys(variances, _cut_normal_rule(order)))
    return sum(np.sqrt(variances[block]) * nodes for block, nodes in by_block.items()), weights


def _dosing_rule(mixture: dict, order: int) -> tuple[np.ndarray, np.ndarray]:
    """The errors in the proportions, a row a node."""
    components = mixture["components"]
    nodes, weights = _product_rule(
        {name: _normal_rule(order) for name in components if "sd" in components[name]}
    )
    errors = np.zeros((len(weights), len(components)))
    for i, (name, component) in enumerate(components.items()):
        if name in nodes:
            errors[:, i] = nodes[name] * component["sd"] / mixture.get("total", 1)
    return errors, weights


class Predictor:
    """A linear predictor, as a sum of (polynomial in the proportions) × (product of the other variables)."""

    def __init__(self, coefficients: dict[str, float], names: list[str]):
        # A mixture factor is a contrast of the proportions and a final 1, which covers `a` and `(a-b)` alike.
        unit = dict(zip([*names, "1"], np.eye(len(names) + 1), strict=True))
        contrasts = []
        others = []
        for term in coefficients:
            mixture, other = self._factors(term, unit)
            contrasts.append(mixture + [unit["1"]] * (3 - len(mixture)))
            others.append(tuple(sorted(other)))
        self.contrasts = np.transpose(contrasts, (1, 2, 0))
        self.groups = list(dict.fromkeys(others))
        self.group_of_term = [self.groups.index(other) for other in others]
        self.coefficients = np.zeros((len(others), len(self.groups)))
        self.coefficients[np.arange(len(others)), self.group_of_term] = list(coefficients.values())

    @staticmethod
    def _factors(term: str, unit: dict[str, np.ndarray]) -> tuple[list[np.ndarray], list[str]]:
        mixture = []
        other = []
        for factor in term.split(":"):
            name, _, power = factor.partition("^")
            if difference := re.fullmatch(r"\((\w+)-(\w+)\)", name):
                mixture.append(unit[difference[1]] - unit[difference[2]])
            elif name in unit:
                mixture += [unit[name]] * int(power or 1)
            else:
                other += [name] * int(power or 1)
        return mixture, other

    def __call__(self, padded: np.ndarray, variables: dict[str, np.ndarray], nodes: int) -> np.ndarray:
        """The predictor by recipe, dosing node and noise node. `padded` is the proportions and a 1."""
        recipes, dosings, _ = padded.shape
        slopes = (self._of_blends(padded) @ self.coefficients).reshape(recipes, dosings, -1)
        return slopes @ self._of_others(variables, recipes, nodes)

    def average_terms(
        self, padded: np.ndarray, variables: dict, dosing_weights: np.ndarray, noise_weights: np.ndarray
    ) -> np.ndarray:
        """Each term's expectation, by recipe. The dosing errors are independent of all else."""
        of_blends = dosing_weights @ self._of_blends(padded).reshape(*padded.shape[:2], -1)
        of_others = self._of_others(variables, len(padded), len(noise_weights)) @ noise_weights
        return of_blends * of_others[:, self.group_of_term]

    def _of_blends(self, padded: np.ndarray) -> np.ndarray:
        first, second, third = padded.reshape(-1, padded.shape[2]) @ self.contrasts
        return first * second * third

    def _of_others(self, variables: dict[str, np.ndarray], recipes: int, nodes: int) -> np.ndarray:
        products = np.ones((recipes, len(self.groups), nodes))
        for i, group in enumerate(self.groups):
            for name in group:
                products[:, i] *= variables[name]
        return products


def bumps_at(basis: dict, inputs: dict[str, np.ndarray]) -> np.ndarray:
    """The rational quadratic kernel to each centre, along a last axis. The inputs broadcast together."""
    squared_distances = 0.0
    parts = (basis[key] for key in ("inputs", "scales", "powers", "knees"))
    for name, scale, power, knee, centres in zip(*parts, basis["centres"].T, strict=True):
        x = inputs[name][..., None]
        bent = x / (x**2 + knee**2) ** (power / 2)
        squared_distances = squared_distances + (scale * bent - centres) ** 2
    return (1 + squared_distances) ** -basis["decay"]


class Evaluator:
    """Call it with recipes, a row each, for their `Values`. The orders are the nodes for each variable."""

    def __init__(self, study: dict, order: int = 12, dosing_order: int = 9):
        components = study["mixture"]["components"]
        self.responses = study["response"]
        self.process = study.get("process", {})
        self.prices = np.array([component.get("cost", 0.0) for component in components.values()])
        self.components = list(components)
        self.properties = property_values(study)
        self.noise, self.noise_weights = _noise_rule(study, order)
        self.errors, self.dosing_weights = _dosing_rule(study["mixture"], dosing_order)
        self.noise_nodes = len(self.noise_weights)
        self.weights = np.outer(self.dosing_weights, self.noise_weights).ravel()
        self.batch_rules = {
            name: _batch_rule(response, order // 3 + 1) for name, response in self.responses.items()
        }
        self.predictors = {
            name: [Predictor(response[model], list(components)) for model in ("mean", "dispersion")]
            for name, response in self.responses.items()
        }
        self.doubted_terms = {
            name: Predictor(dict.fromkeys(response["doubt"]["terms"], 0.0), self.components)
            for name, response in self.responses.items()
            if response.get("doubt")
        }
        # The bumps do not depend on the noise, so nodes with the same errors in the settings share them.
        strays = [self.noise.get(name, np.zeros(self.noise_nodes)) for name in self.process]
        self.strays, self.stray_of_node = np.unique(
            np.column_stack([*strays, np.zeros(self.noise_nodes)]), axis=0, return_inverse=True
        )

    def __call__(self, recipes: np.ndarray) -> Values:
        recipes = np.atleast_2d(recipes)
        size = max(BATCH // len(self.weights), 1)
        table = np.empty((len(self.responses), 4, len(recipes)))
        # Beyond a pole the moments are NaN, which every comparison then rejects.
        with np.errstate(all="ignore"):
            for start in range(0, len(recipes), size):
                table[:, :, start : start + size] = self._batch(recipes[start : start + size])
        return Values(
            mean=dict(zip(self.responses, table[:, 0], strict=True)),
            sd=dict(zip(self.responses, table[:, 1], strict=True)),
            se=dict(zip(self.responses, table[:, 3], strict=True)),
            cost=recipes[:, : len(self.prices)] @ self.prices,
            headroom=table[:, 2].min(axis=0),
            properties={name: recipes[:, : len(row)] @ row for name, row in self.properties.items()},
        )

    def _batch(self, recipes: np.ndarray) -> list[tuple]:
        size = len(self.prices)
        dosed = recipes[:, None, :size] + self.errors
        padded = np.ones((*dosed.shape[:2], size + 1))
        padded[..., :size] = dosed / dosed.sum(axis=2, keepdims=True)

        variables = self.noise | self._settings(recipes, self.strays[self.stray_of_node])

        table = []
        for name, response in self.responses.items():
            eta, log_phi = (one(padded, variables, self.noise_nodes) for one in self.predictors[name])
            bumps = None
            if response.get("correction"):
                bumps = self._bumps(response["basis"], recipes, padded, self.strays)
                eta = eta + self._correction(response["correction"], bumps)
            moments = self._moments(name, eta.reshape(len(recipes), -1), log_phi.reshape(len(recipes), -1))
            se = np.zeros(len(recipes))
            if name in self.doubted_terms:
                terms = self.doubted_terms[name].average_terms(
                    padded, variables, self.dosing_weights, self.noise_weights
                )
                slope = SLOPES[family_and_link(response)[1]](moments[0])
                se = slope * np.sqrt(self._variance_of_predictor(response, recipes, terms, bumps))
            table.append((*moments, se))
        return table

    def _settings(self, recipes: np.ndarray, strays: np.ndarray) -> dict[str, np.ndarray]:
        """Each setting and each level's indicator, by recipe and by row of errors in the settings."""
        settings = {}
        for i, (name, setting) in enumerate(self.process.items()):
            column = recipes[:, len(self.components) + i, None]
            settings[name] = column + strays[:, i]
            for index, level in enumerate(setting.get("levels", [])):
                settings[f"{name}[{level}]"] = column == index
        return settings

    def _bumps(self, basis: dict, recipes: np.ndarray, blends: np.ndarray, strays: np.ndarray) -> np.ndarray:
        """By recipe, dosing node, row of errors in the settings, and centre."""
        inputs = {name: blends[:, :, i, None] for i, name in enumerate(self.components)}
        inputs |= {name: 1.0 * value[:, None] for name, value in self._settings(recipes, strays).items()}
        bumps = bumps_at(basis, inputs)
        return np.broadcast_to(bumps, (*blends.shape[:2], len(strays), bumps.shape[-1]))

    def _factors(self, names: list[str]) -> np.ndarray:
        """What multiplies the bumps, by factor and noise node."""
        ones = np.ones(self.noise_nodes)
        return np.reshape([ones if name == "1" else self.noise[name] for name in names], (-1, len(ones)))

    def _correction(self, correction: dict, bumps: np.ndarray) -> np.ndarray:
        """By recipe, dosing node and noise node."""
        by_factor = (bumps @ correction["weights"].T)[:, :, self.stray_of_node]
        return (by_factor * self._factors(correction["factors"]).T).sum(axis=3)

    def _variance_of_predictor(
        self, response: dict, recipes: np.ndarray, terms: np.ndarray, bumps: np.ndarray | None
    ) -> np.ndarray:
        """Var η̄: that of the features' expectations, and what the features leave out at the recipe itself."""
        doubt = response["doubt"]
        weighted_factors = self._factors(doubt["factors"]) * self.noise_weights
        leftover = weighted_factors.sum(axis=1) ** 2 @ np.array(doubt["leftover"])
        if bumps is None:
            return ((terms @ doubt["root"]) ** 2).sum(axis=1) + leftover
        by_stray = weighted_factors @ np.eye(len(self.strays))[self.stray_of_node]
        of_bumps = by_stray @ np.einsum("d,rdsc->rsc", self.dosing_weights, bumps)
        features = np.hstack([terms, of_bumps.reshape(len(recipes), -1)])
        at_recipe = self._bumps(response["basis"], recipes, recipes[:, None], 0 * self.strays[:1])[:, 0, 0]
        unexplained = np.maximum(1 - ((at_recipe @ doubt["whitener"].T) ** 2).sum(axis=1), 0)
        return ((features @ doubt["root"]) ** 2).sum(axis=1) + leftover * unexplained

    def _moments(self, name: str, eta: np.ndarray, log_phi: np.ndarray) -> tuple:
        """E(Y) = E[μ] and Var(Y) = Var[μ] + E[φ·V(μ)]."""
        response = self.responses[name]
        effects, batch_weights = self.batch_rules[name]
        weights = np.outer(batch_weights, self.weights).ravel()
        eta = (eta[:, None] + effects[:, None]).reshape(len(eta), -1)
        phi = np.tile(np.exp(log_phi), len(effects))
        family, link = family_and_link(response)
        mu = INVERSE_LINKS[link](eta)
        if family == "binomial":
            unit_variance = mu * (1 - mu) / response.get("future_trials", response["trials"])
        else:
            unit_variance = mu ** VARIANCE_POWERS[family]
        mean = mu @ weights
        variance = ((mu - mean[:, None]) ** 2 + phi * unit_variance) @ weights
        headroom = np.ones(len(eta))
        if needs_positive_predictor(family, link):
            headroom = eta.min(axis=1) / np.abs(eta @ weights)
        return mean, np.sqrt(variance), headroom
