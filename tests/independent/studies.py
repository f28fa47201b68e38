"""Seeded studies that mix the optimiser's features at random.

The limits are set from one random recipe, the anchor, which meets them all. In some studies one limit is
then moved to just beyond, or just within, the best that the others allow.

With `blend_rules`, a seed's mixture also gains optional components, groups, properties, ratios or products.
"""

from dataclasses import dataclass

import numpy as np

from tests.independent.blend_rules import with_blend_rules
from tests.independent.evaluator import Evaluator, family_and_link
from tests.independent.region import Region, without_limits_on
from tests.independent.rules import PROPERTY_OBJECTIVES, Objective, Rules, quantity_of
from tests.independent.search import HEADROOM, Goal, Search
from tests.independent.surfaces import draw_response
from tests.independent.variables import ADDITIVE, decades, draw_mixture, draw_noise, draw_process, pick

OBJECTIVES = ["variance", "loss", "cost", "out_of_spec", "max_mean", "min_mean", "desirability"]
SHARE_BEYOND_REACH = 0.22
SHARE_JUST_IN_REACH = 0.1


@dataclass(frozen=True)
class Case:
    """A study, with the keys of a study file, and words for what it mixes."""

    study: dict
    features: list[str]


def draw(seed: int, *, random_blocks: bool = True, blend_rules: bool = False) -> Case:
    rng = np.random.default_rng(seed)
    study = {"mixture": draw_mixture(rng), "noise": draw_noise(rng), "process": draw_process(rng)}
    # From a stream of their own, so that a seed's other features do not depend on them.
    blocks = pick(rng.spawn(1)[0], [[], [], [], [], [], ["mix"], ["mix"], ["day", "mix"]])
    study["block"] = {block: {"random": True} for block in blocks if random_blocks}
    if blend_rules:
        study |= with_blend_rules(np.random.default_rng([seed, 2]), study["mixture"])
    recipes = sample_with_anchor(rng, study)

    responses = {}
    features = []
    for number in range(pick(rng, [1, 1, 2, 2, 3])):
        responses[f"y{number + 1}"], scales = _defined_response(rng, study, recipes)
        features += [f"scale: {scale}" for scale in scales]
    study["response"] = responses
    features += ask(rng, seed, study, recipes) + features_of(study)
    return Case({key: table for key, table in study.items() if table}, sorted(set(features)))


def ask(rng: np.random.Generator, seed: int, study: dict, recipes: np.ndarray) -> list[str]:
    """Write an objective and limits into a study, and give words for a limit that was moved."""
    # In turn, so that any seven seeds in a row have every objective.
    objective = OBJECTIVES[seed % len(OBJECTIVES)]
    properties = list(study.get("property", ()))
    if properties and rng.random() < 0.3:
        objective = pick(rng, PROPERTY_OBJECTIVES)
    study.setdefault("optimize", {})["objective"] = objective
    if objective in PROPERTY_OBJECTIVES:
        if len(properties) > 1:
            study["optimize"]["property"] = pick(rng, properties)
    elif objective not in ("cost", "desirability"):
        study["optimize"]["response"] = pick(rng, list(study["response"]))
    Limits(rng, study, recipes).set()

    chance = rng.random()
    if chance < SHARE_BEYOND_REACH + SHARE_JUST_IN_REACH:
        beyond = chance < SHARE_BEYOND_REACH
        if properties and rng.random() < 0.5:
            if _move_a_property_limit(rng, study, beyond):
                return [f"limit: a property {'beyond' if beyond else 'just in'} reach"]
        elif _move_a_limit(rng, study, beyond):
            return [f"limit: {'beyond' if beyond else 'just in'} reach"]
    return []


def sample_with_anchor(rng: np.random.Generator, study: dict) -> np.ndarray:
    """A sample of the region, with the anchor first."""
    region = Region(study)
    unstepped = region.sample(rng, 600, stepped=False)
    choices = region.sample(rng, 2000, stepped=True) if region.steps else unstepped
    if "response" in study:
        # A fitted model cannot be drawn again, so the anchor is chosen where its moments exist.
        values = Evaluator(study, order=6, dosing_order=3)(choices[:200])
        is_defined = np.isfinite(list(values.sd.values())).all(axis=0) & (values.headroom > HEADROOM)
        choices = choices[:200][is_defined] if is_defined.any() else choices
    return np.vstack([pick(rng, choices), unstepped])


def _defined_response(rng: np.random.Generator, study: dict, recipes: np.ndarray) -> tuple[dict, list[str]]:
    """A response whose moments exist at the anchor, with room to spare."""
    while True:
        response, scales = draw_response(rng, study, recipes)
        values = Evaluator(study | {"response": {"y": response}})(recipes[0])
        if values.headroom[0] > HEADROOM and np.isfinite(values.sd["y"][0]):
            return response, scales


