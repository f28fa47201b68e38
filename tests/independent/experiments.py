"""Seeded experiments for `auto` to fit, and a question to put to each fitted model.

The truth is a Scheffé polynomial, in half of the responses with a wave that no polynomial holds.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from tests.independent import saved
from tests.independent.blend_rules import with_blend_rules
from tests.independent.evaluator import INVERSE_LINKS, VARIANCE_POWERS, Evaluator, Predictor
from tests.independent.region import Region, coded
from tests.independent.studies import Case, ask, features_of, sample_with_anchor
from tests.independent.surfaces import (
    LINK_POWERS,
    PAIRS,
    RATE_LINKS,
    draw_noise_terms,
    draw_shape,
    without_normal_variables,
)
from tests.independent.variables import decades, draw_mixture, draw_noise, draw_process, pick

TRIALS = 200
MOST_LATTICE_BLENDS = 21
QUESTION_KEYS = ("target", "tolerance", "min", "max", "max_sd", "spec", "desirability")


@dataclass(frozen=True)
class Experiment:
    """A study with no question in it, its runs by column, and words for what it mixes."""

    study: dict
    columns: dict[str, list]
    features: list[str]


def draw_experiment(seed: int, *, blend_rules: bool = False) -> Experiment:
    rng = np.random.default_rng([seed, 0])
    study = {"mixture": draw_mixture(rng), "noise": draw_noise(rng), "process": draw_process(rng)}
    if blend_rules:
        study |= with_blend_rules(np.random.default_rng([seed, 2]), study["mixture"])
    design = pick(rng, ["lattice", "scattered"])
    features = [f"design: {design}"]
    blends = _blends(rng, study, design)
    if rng.random() < 0.3:
        # As in a spreadsheet, the rows then miss the total by a little.
        blends = blends.round(5)
        features.append("design: rounded amounts")
    amounts = blends.T * study["mixture"]["total"]
    columns = dict(zip(study["mixture"]["components"], amounts, strict=True))
    columns |= _settings(rng, study, len(blends), design)

    study["response"] = {}
    is_lost = np.arange(len(blends)) == (0 if rng.random() < 0.3 else -1)
    for name in ["y1", "y2", "y3"][: pick(rng, [1, 1, 1, 2, 2, 3])]:
        study["response"][name], results = _response(rng, study, blends, columns)
        columns[name] = np.where(is_lost, np.nan, results)
    if rng.random() < 0.35:
        study["selection"] = {"correction": False}
    return Experiment(
        {key: table for key, table in study.items() if table},
        {name: column.tolist() for name, column in columns.items()},
        features,
    )


def _blends(rng: np.random.Generator, study: dict, design: str) -> np.ndarray:
    """A blend for each run. The runs keep to the bounds, and in half of the studies to the linear rules.

    An optional component is tried from 0 up, as where it was made optional after the experiment.
    """
    bounds = {"mixture": {key: study["mixture"][key] for key in ("total", "components")}}
    vertices = Region(study if rng.random() < 0.5 else bounds).vertices
    size = vertices.shape[1]
    count = int(rng.integers(7 * size, 12 * size))
    if design == "scattered":
        return rng.dirichlet(np.full(len(vertices), pick(rng, [1.0, 3.0]) / len(vertices)), count) @ vertices
    # On the simplex these are the {q, 2} lattice and the centroid.
    midpoints = [(first + second) / 2 for first, second in itertools.combinations(vertices, 2)]
    distinct = np.vstack([vertices.mean(axis=0), rng.permutation(vertices), rng.permutation(midpoints)])
    distinct = distinct[:MOST_LATTICE_BLENDS]
    return distinct[np.arange(count) % len(distinct)]


def _settings(rng: np.random.Generator, study: dict, count: int, design: str) -> dict[str, np.ndarray]:
    """Each noise variable and setting in the runs. Some settings cover less than the study allows."""
    columns = {}
    for name, variable in (study["noise"] | study["process"]).items():
        if "levels" in variable:
            columns[name] = rng.permutation(np.resize(variable["levels"], count))
            continue
        shares = np.resize([0, 0.5, 1], count) if design == "lattice" else np.linspace(0, 1, count)
        if name in study["process"] and "fixed" not in variable and rng.random() < 0.5:
            shares = 0.15 + 0.7 * shares
        columns[name] = variable["low"] + (variable["high"] - variable["low"]) * rng.permutation(shares)
    return columns


def _response(
    rng: np.random.Generator, study: dict, blends: np.ndarray, columns: dict
) -> tuple[dict, np.ndarray]:
    """A response's keys and its results. Half name no family, so that `auto` chooses the scale."""
    is_named = rng.random() < 0.5
    family, link = pick(rng, PAIRS if is_named else [("normal", "identity")] * 3 + [("gamma", "log")])
    if link.startswith("inverse") and study != without_normal_variables(study):
        link = "log"  # a normal variable would carry the predictor to the pole
    response = {"family": family, "link": link} if is_named else {}
    heights = _heights(rng, study, blends, columns)
    if family == "binomial":
        low, high = RATE_LINKS[link](np.array([0.05, 0.85]))
        rates = INVERSE_LINKS[link](low + (high - low) * heights)
        return response | {"trials": TRIALS}, rng.binomial(TRIALS, rates)

    unit = decades(rng, 1.3, 2.5) if family == "poisson" else decades(rng, -3, 4)
    means = unit * np.array([1, decades(rng, 0.3, 1.5 if link == "log" else 0.5)])
    if not is_named and family == "normal":
        # The means start near zero, where the fit may dip below it, or below zero, or well above.
        means -= pick(rng, [0.97, 1.5, 0]) * unit
    low, high = np.log(means) if link == "log" else means ** LINK_POWERS[link]
    mu = INVERSE_LINKS[link](low + (high - low) * heights)
    if family == "poisson":
        return response, rng.poisson(mu)

    trend = np.exp(blends @ rng.normal(0, 0.5, blends.shape[1]))
    sd = mu.std() * decades(rng, -1.4, -0.5) * trend
    if family == "normal":
        results = rng.normal(mu, sd)
        return response, np.abs(results) if means[0] > 0 else results
    variance = sd**2 * (mu / mu.mean()) ** VARIANCE_POWERS[family]
    return response, rng.gamma(mu**2 / variance, variance / mu)


