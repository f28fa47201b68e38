"""The limits and the objective that a study states, and how closely each is judged."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from tests.independent.evaluator import Values, family_and_link
from tests.independent.region import ROUNDED, property_values

# Twice the promised 1e-5 of a limit's size, and twice the promised thousandth of the SD.
OF_SIZE = 2e-5
OF_SD = 2e-3
ROUNDING = 1e-10

# Dosing error is approximated, to 1%, and so is an error in a setting under a smooth correction. The cap
# keeps that from being many SDs on a mean with a large offset.
DOSED_OF_SIZE = 0.01
DOSED_OF_SD = 0.05

# The standard errors by which the charge takes a mean that is sought for its own sake to be worse.
CAUTION = 0.5

# Three times the gap to which an optimum is proven.
GAP = 3e-4
# Chances under this are alike: their ratios turn on the last digits of the SD.
NEGLIGIBLE_CHANCE = 1e-12

# Under `confidence`, the chance of being within a tolerance may have to be this much more than was asked.
SPARE_CHANCE = 0.002

TINY = 1e-300

PROPERTY_OBJECTIVES = ("max_property", "min_property")


@dataclass(frozen=True)
class Limit:
    """`low` <= quantity <= `high`, with each end moved out by `sds` times the recipe's own SD.

    With a `confidence`, it is the true mean that must be there, with that chance.
    """

    quantity: str
    response: str | None
    low: float = -np.inf
    high: float = np.inf
    sds: float = 0.0
    confidence: float | None = None

    @property
    def exact(self) -> bool:
        return self.low == self.high and self.sds == 0

    def ends(self, values: Values) -> tuple:
        reach = self.sds * values.sd[self.response] if self.sds else 0.0
        return self.low - reach, self.high + reach


def around(response: str, target: float, distance: float = 0.0, sds: float = 0.0) -> Limit:
    return Limit("mean", response, target - distance, target + distance, sds)


@dataclass(frozen=True)
class Objective:
    """One of a study's objectives, or `sd`, which is only asked about an attainable range.

    One that is `charged` counts the standard error of each mean that has one. For an objective about a
    property, `response` is the property's name.
    """

    name: str
    response: str | None = None
    charged: bool = False

    @property
    def sign(self) -> int:
        """1 if lower is better, and −1 if higher is."""
        return -1 if self.name in ("max_mean", "max_property", "desirability") else 1


def quantity_of(values: Values, quantity: str, response: str | None) -> np.ndarray:
    if quantity == "property":
        return values.properties[response]
    return values.cost if quantity == "cost" else getattr(values, quantity)[response]


def _errors_inside(confidence: float, width: np.ndarray) -> np.ndarray:
    """The standard errors that a mean must keep from both ends of an interval `width` of them wide.

    Where even the middle has too small a chance, they come to more than half of the width.
    """
    low = np.full(width.shape, special.ndtri(confidence))
    high = np.full(width.shape, special.ndtri((1 + confidence) / 2))
    for _ in range(50):
        middle = (low + high) / 2
        is_enough = special.ndtr(middle) - special.ndtr(middle - width) >= confidence
        low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
    return high


class Rules:
    """What a study asks of its responses and its cost.

    `targets` are those held with no tolerance. They are not in `limits`: steps change their meaning.
    `floors` keep each mean that is never negative above zero. They bind a rival, but an answer may pass them.
    """

    def __init__(self, study: dict):
        options = study.get("optimize", {})
        self.responses = study["response"]
        self.dosed = any("sd" in component for component in study["mixture"]["components"].values())
        strays = any("sd" in setting for setting in study.get("process", {}).values())
        corrected = any(response.get("correction") for response in self.responses.values())
        self.approximate = self.dosed or (strays and corrected)
        self.properties = property_values(study)
        self.confidence = options.get("confidence")
        objective = options.get("objective", "variance")
        if objective in PROPERTY_OBJECTIVES:
            about = options.get("property", next(iter(self.properties)))
        else:
            about = options.get("response", next(iter(self.responses)))
        self.objective = Objective(objective, about, charged=options.get("uncertainty") != "ignore")
        self.floors = [
            Limit("mean", name, low=0.0) for name, one in self.responses.items() if one.get("never_negative")
        ]
        self.limits: list[Limit] = []
        self.targets: dict[str, float] = {}
        self.tolerances: dict[str, float] = {}
        if "max_cost" in options:
            self.limits.append(Limit("cost", None, high=options["max_cost"]))
        for name, response in self.responses.items():
            self._add(name, response)

    def _add(self, name: str, response: dict) -> None:
        if "min" in response:
            self.limits.append(Limit("mean", name, low=response["min"], confidence=self.confidence))
        if "max" in response:
            self.limits.append(Limit("mean", name, high=response["max"], confidence=self.confidence))
        if "max_sd" in response:
            self.limits.append(Limit("sd", name, high=response["max_sd"]))

        wish = response.get("desirability") if self.objective.name == "desirability" else None
        if wish:
            # Every desirability must be above zero.
            low = -np.inf if wish["goal"] == "min" else wish["low"]
            high = np.inf if wish["goal"] == "max" else wish["high"]
            self.limits.append(Limit("mean", name, low, high))

        freed = name == self.objective.response and self.objective.name in ("loss", "max_mean", "min_mean")
        if "target" not in response or freed or (wish and wish["goal"] == "target"):
            return
        if "tolerance" in response:
            self.tolerances[name] = response["tolerance"]
            limit = around(name, response["target"], response["tolerance"])
            self.limits.append(replace(limit, confidence=self.confidence))
        else:
            self.targets[name] = response["target"]

    def exact_targets(self) -> list[Limit]:
        return [around(name, target) for name, target in self.targets.items()]

    def ends(self, limit: Limit, values: Values, *, is_rival: bool) -> tuple:
        """Where the limit's ends are for each recipe. Any doubt goes against a rival, and for an answer."""
        if limit.confidence is None:
            return limit.ends(values)
        name = limit.response
        family, link = family_and_link(self.responses[name])
        mean = values.mean[name]
        se = values.se[name] + (1 if is_rival else -1) * self.slack(values, "se", name)
        low, high = limit.low, limit.high
        if link != "identity":
            se = se / (mean * (1 - mean) if family == "binomial" else mean)
            # An end that the mean cannot pass takes no margin.
            low = self.straightened(low, "mean", name) if low > 0 else -np.inf
            is_open = high >= (1 if family == "binomial" else np.inf)
            high = np.inf if is_open else self.straightened(high, "mean", name)
        errors = special.ndtri(limit.confidence)
        if np.isfinite([limit.low, limit.high]).all():
            chance = min(limit.confidence + is_rival * SPARE_CHANCE, 1 - 1e-9)
            errors = _errors_inside(chance, (high - low) / np.maximum(se, 1e-100))
        ends = low + errors * se, high - errors * se
        return ends if link == "identity" else tuple(self.unstraightened(end, "mean", name) for end in ends)

    def size(self, values: Values, response: str) -> np.ndarray:
        """What a mean is relative to: itself, or the SD where it is near 0 under the identity link."""
        size = np.abs(values.mean[response])
        if family_and_link(self.responses[response])[1] == "identity":
            return np.maximum(size, values.sd[response])
        return size

    def slack(self, values: Values, quantity: str, response: str | None) -> np.ndarray:
        """How far an answer may pass a limit on the quantity, and how far inside it a rival must be."""
        if quantity == "cost":
            return OF_SIZE * np.abs(values.cost)
        if quantity == "property":
            # A property is linear, so only the rounding of the amounts can move it.
            return np.full(len(values.cost), ROUNDED * np.abs(self.properties[response]).max())
        of_size, of_sd = (DOSED_OF_SIZE, DOSED_OF_SD) if self.approximate else (OF_SIZE, OF_SD)
        sd = values.sd[response]
        if quantity == "sd":
            return of_size * sd
        if quantity == "se":
            return of_size * values.se[response]
        size = self.size(values, response)
        return np.minimum(of_size * size, of_sd * sd) + ROUNDING * size

    def shown(self, response: str, mean):
        """A mean as an answer gives it."""
        return np.maximum(mean, 0) if self.responses[response].get("never_negative") else mean

    def straightened(self, value, quantity: str, response: str | None):
        """The quantity on a scale where its decades count alike."""
        family, link = family_and_link(self.responses[response]) if quantity == "mean" else (None, None)
        if quantity in ("cost", "property") or (family, link) == ("normal", "identity"):
            return value
        if family == "binomial":
            return special.logit(np.clip(value, TINY, 1 - 1e-16))
        return np.log(np.maximum(value, TINY))

    def unstraightened(self, value, quantity: str, response: str | None):
        """The inverse of `straightened`."""
        family, link = family_and_link(self.responses[response]) if quantity == "mean" else (None, None)
        if quantity in ("cost", "property") or (family, link) == ("normal", "identity"):
            return value
        return special.expit(value) if family == "binomial" else np.exp(value)

    def value(self, objective: Objective, values: Values) -> np.ndarray:
        """The objective, as an answer reports it."""
        if objective.name == "cost":
            return values.cost
        if objective.name in PROPERTY_OBJECTIVES:
            return values.properties[objective.response]
        if objective.name == "desirability":
            return self._desirability(objective, values)
        if objective.name == "out_of_spec":
            return np.exp(self._log_chance(objective, values))
        name = objective.response
        mean = values.mean[name]
        se = objective.charged * values.se[name]
        if objective.name in ("max_mean", "min_mean"):
            worse_by = objective.sign * CAUTION * se
            if family_and_link(self.responses[name])[1] == "identity":
                return self.shown(name, mean + worse_by)
            return mean * np.exp(worse_by / np.maximum(mean, TINY))
        if objective.name == "sd":
            return values.sd[name]
        miss = mean - self.responses[name]["target"] if objective.name == "loss" else 0.0
        return miss**2 + values.sd[name] ** 2 + se**2

    def score(self, objective: Objective, values: Values) -> np.ndarray:
        """The objective on a scale that suits a local search. Lower is better."""
        if objective.name == "out_of_spec":
            # Close to minus the number of SDs from the mean to the specification.
            return -np.sqrt(1 - 2 * self._log_chance(objective, values))
        value = self.value(objective, values)
        if objective.name in ("max_mean", "min_mean"):
            value = self.straightened(value, "mean", objective.response)
        elif objective.name in ("variance", "loss", "sd"):
            value = np.log(value)
        return objective.sign * value

    def worst_value(self, objective: Objective, values: Values) -> float:
        """One recipe's objective, at the worst that the slack in its figures allows."""
        names = list(self.responses)
        signs = np.array(list(itertools.product([-1, 1], repeat=len(names) + 1))).T
        means = {
            name: values.mean[name] + sign * self.slack(values, "mean", name)
            for name, sign in zip(names, signs[1:], strict=True)
        }
        sds = {name: values.sd[name] + signs[0] * self.slack(values, "sd", name) for name in names}
        ses = {name: values.se[name] + signs[0] * self.slack(values, "se", name) for name in names}
        corners = self.value(objective, replace(values, mean=means, sd=sds, se=ses))
        return float(objective.sign * np.max(objective.sign * corners))

    def gap(self, objective: Objective, claimed: float, values: Values) -> float:
        """How far the recipe with these values must pass a claimed optimum or bound to refute it."""
        if objective.name in ("max_mean", "min_mean"):
            return GAP * max(abs(claimed), self.size(values, objective.response)[0])
        if objective.name in PROPERTY_OBJECTIVES:
            # An offset must not hide a gain, and a value near 0 is a difference of larger ones.
            row = self.properties[objective.response]
            return GAP * np.clip(abs(claimed), 1e-3 * np.ptp(row), np.ptp(row)) + ROUNDED * np.abs(row).max()
        return GAP * abs(claimed) + (NEGLIGIBLE_CHANCE if objective.name == "out_of_spec" else 0.0)

    def _log_chance(self, objective: Objective, values: Values) -> np.ndarray:
        name = objective.response
        sd = np.hypot(values.sd[name], objective.charged * values.se[name])
        spec = self.responses[name]["spec"]
        low, high = (spec.get("low", -np.inf), spec.get("high", np.inf)) if isinstance(spec, dict) else spec
        below = special.log_ndtr((low - values.mean[name]) / sd)
        above = special.log_ndtr((values.mean[name] - high) / sd)
        return np.logaddexp(below, above)

    def _desirability(self, objective: Objective, values: Values) -> np.ndarray:
        """Derringer and Suich's desirabilities, in a weighted geometric mean."""
        product = 1.0
        importance = 0.0
        for name, response in self.responses.items():
            wish = response.get("desirability")
            if not wish:
                continue
            mean = values.mean[name]
            peak = {"max": wish["high"], "min": wish["low"], "target": response.get("target")}[wish["goal"]]
            longer_by = objective.charged * CAUTION * values.se[name]
            one = 1.0
            if wish["goal"] != "min":
                rising = (mean - wish["low"]) / (peak - wish["low"] + longer_by)
                one = np.clip(rising, 0, 1) ** wish.get("shape", 1)
            if wish["goal"] != "max":
                falling = (wish["high"] - mean) / (wish["high"] - peak + longer_by)
                shape = wish.get("shape_above", wish.get("shape", 1))
                one = np.minimum(one, np.clip(falling, 0, 1) ** shape)
            product = product * one ** wish.get("importance", 1)
            importance += wish.get("importance", 1)
        return product ** (1 / importance)