class Limits:
    """Writes into a study the targets, limits, specifications and desirabilities that the anchor meets."""

    def __init__(self, rng: np.random.Generator, study: dict, recipes: np.ndarray):
        self.rng = rng
        self.study = study
        self.rules = Rules(study)
        self.objective = self.rules.objective
        self.values = Evaluator(study, order=4, dosing_order=3)(recipes)
        self.anchor = Evaluator(study)(recipes[0])
        # Recipes near a pole would swamp the spreads.
        finite = np.isfinite(list(self.values.sd.values())).all(axis=0)
        self.usable = np.flatnonzero(finite & (self.values.headroom > HEADROOM))

    def set(self) -> None:
        responses = self.study["response"]
        for name, response in responses.items():
            self._aim(name, response)
        # A limit binds if it cuts off the recipe that would otherwise be best.
        with np.errstate(all="ignore"):
            best = self.usable[np.argmin(self.rules.score(self.objective, self.values)[self.usable])]
        for name, response in responses.items():
            self._limit(name, response, best)
        if self.objective.name != "cost" and self.rng.random() < 0.3:
            self.study["optimize"]["max_cost"] = self._eased("cost", None, 1)

    def _eased(self, quantity: str, name: str | None, direction: int, low=-3.0, high=-0.5) -> float:
        """The anchor's value, moved by between 10^low and 10^high of the quantity's spread."""
        sample = self.rules.straightened(
            quantity_of(self.values, quantity, name)[self.usable], quantity, name
        )
        value = self.rules.straightened(quantity_of(self.anchor, quantity, name)[0], quantity, name)
        # A constant SD has no spread to go by.
        spread = max(sample.std(), 0.01 if quantity == "sd" else 1e-9 * abs(value))
        move = direction * spread * decades(self.rng, low, high)
        return float(self.rules.unstraightened(value + move, quantity, name))

    def _near_target(self, name: str) -> float:
        """The anchor's mean; but in whole steps, most often one that the anchor does not hit exactly."""
        mean = float(self.anchor.mean[name][0])
        if "step" in self.study["mixture"] and self.rng.random() < 0.75:
            return self._eased("mean", name, pick(self.rng, [-1, 1]), -3, -0.7)
        return 0.0 if abs(mean) < 1e-9 * self.rules.size(self.anchor, name)[0] else mean

    def _aim(self, name: str, response: dict) -> None:
        """Give the response what the objective needs of it, and perhaps a target to hold."""
        rng = self.rng
        main = name == self.objective.response
        objective = self.objective.name
        if objective == "desirability" and (main or rng.random() < 0.8):
            self._wish(name, response)
        if (objective == "out_of_spec" and main) or rng.random() < 0.1:
            self._specify(name, response)
        if objective == "loss" and main:
            response["target"] = self._eased("mean", name, pick(rng, [-1, 1]), -2, 0.3)
            return

        chance = {"variance": 0.8, "cost": 0.5, "out_of_spec": 0.3}.get(objective, 0.1) if main else 0.3
        if "target" in response or rng.random() > chance:
            return
        response["target"] = self._near_target(name)
        if rng.random() < 0.35 and not (main and objective in ("max_mean", "min_mean")):
            response["tolerance"] = abs(
                self._eased("mean", name, -1, -2.5, -0.5) - float(self.anchor.mean[name][0])
            )

    def _wish(self, name: str, response: dict) -> None:
        rng = self.rng
        goal = pick(rng, ["max", "min", "target"])
        # The end that is wished for is far, so that a desirability of 1 is not the usual answer.
        low = self._eased("mean", name, -1, *((0, 0.6) if goal == "min" else (-0.7, 0.3)))
        high = self._eased("mean", name, 1, *((0, 0.6) if goal == "max" else (-0.7, 0.3)))
        wish = {"goal": goal, "low": low, "high": high}
        if goal == "target":
            response["target"] = low + (high - low) * rng.uniform(0.2, 0.8)
        for key in ["shape", "importance"] + ["shape_above"] * (goal == "target"):
            if rng.random() < 0.4:
                wish[key] = pick(rng, [0.5, 2, 3])
        response["desirability"] = wish

    def _specify(self, name: str, response: dict) -> None:
        mean = float(self.anchor.mean[name][0])
        sd = float(self.anchor.sd[name][0])
        low = mean - sd * self.rng.uniform(0.3, 4)
        high = mean + sd * self.rng.uniform(0.3, 4)
        # A specification stays among the values that the response can take.
        family, link = family_and_link(response)
        if (family, link) != ("normal", "identity"):
            low = max(low, mean / 10)
        if family == "binomial":
            high = min(high, 1 - (1 - mean) / 10)
        response["spec"] = pick(self.rng, [[low, high], [low, high], {"low": low}, {"high": high}])

    def _limit(self, name: str, response: dict, best: int) -> None:
        rng = self.rng
        main = name == self.objective.response and self.objective.name != "cost"
        idle = not main and "desirability" not in response
        if "target" not in response and rng.random() < (0.85 if idle else 0.25):
            above = self.values.mean[name][best] > self.anchor.mean[name][0]
            both = rng.random() < 0.25
            if above or both:
                response["max"] = self._eased("mean", name, 1)
            if not above or both:
                response["min"] = self._eased("mean", name, -1)
        if rng.random() < 0.35:
            response["max_sd"] = self._eased("sd", name, 1)


