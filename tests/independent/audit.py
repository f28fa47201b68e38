"""What is wrong with an answer, given the study and the answer as plain dicts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from tests.independent.evaluator import Evaluator, Values
from tests.independent.region import without_limits_on
from tests.independent.rules import PROPERTY_OBJECTIVES, Limit, Objective, around, quantity_of
from tests.independent.search import Found, Goal, Search

# Of the SD: the most by which whole steps may miss a target without a notice.
TENTH = 0.1
AGREEMENT = 1e-5
# Of the objective: a gain over a `feasible` recipe that a user would care about.
MATERIAL = 0.01
LABELS = {"mean": "mean", "sd": "SD", "se": "mean_se"}


@dataclass(frozen=True)
class Finding:
    """A fault in an answer. `kind` is for counting, and `text` has the evidence."""

    kind: str
    text: str

    def __str__(self) -> str:
        return f"{self.kind}: {self.text}"


def audit(study: dict, answer: dict) -> list[Finding]:
    """Every fault found in the answer. There is none to find in `unknown`, which claims nothing."""
    return list(Audit(study, answer).findings())


class Audit:
    """The checks of one answer. After `findings`, `waived` says why its moments were not judged, if so."""

    def __init__(self, study: dict, answer: dict):
        self.study = study
        self.answer = answer
        self.search = Search(study)
        self.region = self.search.region
        self.rules = self.search.rules
        self.stepped = self.region.steps is not None
        self.codes = [notice["code"] for notice in answer.get("notices", [])]
        self.waived = next((code for code in self.codes if code.startswith("dosing_")), None)
        if self.rules.confidence and any(limit.quantity == "sd" for limit in self.rules.limits):
            # Nothing here has the posterior of the SD, so no rival can be shown to meet such a limit.
            self.waived = self.waived or "max_sd under confidence"
        self._rival: Found | None = None

    def findings(self) -> Iterator[Finding]:
        status = self.answer["status"]
        has_recipe = self.answer["blend"] is not None
        if has_recipe != (status in ("optimal", "feasible")):
            yield Finding("wrong_status", f"`{status}` with the blend {self.answer['blend']}")
        elif has_recipe:
            yield from self._of_recipe()
        elif not self.waived:
            if status == "infeasible":
                yield from self._of_infeasibility()
            yield from self._of_ranges()
        if self.region.runs is not None and not self.waived:
            yield from self._of_other_recipes()
        for recipe in filter(None, [has_recipe and self.answer, *self._others()]):
            yield from self._of_blend(recipe)

    def shortfall(self) -> Finding | None:
        """A better recipe than a `feasible` one, or any for an `unknown`. Neither status is then false.

        Call it after `findings`. The kind is `materially_better`, `slightly_better` or `missed_recipe`.
        """
        if self.answer["status"] == "unknown":
            missed = next(self._of_infeasibility(), None)
            return missed and Finding("missed_recipe", missed.text)
        if self.answer["status"] != "feasible" or self.waived:
            return None
        objective = self._objective()
        claimed = self.answer["objective"]
        found = self._rival
        if not self._passes(objective, found, claimed):
            return None
        scale = abs(claimed)
        if objective.name in ("max_mean", "min_mean"):
            # An offset must not hide a gain, so a mean counts for no more than its range.
            means = self.search.pool(False)[1].mean[objective.response]
            scale = min(
                self.rules.size(found.values, objective.response)[0], np.ptp(means[np.isfinite(means)])
            )
        elif objective.name in PROPERTY_OBJECTIVES:
            scale = np.ptp(self.search.pool(False)[1].properties[objective.response])
        gain = abs(claimed - found.worst) / scale
        text = f"{objective.name} is {claimed:.6g}, and {self._words(found.recipe)} is better by {gain:.2%}"
        return Finding("materially_better" if gain > MATERIAL else "slightly_better", text)

    def _others(self) -> list[dict]:
        """The recipes that are shown beside the answer."""
        return list(filter(None, [self.answer.get("nearest"), *self.answer.get("alternatives", [])[:2]]))

    def _of_blend(self, shown: dict) -> Iterator[Finding]:
        """Any recipe that is shown keeps to the rules on the blend, and has every property's true value."""
        recipe = self.region.read(shown)
        words = self._words(recipe) + ("" if shown is self.answer else ", beside the answer,")
        for rule in self.region.broken(recipe):
            yield Finding("broken_rule", f"{words} breaks {rule}")
        values = self.search.rough(recipe)
        for name, (value,) in values.properties.items():
            stated = shown.get("properties", {}).get(name, np.nan)
            if not abs(stated - value) <= self.rules.slack(values, "property", name)[0]:
                yield Finding("wrong_figure", f"{words} has {name} of {value:.10g}, given as {stated:.10g}")

    def _of_other_recipes(self) -> Iterator[Finding]:
        """The recipes that are shown beside the answer have true figures too."""
        for other in self._others():
            recipe = self.region.read(other)
            # No notice covers the approximations at these recipes.
            values = None if self.rules.approximate else self._true_values(recipe)
            if values is not None and not self.waived:
                yield from self._of_figures(self._reported(other), values)

    def _of_recipe(self) -> Iterator[Finding]:
        recipe = self.region.read(self.answer)
        reported = self._reported(self.answer)
        allowed = yield from self._allowed_misses(reported)
        objective = self._objective()
        yield from self._of_objective(objective, reported)
        yield from self._of_chances(reported)

        values = self._true_values(recipe)
        if values is None:
            yield Finding("undefined", f"the moments do not exist at {self._words(recipe)}")
            return
        targets = [
            around(name, target, allowed.get(name, 0.0)) for name, target in self.rules.targets.items()
        ]
        if self.waived:
            # The answer must still meet the rules by its own figures.
            yield from self._of_limits(self.rules.limits + targets, reported)
            return
        yield from self._of_figures(reported, values)
        for floor in self.rules.floors:
            name = floor.response
            if values.mean[name][0] < -TENTH * values.sd[name][0] and "mean_below_zero" not in self.codes:
                yield Finding(
                    "no_notice", f"the mean of {name} is {values.mean[name][0]:.6g}, and is given as 0"
                )
        yield from self._of_limits(self.rules.limits + targets, values)
        yield from self._of_optimum(objective, targets, recipe, values)
        if self.answer["status"] == "optimal":
            yield from self._of_nearness(objective, allowed, recipe, reported)

    @staticmethod
    def _reported(recipe: dict) -> Values:
        responses = recipe["responses"]
        return Values(
            mean={name: np.array([one["mean"]]) for name, one in responses.items()},
            sd={name: np.sqrt([one["variance"]]) for name, one in responses.items()},
            se={name: np.array([one["mean_se"]]) for name, one in responses.items()},
            cost=np.array([recipe["cost"] or 0.0]),
            headroom=np.ones(1),
            properties={name: np.array([value]) for name, value in recipe.get("properties", {}).items()},
        )

    def _true_values(self, recipe: np.ndarray) -> Values | None:
        """The values by the finest rule, or None if even the noise's central nodes pass a pole."""
        if not np.isfinite(list(self.search.rough(recipe).sd.values())).all():
            return None
        fine = self.search.fine(recipe)
        finest = Evaluator(self.study, order=18, dosing_order=12)(recipe)
        for quantity in ("mean", "sd"):
            for name in self.rules.responses:
                change = quantity_of(finest, quantity, name) - quantity_of(fine, quantity, name)
                if not abs(change) <= 0.1 * self.rules.slack(finest, quantity, name):
                    self.waived = self.waived or "unsettled quadrature"
        return finest

    def _objective(self) -> Objective:
        """The study's objective, but a stepped miss is charged its square under `variance`."""
        objective = self.rules.objective
        if objective.name == "variance" and self.stepped and objective.response in self.rules.targets:
            return replace(objective, name="loss")
        return objective

    def _allowed_misses(self, reported: Values):
        """Check each `allowed_miss`, and return those of the targets that have no tolerance."""
        allowed = {}
        if not self.stepped:
            return allowed
        for name, tolerance in self.rules.tolerances.items():
            stated = self.answer["responses"][name].get("allowed_miss")
            if stated is None:
                yield Finding("no_allowed_miss", f"{name} has a tolerance and steps")
            elif not np.isclose(stated, tolerance, rtol=1e-9, atol=0):
                yield Finding(
                    "wrong_allowed_miss", f"{name} has {stated:.8g} for a tolerance of {tolerance:.8g}"
                )

        misses = self._misses(reported)
        for name, miss in misses.items():
            allowed[name] = self.answer["responses"][name].get("allowed_miss")
            if allowed[name] is None:
                yield Finding("no_allowed_miss", f"{name} has a held target and steps")
                # The answer's own miss was evidently allowed, so the other checks can go on.
                allowed[name] = miss

        wide = self._wide(allowed, reported)
        text = ", ".join(f"{name} may miss by {allowed[name] / reported.sd[name][0]:.4g} SD" for name in wide)
        if wide and "steps_miss_target" not in self.codes:
            yield Finding("wide_miss", f"{text}, with no notice")
        elif wide and not self._wide(misses, reported):
            yield Finding("wide_miss", f"{text}, though the recipe itself is within a tenth")
        return allowed

    def _misses(self, values: Values) -> dict[str, float]:
        return {name: abs(values.mean[name][0] - target) for name, target in self.rules.targets.items()}

    @staticmethod
    def _wide(distances: dict[str, float], values: Values) -> list[str]:
        """The responses whose distance is over a tenth of the SD."""
        return [name for name, far in distances.items() if far > TENTH * values.sd[name][0] * (1 + 1e-4)]

    def _of_objective(self, objective: Objective, reported: Values) -> Iterator[Finding]:
        """The objective must follow from the answer's own means and variances, which are checked apart."""
        stated = self.answer["objective"]
        value = self.rules.value(objective, reported)[0]
        # A chance or a desirability near 0 is a difference of nearly equal numbers.
        floor = {"out_of_spec": 1e-15, "desirability": 1e-9}.get(objective.name, 0.0)
        if objective.name in PROPERTY_OBJECTIVES:
            floor = self.rules.slack(reported, "property", objective.response)[0]
        if self.answer["objective_name"] != objective.name:
            yield Finding(
                "wrong_objective", f"`{self.answer['objective_name']}` in place of `{objective.name}`"
            )
        elif not abs(stated - value) <= AGREEMENT * abs(value) + floor:
            yield Finding("wrong_objective", f"{objective.name} is given as {stated:.9g}, and is {value:.9g}")
        if objective.name == "desirability" and not stated > 0:
            yield Finding("broken_rule", "a desirability is 0")

    def _of_chances(self, reported: Values) -> Iterator[Finding]:
        """Under the charge, every chance out of specification counts the mean's error."""
        for name, response in self.answer["responses"].items():
            if "spec" in self.rules.responses[name]:
                objective = replace(self.rules.objective, name="out_of_spec", response=name)
                chance = self.rules.value(objective, reported)[0]
                stated = response["out_of_spec"]
                if not np.isclose(stated, chance, rtol=AGREEMENT, atol=1e-15):
                    text = f"the chance of {name} is given as {stated:.9g}, and is {chance:.9g}"
                    yield Finding("wrong_figure", text)

    def _of_figures(self, reported: Values, values: Values) -> Iterator[Finding]:
        figures = [("cost", None)] + [(one, name) for name in self.rules.responses for one in LABELS]
        for key in figures:
            stated = quantity_of(reported, *key)[0]
            value = quantity_of(values, *key)[0]
            if key[0] == "mean":
                value = self.rules.shown(key[1], value)
            # For exact moments, these shares of the slack are 1e-5 of a cost, a mean and a variance.
            share = 1.0 if self.rules.approximate and key[1] else 0.25 if key[0] == "sd" else 0.5
            if not abs(stated - value) <= share * self.rules.slack(values, *key)[0]:
                yield Finding(
                    "wrong_figure", f"{_label(*key)} is given as {stated:.10g}, and is {value:.10g}"
                )

    def _of_limits(self, limits: list[Limit], values: Values) -> Iterator[Finding]:
        for limit in limits:
            key = limit.quantity, limit.response
            value = quantity_of(values, *key)[0]
            slack = self.rules.slack(values, *key)[0]
            low, high = np.ravel(self.rules.ends(limit, values, is_rival=False))
            if not low - slack <= value <= high + slack:
                ends = f"[{low:.10g}, {high:.10g}]"
                yield Finding("broken_rule", f"{_label(*key)} is {value:.10g}, outside {ends} ± {slack:.2g}")

    def _of_optimum(
        self, objective: Objective, targets: list[Limit], recipe: np.ndarray, values: Values
    ) -> Iterator[Finding]:
        claims = {"passed_bound": self.answer["bound"]}
        if self.answer["status"] == "optimal":
            claims = {"better_recipe": self.answer["objective"]} | claims
        claims = {kind: claimed for kind, claimed in claims.items() if claimed is not None}
        # The rival is sought even where nothing is claimed, to measure the shortfall.
        if self.answer["objective_name"] != objective.name:
            return
        limits = self.rules.limits + [self._attainable_form(limit, values) for limit in targets]
        found = self.search.best(Goal(objective, limits, self.stepped), near=recipe)
        self._rival = found
        for kind, claimed in claims.items():
            if self._passes(objective, found, claimed):
                evidence = f"{self._words(found.recipe)} has {found.worst:.9g} at worst"
                yield Finding(kind, f"{objective.name} of {claimed:.9g} is claimed, but {evidence}")
                return

        bound = self.answer["bound"]
        own = self.answer["objective"]
        if bound is not None and objective.sign * (bound - own) > self.rules.gap(objective, bound, values):
            yield Finding("passed_bound", f"the answer's own {own:.9g} passes its bound of {bound:.9g}")

    def _attainable_form(self, target: Limit, values: Values) -> Limit:
        """No rival can be a slack inside a window that is narrower than that, so ask for its centre."""
        if target.high - target.low > 3 * self.rules.slack(values, "mean", target.response)[0]:
            return target
        return around(target.response, self.rules.targets[target.response])

    def _of_nearness(
        self, objective: Objective, allowed: dict[str, float], recipe: np.ndarray, reported: Values
    ) -> Iterator[Finding]:
        """A miss of over a tenth of the SD must be the least that whole steps allow."""
        wide = self._wide(allowed, reported)
        misses = self._misses(reported)
        if not (wide and self._wide(misses, reported)):
            return
        limits = list(self.rules.limits)
        for name, target in self.rules.targets.items():
            tenth = TENTH * reported.sd[name][0]
            if name in wide:
                limits.append(around(name, target, 0.999 * max(misses[name], tenth)))
            else:
                # Within a tenth of both recipes' SDs, so that it does not matter whose is meant.
                limits += [around(name, target, tenth), around(name, target, sds=TENTH)]
        if found := self.search.best(Goal(objective, limits, stepped=True), near=recipe):
            nearer = self._misses(found.values)
            text = ", ".join(f"{name} by {nearer[name]:.6g} against {misses[name]:.6g}" for name in wide)
            yield Finding("nearer_recipe", f"{self._words(found.recipe)} misses {text}")

    def _of_infeasibility(self) -> Iterator[Finding]:
        rules = self.rules
        exact = rules.limits + rules.exact_targets()
        if not (self.stepped and rules.targets):
            if found := self.search.best(Goal(rules.objective, exact, self.stepped)):
                yield Finding("false_infeasible", f"{self._words(found.recipe)} meets every rule")
            return
        tenths = [around(name, target, sds=TENTH) for name, target in rules.targets.items()]
        if found := self.search.best(Goal(rules.objective, rules.limits + tenths, stepped=True)):
            yield Finding("false_infeasible", f"{self._words(found.recipe)} is within a tenth of its SD")
            return
        # If the targets can be hit, the nearest stepped recipe is the answer, provided that there is one.
        hit = self.search.best(Goal(rules.objective, exact, stepped=False))
        if hit and (found := self.search.best(Goal(rules.objective, rules.limits, stepped=True))):
            text = (
                f"{self._words(hit.recipe)} hits the targets, and {self._words(found.recipe)} meets the rest"
            )
            yield Finding("false_infeasible", text)

    def _of_ranges(self) -> Iterator[Finding]:
        for reach in self.answer.get("attainable") or []:
            if not reach["proven"]:
                continue
            key = reach["quantity"], reach["response"]
            limits = self.rules.limits + self.rules.exact_targets() if reach["within_other_limits"] else []
            limits = [limit for limit in limits if (limit.quantity, limit.response) != key]
            search = self.search
            names = "min_mean" if key[0] == "mean" else key[0], "max_mean"
            if key[0] == "property":
                search = Search(without_limits_on(self.study, key[1]))
                names = "min_property", "max_property"
            for end, name in zip(("low", "high"), names, strict=True):
                if reach[end] is None:
                    continue
                objective = Objective(name, reach["response"])
                found = search.best(Goal(objective, limits, self.stepped))
                if self._passes(objective, found, reach[end]):
                    evidence = f"{self._words(found.recipe)} has {found.worst:.9g}"
                    yield Finding("passed_range", f"{_label(*key)} ends at {reach[end]:.9g}, but {evidence}")

    def _passes(self, objective: Objective, found: Found | None, claimed: float) -> bool:
        if found is None:
            return False
        return objective.sign * (claimed - found.worst) > self.rules.gap(objective, claimed, found.values)

    def _words(self, recipe: np.ndarray) -> str:
        written = self.region.write(recipe)
        parts = written["blend"] | written["process"]
        words = (
            f"{name}={value if isinstance(value, str) else format(value, '.9g')}"
            for name, value in parts.items()
        )
        return f"({', '.join(words)})"


def _label(quantity: str, response: str | None) -> str:
    if quantity == "property":
        return response
    return "the cost" if response is None else f"the {LABELS[quantity]} of {response}"
