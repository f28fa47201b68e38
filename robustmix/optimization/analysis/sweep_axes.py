"""What a sweep varies: its keys, where each is in the study, and the values of each."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from robustmix.errors import InputError, listed, suggest
from robustmix.model.model import Model
from robustmix.optimization.analysis.answer import unchecked_best_blend
from robustmix.optimization.formulation import formulate
from robustmix.optimization.overrides import overridden, targeted_response
from robustmix.results.notice import NoticeCode
from robustmix.study.ranges import MAX_SWEEP, sweep_values
from robustmix.study.study import Study

Axes: TypeAlias = dict[str, list[float]]  # each key's values
KeyPath: TypeAlias = tuple[str, ...]  # a place in the study, such as ("noise", "oven", "sd")

# What can be swept: keys that a study has once, and for each section, keys that each of its entries has.
_STUDY_KEYS: dict[str, KeyPath] = {
    "max_cost": ("optimize", "max_cost"),
    "confidence": ("optimize", "confidence"),
    "max_components": ("mixture", "max_components"),
    "step": ("mixture", "step"),
}
_CONSTRAINTS = ("mixture", "constraints")
_ENTRY_KEYS = {
    ("mixture", "components"): ("min", "max", "fixed", "cost", "sd"),
    ("noise",): ("mean", "sd", "min", "max"),
    ("process",): ("fixed", "min", "max", "sd"),
    ("response",): ("target", "min", "max", "max_sd", "tolerance"),
    ("group",): ("min", "max", "min_count", "max_count"),
    ("property",): ("min", "max", "target", "tolerance"),
}


def axes_of(
    model: Model,
    study: Study,
    target: Iterable[float] | float | str | None,
    vary: Mapping[str, Iterable[float] | str],
    frontier: int | None,
    *,
    certify: bool,
) -> Axes:
    """The values of each key that is swept. `api.whatif` describes the arguments."""
    axes = _given_axes(study, target, vary)
    if frontier is not None:
        axes["max_cost"] = _frontier_costs(model, study, axes, point_count(frontier), certify)
    if not axes:
        raise InputError(
            "there is nothing to vary. Give a target such as 480:540:5, a key to vary, or a trade-off."
        )
    count = math.prod(map(len, axes.values()))
    if count > MAX_SWEEP:
        raise InputError(f"the sweep has {count} points, over the limit of {MAX_SWEEP}. Use longer steps.")
    return axes


def _given_axes(
    study: Study, target: Iterable[float] | float | str | None, vary: Mapping[str, Iterable[float] | str]
) -> Axes:
    given: dict[str, Any] = {} if target is None else {f"{targeted_response(study)}.target": target}
    if given.keys() & vary.keys():
        raise InputError("the target is swept twice. Give it as `target` or in `vary`, not both.")
    return {key: sweep_values(key, values) for key, values in {**given, **vary}.items()}


def held_values(
    study: Study, target: Iterable[float] | float | str | None, vary: Mapping[str, Iterable[float] | str]
) -> dict[KeyPath, float]:
    """The one value that each key has throughout a trade-off."""
    axes = _given_axes(study, target, vary)
    for key, values in axes.items():
        if len(values) > 1:
            raise InputError(f"a trade-off has all else at one value, and {key} has {len(values)}. Give one.")
    return {path_of(study, key): values[0] for key, values in axes.items()}


def point_count(frontier: int) -> int:
    if type(frontier) is not int or not 2 <= frontier <= MAX_SWEEP:  # isinstance would let a bool through
        raise InputError(f"frontier: must be a number of points from 2 to {MAX_SWEEP}.")
    return frontier


def path_of(study: Study, key: str) -> KeyPath:
    """Where a key is in the study. It is short, as `folke.max`, or in full."""
    paths = dict(_STUDY_KEYS)
    for section, entry_keys in _ENTRY_KEYS.items():
        entries = study.mixture.components if section[0] == "mixture" else getattr(study, section[0])
        for name in entries:
            paths |= {f"{name}.{entry_key}": (*section, name, entry_key) for entry_key in entry_keys}
    for name, component in product(study.property, study.mixture.components):
        paths.setdefault(f"{name}.{component}", ("property", name, "values", component))
    paths |= {".".join(path): path for path in paths.values()}
    paths |= _constraint_paths(study)
    # A constraint's own words are a key however they are spaced.
    without_spaces = {each.replace(" ", ""): each for each in paths if paths[each][:2] == _CONSTRAINTS}
    key = key if key in paths else without_spaces.get(str(key).replace(" ", ""), key)
    if key not in paths and str(key).startswith("constraints."):
        keys = [each for each in paths if each.startswith("constraints.")]
        known = f"Choose from: {listed(keys)}." if keys else "No constraint has one."
        raise InputError(
            f"'{key}' cannot be varied. Only a side of a constraint that is a number can. {known}"
        )
    if key not in paths:
        raise InputError(
            f"'{key}' cannot be varied. {suggest(str(key), paths)} Keys look like NAME.max, NAME.sd,"
            " constraints.1.max or max_cost."
        )
    return paths[key]


def _constraint_paths(study: Study) -> dict[str, KeyPath]:
    """A key for each side of a constraint that is a number: `constraints.2.max`, or `a/b.max`.

    Its path has the constraint's index, and where that number starts and ends in the text.
    """
    paths = {}
    for index, text in enumerate(study.mixture.constraints):
        for stated in study.constraints(text):
            constraint = stated.with_number_last()
            if constraint.right.value.is_constant:
                end = {"<=": "max", ">=": "min", "=": "target"}[constraint.comparison]
                limited = constraint.text[constraint.left.start : constraint.left.end]
                path = (*_CONSTRAINTS, *map(str, (index, constraint.right.start, constraint.right.end)))
                paths[f"constraints.{index + 1}.{end}"] = path
                paths.setdefault(f"{limited}.{end}", path)
    return paths


def with_values(study: Study, values: Mapping[KeyPath, float | None]) -> Study:
    """The study with a value at each of the paths that `path_of` gives."""
    changes: dict[KeyPath, Any] = {}
    in_constraints = []
    for path, value in values.items():
        if path[:2] == _CONSTRAINTS:
            index, start, end = map(int, path[2:])
            in_constraints.append((index, start, end, value))
            continue
        changes[path] = (
            int(value) if value is not None and value % 1 == 0 else value
        )  # a count must be an int
        if path[0] == "noise":  # a new SD must not turn the default, uniform, into a normal
            changes[*path[:-1], "distribution"] = study.noise[path[1]].shape
    if in_constraints:
        texts = [text.strip() for text in study.mixture.constraints]
        # From the right, so that a number of another length moves no later place.
        for index, start, end, value in sorted(in_constraints, reverse=True):
            texts[index] = f"{texts[index][:start]}{value:z.12g}{texts[index][end:]}"
        changes[_CONSTRAINTS] = texts
    return study.changed(changes)


def _frontier_costs(model: Model, study: Study, axes: Axes, count: int, certify: bool) -> list[float]:
    """Costs from the cheapest recipe that meets the rules to that of the best one.

    Solving with each as `max_cost` traces the Pareto frontier, by the ε-constraint method.
    """
    varies_more = any(len(values) > 1 for values in axes.values())
    if study.optimize.objective == "cost" or "max_cost" in axes or varies_more:
        raise InputError(
            "a frontier traces an objective other than cost against max_cost, with all else at one value."
            " Change the objective, or vary nothing else."
        )
    held = {path_of(study, key): values[0] for key, values in axes.items()}
    study = with_values(study, {("optimize", "max_cost"): None, **held})
    best = unchecked_best_blend(replace(model, study=study), study, certify=certify)
    if study.optimize.objective != "variance":
        # Other objectives use the main target themselves, so it must not hold back the cheapest recipe.
        study = _without_unheld_targets(model, study)
    cheapest = unchecked_best_blend(
        replace(model, study=study), overridden(study, None, "cost", None), certify=certify
    )
    if cheapest.cost is None or best.cost is None:
        raise InputError(
            "no recipe meets the study's rules, so there is no frontier. `optimize` says which rules"
            " conflict."
        )
    lowest = cheapest.cost
    if cheapest.unrounded and any(each.code == NoticeCode.STEPS_MISS_TARGET for each in cheapest.notices):
        # So wide a miss is allowed only where a blend without steps hits the target within the cost.
        lowest = max(lowest, cheapest.unrounded.cost or 0.0)
    lowest += 1e-9 * abs(lowest)  # so that rounding leaves the cheapest one within it
    highest = max(best.cost, lowest)  # where the best recipe is the cheapest, there is one row
    return sorted(set(np.linspace(lowest, highest, count).tolist()))


def _without_unheld_targets(model: Model, study: Study) -> Study:
    """The study with only the targets that are constraints under its objective."""
    held = {limit.response for limit in formulate(model, study).problem.limits if limit.is_target}
    unheld = [name for index, name in enumerate(study.response) if index not in held]
    return study.changed({("response", name, "target"): None for name in unheld})