def _move_a_limit(rng: np.random.Generator, study: dict, beyond: bool) -> bool:
    """Put one limit near the best that the others allow. False if the search finds no such best."""
    name = pick(rng, list(study["response"]))
    response = study["response"][name]
    search = Search(study)
    rules = search.rules
    key = pick(rng, ["max_cost", "max_sd", "min", "max", "min", "max"])
    if key in ("min", "max") and "target" in response and name not in rules.targets:
        key = "max_sd"
    quantity = {"max_cost": "cost", "max_sd": "sd"}.get(key, "mean")
    about = (quantity, None if quantity == "cost" else name)
    objective = Objective({"min": "max_mean", "max": "min_mean"}.get(key, quantity), name)

    others = [
        limit for limit in rules.limits + rules.exact_targets() if (limit.quantity, limit.response) != about
    ]
    # Whole steps hardly ever hit a target exactly, so the unstepped best stands in.
    stepped = search.region.steps is not None and not any(limit.exact for limit in others)
    found = search.best(Goal(objective, others, stepped))
    if found is None:
        return False

    edge = rules.straightened(quantity_of(found.values, *about)[0], *about)
    spread = max(search.spread(*about), 0.01 if quantity == "sd" else 0.0)
    move = objective.sign * spread * decades(rng, -3.5, -0.3)
    value = float(rules.unstraightened(edge - move if beyond else edge + move, *about))
    if quantity == "cost":
        study["optimize"]["max_cost"] = max(value, float(edge) / 2)
    elif quantity == "mean" and name in rules.targets:
        response["target"] = value
    else:
        if quantity == "mean":
            response.pop("min", None)
            response.pop("max", None)
        response[key] = value
    return True


def _move_a_property_limit(rng: np.random.Generator, study: dict, beyond: bool) -> bool:
    """As `_move_a_limit`, but the new limit takes the place of all those on one property."""
    name = pick(rng, list(study["property"]))
    freed = without_limits_on(study, name)
    search = Search(freed)
    key = pick(rng, ["min", "max"])
    objective = Objective({"min": "max_property", "max": "min_property"}[key], name)
    stepped = search.region.steps is not None and not search.rules.targets
    found = search.best(Goal(objective, search.rules.limits + search.rules.exact_targets(), stepped))
    if found is None:
        return False
    edge = found.values.properties[name][0]
    move = objective.sign * search.spread("property", name) * decades(rng, -3.5, -0.3)
    study["property"][name] = freed["property"][name] | {key: float(edge - move if beyond else edge + move)}
    return True


def _blend_features(study: dict) -> dict:
    components = study["mixture"]["components"].values()
    groups = study.get("group", {}).values()
    properties = study.get("property", {}).values()
    products = {text for text, _ in Region(study).products}
    linear = set(study["mixture"].get("constraints", [])) - products
    return {
        "linear constraints": linear,
        "optional component": any(one.get("optional") for one in components),
        "optional at a fixed amount": any(one.get("optional") and "fixed" in one for one in components),
        "group": groups,
        "group's min_count": any("min_count" in group for group in groups),
        "group's max_count": any("max_count" in group for group in groups),
        "group's total": any({"min", "max"} & group.keys() for group in groups),
        "property": properties,
        "property's limit": any({"min", "max", "tolerance"} & one.keys() for one in properties),
        "property's exact target": any("target" in one and "tolerance" not in one for one in properties),
        "ratio": any("/" in text for text in linear),
        "product": products,
    }


def features_of(study: dict) -> list[str]:
    """Words for what a study mixes."""
    mixture = study["mixture"]
    rules = Rules(study)
    settings = study.get("process", {}).values()
    noises = study.get("noise", {}).values()
    corrected = any(response.get("correction") for response in rules.responses.values())
    present = {
        "step": "step" in mixture,
        "step and a held target": "step" in mixture and rules.targets,
        "max_components": "max_components" in mixture,
        **_blend_features(study),
        "thin additive": ADDITIVE in mixture["components"],
        "dosing error": rules.dosed,
        "held target": rules.targets,
        "tolerance": rules.tolerances,
        "max_cost": "max_cost" in study["optimize"],
        "max_sd": any("max_sd" in response for response in rules.responses.values()),
        "numeric setting": any("levels" not in setting for setting in settings),
        "setting with an SD": any("sd" in setting for setting in settings),
        "categorical setting": any("levels" in setting for setting in settings),
        "correlated noise": any("correlation" in noise for noise in noises),
        "random block": study.get("block"),
        "two random blocks": len(study.get("block", ())) == 2,
        "smooth correction": corrected,
        "no smooth correction": "runs" in study and not corrected,
        "never negative": rules.floors,
        "confidence": rules.confidence,
        "no charge": not rules.objective.charged,
        "extrapolate = false": study["optimize"].get("extrapolate") is False,
    }
    return [
        f"objective: {rules.objective.name}",
        f"components: {len(mixture['components'])}",
        f"responses: {len(rules.responses)}",
        *(f"link: {'/'.join(family_and_link(response))}" for response in rules.responses.values()),
        *(f"noise: {noise['distribution']}" for noise in noises),
        *(f"feature: {feature}" for feature, there in present.items() if there),
    ]
