"""Simulation studies: how often selection finds the terms of a known truth."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import ConvergenceError, InputError
from robustmix.jmmd.glm import Sample
from robustmix.model.equations import Equation
from robustmix.model.failures import errors_at
from robustmix.model.fitting import fit_study
from robustmix.model.model import Model
from robustmix.model.structure import ModelStructure
from robustmix.model.submodel import Submodel
from robustmix.progress import Progress
from robustmix.resampling import paper
from robustmix.resampling.workers import Workers
from robustmix.results.simulation import Scenario, SelectionRates, Simulation
from robustmix.study.runs import read_other, read_points
from robustmix.study.study import Study
from robustmix.study.terms import CONSTANT, block_terms

if TYPE_CHECKING:
    from robustmix.tables.reading import TableLike

Chosen: TypeAlias = tuple[tuple[int, ...], tuple[int, ...]] | None
KINDS = ("correct", "type_1", "type_2")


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


def simulate_selection(
    truth: Model | None,
    design: TableLike | None,
    *,
    runs: int,
    replicates: int,
    method: str | None,
    initial_test: bool | None,
    seed: int,
    workers: Workers,
    progress: Progress | None,
) -> Simulation:
    """With no `truth`, this is the paper's study. `api.simulate` describes the arguments."""
    wanted = {("selection", "method"): method, ("selection", "initial_test"): initial_test}
    changes: dict[tuple[str, ...], Any] = {key: value for key, value in wanted.items() if value is not None}
    if truth is None and (design is not None or replicates > 1):
        raise InputError(
            "a design needs a truth to simulate from. Give a study with coefficients, or a model."
        )
    model = fit_study(paper.truth()) if truth is None else truth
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
    results = workers.repeat(list(zip(experiments, seeds, strict=True)), runs, progress)
    scenarios = [
        _scenario(model, case[1], e, found)
        for case, e, found in zip(cases, experiments, results, strict=True)
    ]
    if truth is None:
        scenarios = [
            scenario.replace(
                published=paper.reported(scenario.mean_criterion, scenario.dispersion_criterion, scenario.n)
            )
            for scenario in scenarios
        ]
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


def _scenario(model: Model, name: str, experiment: _Experiment, found: list[Chosen]) -> Scenario:
    structure, fitted, options = experiment.structure, model.fitted[name], experiment.structure.options
    done = [chosen for chosen in found if chosen is not None]
    mean_kinds, mean = _tally(model, structure.mean, fitted.mean, [chosen[0] for chosen in done], len(found))
    dispersion_kinds, dispersion = _tally(
        model, structure.dispersion, fitted.dispersion, [chosen[1] for chosen in done], len(found)
    )
    both = Counter(map(max, mean_kinds, dispersion_kinds))
    criteria = f"{options.mean_criterion} + {options.dispersion_criterion}"
    return Scenario(
        response=name,
        n=len(experiment.coded),
        method=structure.method,
        criteria="auto" if structure.method == "auto" else criteria,
        mean_criterion=options.mean_criterion,
        dispersion_criterion=options.dispersion_criterion,
        initial_test=options.initial_test,
        correct=both[0] / len(found),
        type_1=both[1] / len(found),
        type_2=both[2] / len(found),
        failed=(len(found) - len(done)) / len(found),
        mean=mean,
        dispersion=dispersion,
    )


def _tally(
    model: Model, submodel: Submodel, truth: Equation, chosen: list[tuple[int, ...]], runs: int
) -> tuple[list[int], SelectionRates]:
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
    return kinds, SelectionRates(
        correct=kinds.count(0) / runs,
        type_1=kinds.count(1) / runs,
        type_2=kinds.count(2) / runs,
        true_terms=[term.spell(layout) for term in true],
        terms={term.spell(layout): count / runs for term, count in counts.most_common()},
    )
