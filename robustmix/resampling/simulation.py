"""Simulation studies: how often selection finds the terms of a known truth."""

from __future__ import annotations

from collections import Counter
from copy import deepcopy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from robustmix.arrays import Array
from robustmix.display import Block, Displayed, Grid, Heading, Summary, percent
from robustmix.errors import ConvergenceError, InputError
from robustmix.files import PathLike
from robustmix.jmmd.glm import Sample
from robustmix.model.equations import Equation
from robustmix.model.failures import errors_at
from robustmix.model.fitting import as_model
from robustmix.model.model import Model
from robustmix.model.structure import ModelStructure, Submodel
from robustmix.progress import Progress
from robustmix.resampling import paper
from robustmix.resampling.workers import MAX_REPEATS, Workers
from robustmix.study.runs import read_other, read_points
from robustmix.study.study import Study
from robustmix.study.terms import CONSTANT, block_terms
from robustmix.values import whole_number

if TYPE_CHECKING:
    import pandas as pd

    from robustmix.tables.reading import TableLike

Chosen: TypeAlias = tuple[tuple[int, ...], tuple[int, ...]] | None
KINDS = ("correct", "type_1", "type_2")


@dataclass(frozen=True, repr=False)
class Simulation(Displayed):
    """For each scenario, the shares of `runs` simulated experiments in which selection was right.

    A model is `correct` with exactly the true terms, `type_1` with those and more, and `type_2` if it
    lacks one. Those shares are for both models together; `mean` and `dispersion` have each model's own.
    """

    runs: int
    seed: int
    scenarios: list[dict[str, Any]]

    def to_dict(self) -> dict[str, Any]:
        return {"runs": self.runs, "seed": self.seed, "scenarios": deepcopy(self.scenarios)}

    def to_frame(self) -> pd.DataFrame:
        """One row a scenario."""
        import pandas as pd

        return pd.json_normalize(self.scenarios, sep="_")

    def summary(self) -> Summary:
        def shares(part: dict[str, Any]) -> str:
            return " / ".join(f"{100 * part[kind]:5.1f}" for kind in KINDS)

        parts = ["mean", "dispersion", *(["published"] if "published" in self.scenarios[0] else [])]
        rows = [
            [
                s["response"],
                s["criteria"],
                str(s["n"]),
                shares(s),
                *(shares(s[p]) for p in parts),
                percent(s["failed"]),
            ]
            for s in self.scenarios
        ]
        blocks: list[Block] = [
            Heading(f"Selection in {self.runs} simulated experiments (seed {self.seed})"),
            (
                "Each cell has the percentages that found: exactly the true terms / those and more / not all"
                " of them."
            ),
            Grid(["response", "criteria", "n", "both models", *parts, "failed"], rows, words=2),
        ]
        for scenario in self.scenarios if "published" not in parts else ():
            for side in ("mean", "dispersion"):
                true, rates = scenario[side]["true_terms"], scenario[side]["terms"]
                shown = [term for index, term in enumerate(rates) if term in true or index < len(true) + 5]
                rows = [[term, "true" if term in true else "", percent(rates[term])] for term in shown]
                blocks += [
                    Heading(f"{scenario['response']}: how often each {side} term was chosen"),
                    Grid([], rows, words=2),
                ]
        return Summary.of(blocks)


@dataclass(frozen=True)
class _Experiment:
    """One response of a truth at a design's runs. Calling it simulates and selects."""

    structure: ModelStructure
    coded: Array
    mu: Array
    phi: Array
    trials: Array

    def __call__(self, generators: list[np.random.Generator]) -> list[Chosen]:
        pools, family, found = self.structure.pools(self.coded), self.structure.family, list[Chosen]()
        for rng in generators:
            sample = Sample(family.draw(rng, self.mu, self.phi, self.trials), family, self.trials)
            try:
                selected = self.structure.estimate(sample, *pools)
                found.append((selected.mean, selected.dispersion))
            except ConvergenceError:
                found.append(None)
        return found


