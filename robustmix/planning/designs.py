"""From a study to a design: check what was asked, find the runs, and say what they can estimate."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import InputError, suggest
from robustmix.files import PathLike
from robustmix.model.fitting import as_model, as_study
from robustmix.model.model import Model
from robustmix.planning.augmentation import least_loss_runs, usual_results
from robustmix.planning.blocking import blocked
from robustmix.planning.classical import classical_design
from robustmix.planning.criteria import Criterion
from robustmix.planning.kinds import ADDED_RUNS, MAX_RUNS, DesignKind
from robustmix.planning.optimal import optimal_added_runs, optimal_design
from robustmix.planning.power import detectable_sd_ratios
from robustmix.planning.problem import DesignProblem
from robustmix.planning.run_sheet import Design, sheet_rows
from robustmix.planning.split_plot.added import least_loss_batches, new_batches, optimal_added_batches
from robustmix.planning.split_plot.assessment import assessed, described
from robustmix.planning.split_plot.classical import in_whole_plots
from robustmix.planning.split_plot.optimal import optimal_split_plot
from robustmix.planning.split_plot.strata import BatchRequest, block_lines, strata_of, with_whole_plots
from robustmix.results.notice import Notice
from robustmix.results.wording import planning_notices
from robustmix.study.completion import completed
from robustmix.study.layout import Layout
from robustmix.study.materials import with_materials
from robustmix.study.runs import read_experiment
from robustmix.study.study import Study
from robustmix.study.terms import Term
from robustmix.values import whole_number

_MOST_REPLICATES = 100


class _Asked(NamedTuple):
    """The checked arguments for a new design. Only an optimal one has a criterion."""

    kind: DesignKind
    runs: int | None
    criterion: Criterion | None
    degree: int | None
    replicates: int
    seed: int


def plan_design(
    study: Study | Model | Mapping[str, Any] | PathLike,
    runs: int | None,
    *,
    kind: str,
    criterion: str | None,
    degree: int | None,
    replicates: int,
    augment: bool,
    batches: BatchRequest,
    seed: int,
) -> Design:
    """`api.design` describes the arguments."""
    design_kind = _parsed_kind(kind)
    given_criterion = _parsed_criterion(criterion)
    if design_kind is not DesignKind.OPTIMAL and (given_criterion or augment):
        raise InputError(
            f"a {design_kind} design takes no criterion and cannot augment. Leave those out, or the kind."
        )
    if design_kind is DesignKind.OPTIMAL and (degree is not None or replicates != 1):
        raise InputError(
            "degree and replicates are for the classical kinds. An optimal design takes a number of runs."
        )
    if runs is not None:
        runs = whole_number("runs", runs, 1, MAX_RUNS)
    if augment:
        return _added_runs(as_model(study), runs, given_criterion, batches, seed)
    if design_kind is DesignKind.OPTIMAL:
        given_criterion = given_criterion or Criterion.D_OPTIMAL
    else:
        replicates = whole_number("replicates", replicates, 1, _MOST_REPLICATES)
    asked = _Asked(design_kind, runs, given_criterion, degree, replicates, seed)
    problem = _design_problem(study)
    if problem.study.random_blocks or batches.variables(problem.study):
        return _split_plot(problem, asked, batches)
    batches.refuse_without_blocks(problem.study)
    return _new_design(problem, asked)


def _parsed_kind(kind: str) -> DesignKind:
    names = [member.value for member in DesignKind]
    if kind not in names:
        raise InputError(f"kind: '{kind}' is not a kind of design. {suggest(str(kind), names)}")
    return DesignKind(kind)


def _parsed_criterion(criterion: str | None) -> Criterion | None:
    if criterion is None:
        return None
    letter = str(criterion).lower()
    if letter not in list(Criterion):
        raise InputError(f"criterion: must be d or i, not {criterion!r}.")
    return Criterion(letter)


def _design_problem(source: Study | Model | Mapping[str, Any] | PathLike) -> DesignProblem:
    """The data, which may not exist yet, are read only for a range or levels that the study leaves out."""
    if isinstance(source, Model) or str(source).lower().endswith(".json"):
        study = as_model(source).study
    else:
        study = with_materials(as_study(source))
    try:
        Layout.of(study)
    except InputError:  # a range or some levels are left out
        if not (study.data and study.path(study.data).is_file()):
            raise
        study = completed(study, read_experiment(study, study.path(study.data)))
    components = study.mixture.components.items()
    fixed = [
        name for name, each in components if each.fixed is not None and not (each.optional and each.fixed)
    ]
    if len(fixed) >= len(study.mixture.components) - 1:
        raise study.error(
            "mixture",
            "the fixed components leave one blend, so there is nothing to design. Free two or more.",
        )
    # The design never varies a fixed component, so that component can have no terms.
    study = study.changed({("mixture", "components", name, "held"): True for name in fixed})
    counts = [response.n if isinstance(response.n, int) else 1 for response in study.response.values()]
    return DesignProblem(study, Layout.of(study), min(counts))


def _new_design(problem: DesignProblem, asked: _Asked) -> Design:
    rng = np.random.default_rng(asked.seed)
    efficiency = None
    solver = None
    if asked.criterion:
        points, efficiency, solver = optimal_design(problem, asked.runs, asked.criterion, rng)
    else:
        points = classical_design(problem, asked.kind, asked.degree, asked.replicates, asked.runs)
    points = blocked(problem, points, rng)
    mean_terms = problem.estimable(problem.mean_terms, points)
    sd_ratios, power_notices = detectable_sd_ratios(problem, points, mean_terms)
    return replace(
        _design_of(problem, asked, mean_terms, sheet_rows(problem, points, rng)),
        efficiency=efficiency,
        solver=solver,
        detectable_sd_ratio=sd_ratios,
        notices=_lost_terms(problem, points) + power_notices,
    )


def _split_plot(problem: DesignProblem, asked: _Asked, request: BatchRequest) -> Design:
    rng = np.random.default_rng(asked.seed)
    study, added_block = with_whole_plots(problem.study, problem.layout, request)
    problem = replace(problem, study=study)
    strata = strata_of(study, problem.layout, request)
    efficiency = None
    if asked.criterion:
        runs, efficiency = optimal_split_plot(problem, strata, asked.runs, asked.criterion, rng)
    else:
        points = classical_design(problem, asked.kind, asked.degree, asked.replicates, asked.runs)
        runs = in_whole_plots(problem, strata, points, rng)
    mean_terms = problem.estimable(problem.mean_terms, runs.points)
    assessment = assessed(problem, strata, runs, mean_terms, rng, is_classical=not asked.criterion)
    rows = sheet_rows(problem, runs.points, rng, dict(zip(strata.names, runs.labels, strict=True)))
    notices = _lost_terms(problem, runs.points) + assessment.notices
    lines = None
    if added_block:
        lines = block_lines(study, added_block)
        notices.append(planning_notices.block_not_in_study(added_block, lines))
    return replace(
        _design_of(problem, asked, mean_terms, rows),
        efficiency=efficiency,
        solver=None if efficiency is None else "multiplicative",
        detectable_sd_ratio=assessment.detectable_sd_ratio,
        whole_plots=assessment.whole_plots,
        residual_df=assessment.residual_df,
        prediction_variance=assessment.prediction_variance,
        study_lines=lines,
        notices=notices,
    )


def _design_of(
    problem: DesignProblem, asked: _Asked, mean_terms: list[Term], rows: list[dict[str, Any]]
) -> Design:
    """With the fields that every new design has."""
    return Design(
        study=problem.study,
        kind=asked.kind.value,
        criterion=asked.criterion.value if asked.criterion else None,
        seed=asked.seed,
        runs=rows,
        mean_terms=[term.spell(problem.layout) for term in mean_terms],
        dispersion_terms=[term.spell(problem.layout) for term in problem.dispersion_terms],
    )


def _lost_terms(problem: DesignProblem, points: Array) -> list[Notice]:
    lost = problem.not_estimable(problem.mean_terms, points)
    return [planning_notices.terms_not_estimable(term.spell(problem.layout) for term in lost)] if lost else []


def _added_runs(
    model: Model, runs: int | None, criterion: Criterion | None, request: BatchRequest, seed: int
) -> Design:
    """With no criterion, the runs are those that most reduce the recommendation's expected loss."""
    made = model.runs
    if made is None:
        raise model.study.error(
            "data", "augmenting needs the runs so far. Add them, or design without augmenting."
        )
    study, added_block = with_whole_plots(model.study, model.layout, request)
    if added_block:
        raise model.study.error(
            "block",
            "the runs so far were fitted as independent, so batches cannot be added to them. Say how they"
            f" were made, in a [block.{added_block}] with random = true, and a `column` of labels or `same`.",
        )
    rng = np.random.default_rng(seed)
    problem = DesignProblem(
        model.study, model.layout, min(usual_results(model, name) for name in model.fitted)
    )
    loss_reduction = None
    batches = None
    whole_plots = None
    if study.random_blocks:
        new = new_batches(model, made, study, request, runs)
        if criterion is None:
            added, loss_reduction = least_loss_batches(model, made, problem, new, request.ratios(study), rng)
        else:
            added = optimal_added_batches(problem, made, new, criterion, rng)
        points = added.points
        batches = dict(zip(new.strata.names, added.labels, strict=True))
        whole_plots = described(problem, new.strata, added, made.coded)
    else:
        request.refuse_without_blocks(study)
        if criterion is None:
            points, loss_reduction = least_loss_runs(model, problem, runs or ADDED_RUNS, rng)
        else:
            points = optimal_added_runs(problem, made, runs or ADDED_RUNS, criterion, rng)
    notices = list(model.critical_notices)
    for name in model.study.fixed_blocks:
        last_level = model.layout.by_name[name][-1]
        points[:, last_level] = 1
        notices.append(planning_notices.last_block_assumed(name))
    return Design(
        study=model.study,
        kind="augment",
        criterion=criterion.value if criterion else "loss",
        seed=seed,
        runs=sheet_rows(problem, points, rng, batches, made),
        expected_loss_reduction=loss_reduction,
        whole_plots=whole_plots,
        notices=notices,
        data_read=model.data_read,
    )
