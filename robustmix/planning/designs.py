"""From a study to a design."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from robustmix.arrays import Array
from robustmix.errors import InputError, listed, suggest
from robustmix.files import PathLike
from robustmix.jmmd.newton import orthonormal
from robustmix.model.fitting import as_model, as_study
from robustmix.model.model import Model
from robustmix.optimization.geometry import geometry
from robustmix.planning import blends, optimal
from robustmix.planning.augmentation import surer_runs
from robustmix.planning.optimal import Criterion
from robustmix.planning.problem import DesignProblem
from robustmix.planning.run_sheet import Design, sheet_rows
from robustmix.results.notice import Notice
from robustmix.results.wording import planning_notices
from robustmix.study import terms as vocabulary
from robustmix.study.layout import Layout
from robustmix.study.region import TOLERANCE
from robustmix.study.runs import completed, read_experiment
from robustmix.study.study import Study
from robustmix.study.terms import Term
from robustmix.values import whole_number

KINDS = ("optimal", "lattice", "centroid", "vertices")
MAX_RUNS = 2000
AUGMENT_RUNS = 12


def plan_design(
    study: Study | Model | Mapping[str, Any] | PathLike,
    runs: int | None,
    *,
    kind: str,
    criterion: str | None,
    degree: int | None,
    replicates: int,
    augment: bool,
    seed: int,
) -> Design:
    """`api.design` describes the arguments."""
    rng = np.random.default_rng(seed)
    if kind not in KINDS:
        raise InputError(f"kind: '{kind}' is not a kind of design. {suggest(str(kind), KINDS)}")
    if criterion is not None and str(criterion).lower() not in ("d", "i"):
        raise InputError(f"criterion: must be d or i, not {criterion!r}.")
    if kind != "optimal" and (criterion or augment):
        raise InputError(
            f"a {kind} design takes no criterion and cannot augment. Leave those out, or the kind."
        )
    if kind == "optimal" and (degree is not None or replicates != 1):
        raise InputError(
            "degree and replicates are for the classical kinds. An optimal design takes a number of runs."
        )
    runs = None if runs is None else whole_number("runs", runs, 1, MAX_RUNS)
    aim: Criterion = "i" if str(criterion).lower() == "i" else "d"
    if augment:
        model = as_model(study)
        return _augmented(model, runs or AUGMENT_RUNS, aim if criterion else None, rng, seed)
    design_problem = _design_problem(study)
    if kind == "optimal":
        points, result = _optimal(design_problem, runs, aim, rng)
    else:
        points, result = _classical(
            design_problem, kind, degree, whole_number("replicates", replicates, 1, 100), runs
        )
    points = _blocked(design_problem, points, rng)
    terms, lost = design_problem.estimable(design_problem.mean_terms, points)
    notices = [planning_notices.terms_not_estimable(lost)] if lost else []
    ratios, power_notices = _dispersion_power(design_problem, points, terms)
    return replace(
        result,
        seed=seed,
        runs=sheet_rows(design_problem, points, rng),
        mean_terms=[term.spell(design_problem.layout) for term in terms],
        dispersion_terms=[term.spell(design_problem.layout) for term in design_problem.dispersion_terms],
        detectable_sd_ratio=ratios,
        notices=notices + power_notices,
    )


def _design_problem(source: Study | Model | Mapping[str, Any] | PathLike) -> DesignProblem:
    """The data, which may not exist yet, are read only for a range or levels that the study leaves out."""
    if isinstance(source, Model) or str(source).lower().endswith(".json"):
        study = as_model(source).study
    else:
        study = as_study(source)
    try:
        Layout.of(study)
    except InputError:
        if not (study.data and study.path(study.data).is_file()):
            raise
        study = completed(study, read_experiment(study, study.path(study.data)))
    fixed = [name for name, component in study.mixture.components.items() if component.fixed is not None]
    if len(fixed) >= len(study.mixture.components) - 1:
        raise study.error(
            "mixture",
            "the fixed components leave one blend, so there is nothing to design. Free two or more.",
        )
    study = study.changed({("mixture", "components", name, "held"): True for name in fixed})
    return DesignProblem(study, Layout.of(study))


def _classical(
    design_problem: DesignProblem, kind: str, degree: int | None, replicates: int, runs: int | None
) -> tuple[Array, Design]:
    region, study = design_problem.region, design_problem.study
    shape = geometry(region)
    assert shape is not None
    if kind == "vertices":
        corners = blends.vertices(region)
        if corners is None:
            raise InputError(
                f"the vertices of a region of over {blends.MOST_DIMENSIONS} dimensions are too many to list."
                " Ask for an optimal design."
            )
        faces = blends.with_centroids(region, corners, whole_number("degree", degree or 0, 0, region.size))
        mixes = blends.distinct(np.vstack([*faces, corners.mean(axis=0)]))
    else:
        # On the simplex that the lower bounds leave, in the components that are free.
        free = np.flatnonzero(shape.upper - shape.lower > 1e-9)
        shares = (
            blends.simplex_centroid(len(free))
            if kind == "centroid"
            else blends.simplex_lattice(
                len(free), whole_number("degree", 2 if degree is None else degree, 1, 100)
            )
        )
        mixes = np.tile(shape.lower, (len(shares), 1))
        mixes[:, free] += (1 - shape.lower.sum()) * shares
    mixes = blends.weighable(region, mixes)
    if broken := [rule.text for rule in region.rules if rule.excess(mixes).max() > TOLERANCE]:
        other = "an optimal design" if kind == "vertices" else "a vertices or an optimal design"
        raise study.error("mixture", f"a {kind} design would break {listed(broken)}. Ask for {other}.")
    settings = design_problem.settings()
    size = len(mixes) * len(settings)
    if runs is not None and runs % size:
        raise InputError(
            f"runs: this {kind} design has {size} runs, so the least number is {size}, and it grows by that."
            " Leave out the runs, or ask for an optimal design."
        )
    replicates = replicates if runs is None else runs // size
    if size * replicates > MAX_RUNS:
        raise InputError(
            f"that design has {size * replicates:,} runs, over the limit of {MAX_RUNS:,}. Ask for an optimal"
            " design."
        )
    return np.tile(design_problem.crossed(mixes, settings), (replicates, 1)), Design(study, kind, None, 0, [])


def _whitened(terms: list[Term], points: Array, over: Array) -> Array:
    """The terms at some points, in a basis that is orthonormal over others."""
    root = np.linalg.qr(vocabulary.columns(terms, over) / math.sqrt(len(over)))[1]
    return np.linalg.solve(root.T, vocabulary.columns(terms, points).T).T


def _optimal(
    design_problem: DesignProblem, runs: int | None, criterion: Criterion, rng: np.random.Generator
) -> tuple[Array, Design]:
    points = design_problem.candidates(rng)
    terms, spread = (
        design_problem.estimable(own, points)[0] if own else []
        for own in (design_problem.mean_terms, design_problem.dispersion_terms)
    )
    least = len(terms) + len(vocabulary.block_terms(design_problem.layout))
    runs = runs or least + max(5, 3 * len(spread), len(terms) // 2)
    if runs < least + len(spread) * design_problem.dispersion_is_listed:
        raise design_problem.too_few(runs, least + len(spread) * design_problem.dispersion_is_listed, terms)
    columns = _whitened(terms, points, design_problem.uniform_points(rng) if criterion == "i" else points)
    dispersion = _whitened(spread, points, points) if spread and runs >= least + len(spread) else None
    best, none = optimal.continuous(columns, criterion), np.zeros((len(terms), len(terms)))

    def merits(chosen: Array) -> tuple[float, float]:
        """That of the mean, and the same plus that of the dispersion, whose runs count as 1 - h."""
        own = optimal.merit(columns[chosen].T @ columns[chosen] / runs, criterion)
        if dispersion is None or not math.isfinite(own):
            return own, own
        free = 1 - (orthonormal(columns[chosen]) ** 2).sum(axis=1)
        second = max(optimal.merit(dispersion[chosen].T * free @ dispersion[chosen] / runs, "d"), -50)
        return own, own + optimal.DISPERSION_WEIGHT * len(spread) / len(terms) * second

    count = int(np.clip(3e9 / (columns.size * len(terms) * runs * 5), 2, 12))
    starts = [optimal.apportioned(best.weights, runs, rng if attempt else None) for attempt in range(count)]
    found = [
        optimal.exchanged(columns, start, criterion, none, dispersion if attempt % 2 else None)
        for attempt, start in enumerate(starts)
    ]
    chosen = max(found, key=lambda design_: round(merits(design_)[1], 9))
    efficiency = min(math.exp(merits(chosen)[0] - best.bound), 1.0)
    return points[chosen], Design(
        design_problem.study, "optimal", criterion, 0, [], efficiency=efficiency, solver=best.solver
    )


def _blocked(design_problem: DesignProblem, points: Array, rng: np.random.Generator) -> Array:
    """The runs dealt into blocks of equal size, swapped until the blocks hide as little as they can."""
    layout, points = design_problem.layout, points.copy()
    basis = orthonormal(
        vocabulary.columns(design_problem.estimable(design_problem.mean_terms, points)[0], points)
    )
    for name in design_problem.study.block:
        slots = list(layout.by_name[name])
        blocks = rng.permutation(len(points)) % len(slots)
        for _ in range(10 * len(points)):
            sums = np.eye(len(slots))[blocks].T @ basis
            toward, overlap = (basis @ sums.T)[:, blocks], basis @ basis.T
            # What swapping two runs adds to the squared overlap of the blocks with the terms.
            half = toward - toward.diagonal()[:, None] + overlap.diagonal()[:, None] - overlap
            change = np.where(blocks[:, None] != blocks, half + half.T, 0)
            if change.min() > -1e-9:
                break
            pair = list(np.unravel_index(change.argmin(), change.shape))
            blocks[pair] = blocks[pair[::-1]]
        points[:, slots] = np.eye(len(slots))[blocks]
        basis = orthonormal(np.column_stack([basis, points[:, slots[1:]]])[:, : len(points)])
    return points


def _dispersion_power(
    design_problem: DesignProblem, points: Array, terms: list[Term]
) -> tuple[dict[str, float] | None, list[Notice]]:
    """For each variable in the dispersion model, the ratio of SDs that a 5% Wald test detects 80%
    of the time.
    """
    layout = design_problem.layout
    mean = design_problem.estimable(terms + vocabulary.block_terms(layout), points)[0]
    free = 1 - (orthonormal(vocabulary.columns(mean, points)) ** 2).sum(axis=1)
    if free.sum() < 0.5:
        return None, [planning_notices.design_saturated(len(mean) + 1)]
    if not design_problem.dispersion_terms:
        return None, []
    spread, lost = design_problem.estimable(design_problem.dispersion_terms, points[free > 1e-6])
    if lost:
        advised_runs = len(mean) + 3 * len(design_problem.dispersion_terms)
        return None, [planning_notices.dispersion_not_estimable(advised_runs)]
    columns = _whitened(spread, points, points)
    covariance, ratios = np.linalg.inv(columns.T * free / 2 @ columns), {}
    for slot in sorted({slot for term in spread for slot in term.slots}):
        values = points[:, slot]
        contrast = columns[values > values.max() - 1e-9].mean(axis=0) - columns[
            values < values.min() + 1e-9
        ].mean(axis=0)
        detectable = (special.ndtri(0.975) + special.ndtri(0.8)) * math.sqrt(contrast @ covariance @ contrast)
        ratios[str(layout.slots[slot])] = math.exp(min(detectable / 2, 50))
    return ratios, []


def _augmented(
    model: Model, runs: int, criterion: Criterion | None, rng: np.random.Generator, seed: int
) -> Design:
    if model.runs is None:
        raise model.study.error(
            "data", "augmenting needs the runs so far. Add them, or design without augmenting."
        )
    design_problem, reduction = DesignProblem(model.study, model.layout), None
    points = design_problem.candidates(rng)
    if criterion is None:
        points, reduction = surer_runs(model, design_problem, points, runs, rng)
    else:
        terms, every = (
            design_problem.estimable(design_problem.mean_terms, points)[0],
            np.vstack([points, model.runs.coded]),
        )
        columns = _whitened(terms, every, design_problem.uniform_points(rng) if criterion == "i" else points)
        new, old = columns[: len(points)], columns[len(points) :]
        points = points[optimal.exchanged(new, rng.integers(len(points), size=runs), criterion, old.T @ old)]
    notices = []
    for name in model.study.block:
        points[:, model.layout.by_name[name][-1]] = 1
        notices.append(planning_notices.last_block_assumed(name))
    rows = sheet_rows(design_problem, points, rng, len(model.runs.rows) + 1)
    return Design(
        model.study,
        "augment",
        criterion or "loss",
        seed,
        rows,
        expected_loss_reduction=reduction,
        notices=notices,
    )