def simulate(
    truth: Model | Study | PathLike | None = None,
    design: TableLike | None = None,
    *,
    runs: int = 1000,
    replicates: int = 1,
    method: str | None = None,
    initial_test: bool | None = None,
    seed: int = 0,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Simulation:
    """Simulate experiments from a known model, select terms in each, and count how often they are right.

    `truth` is a study of coefficients or a fitted model, and its [selection] says how to select. `design`
    has a row for each run, and defaults to the truth's own data. With neither, this is the paper's study.
    """
    runs, seed, pool = (
        whole_number("runs", runs, 1, MAX_REPEATS),
        whole_number("seed", seed),
        Workers(workers, scheduler),
    )
    replicates = whole_number("replicates", replicates, 1, 1000)
    wanted = {("selection", "method"): method, ("selection", "initial_test"): initial_test}
    changes: dict[tuple[str, ...], Any] = {key: value for key, value in wanted.items() if value is not None}
    if truth is None and (design is not None or replicates > 1):
        raise InputError(
            "a design needs a truth to simulate from. Give a study with coefficients, or a model."
        )
    model = as_model(paper.truth() if truth is None else truth)
    for name in model.study.response:
        changes |= {("response", name, "mean"): None, ("response", name, "dispersion"): None}
    cases: list[tuple[Study, str, Array]] = []
    if truth is None:
        for mean, dispersion in paper.REPORTED:
            changes |= {
                ("selection", "mean_criterion"): mean,
                ("selection", "dispersion_criterion"): dispersion,
            }
            study = model.study.changed(changes)
            cases += [(study, "y", _design(model, paper.design(size))) for size in paper.SIZES]
    else:
        study, coded = model.study.changed(changes), np.tile(_design(model, design), (replicates, 1))
        cases = [(study, name, coded) for name in study.response]
    experiments = [_experiment(model, *case) for case in cases]
    # Scenarios of one size and response share their random numbers, which sharpens comparisons.
    seeds = [(seed, len(coded), list(study.response).index(name)) for study, name, coded in cases]
    results = pool.repeat(list(zip(experiments, seeds, strict=True)), runs, progress)
    scenarios = [
        _scenario(model, case[1], e, found)
        for case, e, found in zip(cases, experiments, results, strict=True)
    ]
    for scenario in scenarios if truth is None else ():
        scenario["published"] = paper.reported(
            scenario["mean_criterion"], scenario["dispersion_criterion"], scenario["n"]
        )
    return Simulation(runs, seed, scenarios)


def _design(model: Model, design: TableLike | None) -> Array:
    if design is None:
        if model.runs is None:
            raise InputError(
                "the truth has no data to take the design from. Give a design: a table with a row for each"
                " run."
            )
        return model.runs.coded
    table = read_other(model.study, design)
    coded, _ = read_points(model.study, model.layout, table, partial=True)
    for row, slot in np.argwhere(np.isnan(coded)).tolist():
        raise InputError(
            f"{table.place(row)}: there is no value for '{model.layout.slots[slot].name}'. A design sets"
            " every variable."
        )
    return coded


def _experiment(model: Model, study: Study, name: str, coded: Array) -> _Experiment:
    structure, fitted = ModelStructure.of(study, model.layout, name), model.fitted[name]
    with errors_at(study, f"response.{name}"), np.errstate(all="ignore"):
        structure.check(*structure.pools(coded))
        eta, phi = fitted.mean(coded), np.exp(fitted.dispersion(coded))
        mu = structure.family.link.inverse(eta)
        valid = structure.family.valid(eta, mu) & (phi > 0) & (phi < np.inf)
        if not valid.all():
            raise InputError(
                f"the truth has no valid mean and dispersion at run {valid.argmin() + 1}. Check its"
                " coefficients."
            )
    return _Experiment(structure, coded, mu, phi, np.full(len(coded), model.trials(name)))


def _scenario(model: Model, name: str, experiment: _Experiment, found: list[Chosen]) -> dict[str, Any]:
    structure, fitted, options = experiment.structure, model.fitted[name], experiment.structure.options
    done = [chosen for chosen in found if chosen is not None]
    mean_kinds, mean = _tally(model, structure.mean, fitted.mean, [chosen[0] for chosen in done], len(found))
    dispersion_kinds, dispersion = _tally(
        model, structure.dispersion, fitted.dispersion, [chosen[1] for chosen in done], len(found)
    )
    both = Counter(map(max, mean_kinds, dispersion_kinds))
    return {
        "response": name,
        "n": len(experiment.coded),
        "method": structure.method,
        "criteria": "auto"
        if structure.method == "auto"
        else f"{options.mean_criterion} + {options.dispersion_criterion}",
        "mean_criterion": options.mean_criterion,
        "dispersion_criterion": options.dispersion_criterion,
        "initial_test": options.initial_test,
        **{kind: both[index] / len(found) for index, kind in enumerate(KINDS)},
        "failed": (len(found) - len(done)) / len(found),
        "mean": mean,
        "dispersion": dispersion,
    }


def _tally(
    model: Model, submodel: Submodel, truth: Equation, chosen: list[tuple[int, ...]], runs: int
) -> tuple[list[int], dict[str, Any]]:
    """Each run's kind, by its place in KINDS, and the shares. Blocks are always in, so they do not count."""
    layout, blocks = model.layout, set(block_terms(model.layout))
    true = [
        term
        for term, value in zip(truth.terms, truth.coefficients, strict=True)
        if value and term not in blocks
    ]
    models = [{submodel.terms[index] for index in terms} - blocks for terms in chosen]
    linear = {submodel.terms[index] for index in submodel.linear}
    # The linear blending terms hold the constant, since they sum to it.
    kinds = [
        (
            0
            if terms == set(true)
            else 1
            if set(true) <= terms | ({CONSTANT} if linear <= terms else set())
            else 2
        )
        for terms in models
    ]
    counts = Counter(dict.fromkeys(true, 0))
    counts.update(term for terms in models for term in sorted(terms))
    return kinds, {
        **{kind: kinds.count(index) / runs for index, kind in enumerate(KINDS)},
        "true_terms": [term.spell(layout) for term in true],
        "terms": {term.spell(layout): count / runs for term, count in counts.most_common()},
    }