def _heights(rng: np.random.Generator, study: dict, blends: np.ndarray, columns: dict) -> np.ndarray:
    """The true predictor in each run, from 0 to 1."""
    variables = {}
    for name, variable in (study["noise"] | study["process"]).items():
        column = columns[name][:, None]
        if "levels" in variable:
            variables |= {f"{name}[{level}]": column == level for level in variable["levels"]}
        else:
            variables[name] = coded(variable, column)
    terms = draw_shape(rng, study) | draw_noise_terms(rng, study, 0.4)
    padded = np.column_stack([blends, np.ones(len(blends))])[:, None]
    heights = Predictor(terms, list(study["mixture"]["components"]))(padded, variables, 1).ravel()
    if rng.random() < 0.5:
        along = blends @ rng.normal(size=blends.shape[1])
        wave = np.sin(rng.uniform(1.5, 3) * along / along.std() + rng.uniform(0, 2 * np.pi))
        heights = heights + heights.std() * wave * (1 + 0.3 * variables.get("z1", np.zeros(1)).ravel())
    return (heights - heights.min()) / np.ptp(heights)


def put_question(seed: int, content: dict, *, blend_rules: bool = False) -> Case:
    """Write a question into a model file's JSON. Its limits are set from the fitted model's own values.

    With `blend_rules`, some of the questions ask for a `confidence`.
    """
    rng = np.random.default_rng([seed, 1])
    study = saved.study_of(content)
    study["optimize"] = {"extrapolate": bool(rng.random() < 0.55)}
    if rng.random() < 0.15:
        study["optimize"]["uncertainty"] = "ignore"
    # The rules may leave none of the mixes. The limits then come from outside them, and none can be met.
    has_recipes = Region(study).has_recipes(rng)
    if blend_rules and not has_recipes and rng.random() < 0.75:
        # Few mixes lack an optional component, so too many of these studies would have no recipe.
        study["optimize"]["extrapolate"] = has_recipes = True
    recipes = sample_with_anchor(rng, study if has_recipes else study | {"optimize": {}})
    features = ask(rng, seed, study, recipes)
    if blend_rules and rng.random() < 0.5:
        _ask_for_confidence(rng, study, recipes[0])
    features += features_of(study)

    content["study"] |= {key: study[key] for key in ("optimize", "property") if key in study}
    for name, response in study["response"].items():
        content["study"]["response"][name] |= {key: response[key] for key in QUESTION_KEYS if key in response}
    return Case(saved.study_of(content), sorted(set(features)))


def _ask_for_confidence(rng: np.random.Generator, study: dict, anchor: np.ndarray) -> None:
    """Ask for a confidence if a mean has a limit, and widen each tolerance by some of the anchor's errors."""
    responses = study["response"]
    if not any({"min", "max", "tolerance"} & response.keys() for response in responses.values()):
        return
    study["optimize"]["confidence"] = pick(rng, [0.6, 0.8, 0.9, 0.9, 0.99])
    errors = Evaluator(study)(anchor).se
    for name, response in responses.items():
        # The audit has no posterior of the SD to judge this by.
        response.pop("max_sd", None)
        if "tolerance" in response:
            response["tolerance"] += float(errors[name][0] * rng.uniform(1, 4))
