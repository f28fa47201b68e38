"""The public functions.

Each imports the layers that it needs when it is called, so that `import robustmix` loads no heavy library.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from robustmix.files import PathLike
from robustmix.progress import Activity, Progress
from robustmix.values import whole_number

if TYPE_CHECKING:
    from robustmix.model.model import Model
    from robustmix.optimization.recommendation import Recommendation
    from robustmix.optimization.whatifs import WhatIf
    from robustmix.optimization.window.result import Window
    from robustmix.planning.run_sheet import Design
    from robustmix.reporting.report import Report
    from robustmix.results.confirmation import Confirmation
    from robustmix.results.simulation import Simulation
    from robustmix.study.study import Study
    from robustmix.tables.reading import TableLike


def fit(study: Study | Mapping[str, Any] | PathLike, data: TableLike | None = None) -> Model:
    """Fit the mean and the dispersion of each response, selecting the terms that the study leaves open.

    Parameters
    ----------
    study : Study, dict or path
        The study, the keys of a study file, or that file.
    data : DataFrame or path, optional
        The runs, in place of the study's own `data`.

    Returns
    -------
    Model
        Read its `notices` before you use it.

    Raises
    ------
    InputError
        If the study, the data or an argument cannot be used.
    ConvergenceError
        If a fit has no finite solution.

    Examples
    --------
    >>> import robustmix as rm
    >>> model = rm.fit("examples/bread/published.toml")
    >>> volume = model.responses["volume"]
    >>> volume.n, round(volume.mean.coefficients["tjalve"], 2)
    (90, 488.96)
    """
    from robustmix.model.fitting import as_study, fit_study

    return fit_study(as_study(study), data)


def optimize(
    model: Model | Study | PathLike,
    target: float | Mapping[str, float] | None = None,
    *,
    objective: str | None = None,
    uncertainty: str | None = None,
    extrapolate: bool | None = None,
    certify: bool = True,
    time_limit: float | None = None,
    bootstrap: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    activity: Activity | None = None,
) -> Recommendation:
    """Find the best blend: by default, the one with the least variance at the target mean.

    Parameters
    ----------
    model : Model, Study or path
        A fitted model, a saved one (.json), or a study to fit first.
    target : float or dict of str to float, optional
        In place of the study's: one number, or one for each of some responses.
    objective : str, optional
        In place of the study's: "variance", "loss", "cost", "out_of_spec", "max_mean", "min_mean",
        "desirability", "max_property" or "min_property".
    uncertainty : {"charge", "ignore"}, optional
        In place of the study's: whether the objective counts the standard error of a predicted mean.
    extrapolate : bool, optional
        In place of the study's. False keeps to mixes of the blends that were tried, and to the runs' range of
        each setting.
    certify : bool, default True
        Whether to prove the answer. Without a proof, the status is "feasible" or "unknown", unless the bounds
        and linear constraints alone leave no blend.
    time_limit : float, optional
        Seconds for the answer, in place of the study's. What does not fit is left out, with a notice. The
        fit and the bootstrap are not counted. The refits for the evidence are, unless there is a bootstrap.
    bootstrap : int, optional
        The number of resamples for 90% intervals: at least 20, and typically 200. Where `auto` chose a mean,
        each is a truth drawn from the posterior. Otherwise it is a refit to a simulated experiment.
    seed : int, default 0
        The same seed gives the same result.
    workers : int, optional
        Processes on this machine, or -1 for one a core. By default, spare cores join in where that saves
        time. They do not change the result.
    scheduler : str, optional
        The address of a Dask cluster to use in their place.
    progress : callable, optional
        Called with the number of resamples done, and the total.
    activity : callable, optional
        Called with a phrase, such as "the proof", as each stage of the work begins.

    Returns
    -------
    Recommendation
        Read its `status` first. Rules that no blend meets are a result, and not an error.

    Raises
    ------
    InputError
        If the study, the data or an argument cannot be used.

    Examples
    --------
    >>> import robustmix as rm
    >>> best = rm.optimize("examples/bread/published.toml", target=530)
    >>> print(best.status)
    optimal
    >>> {name: round(amount, 3) for name, amount in best.blend.items()}
    {'tjalve': 0.25, 'folke': 0.161, 'hard_red_spring': 0.589}
    >>> round(best.responses["volume"].sd, 1)
    47.1
    """
    _start_prover(certify)
    from robustmix.model.fitting import as_model
    from robustmix.optimization.overrides import overridden
    from robustmix.resampling.procedure import Procedure
    from robustmix.resampling.workers import Workers

    model = as_model(model)
    study = overridden(
        model.study, target, objective, time_limit, uncertainty=uncertainty, extrapolate=extrapolate
    )
    seed = whole_number("seed", seed)
    procedure = Procedure(certify, bootstrap, seed, Workers(workers, scheduler), progress, activity)
    return procedure.recommend(model, study)


def whatif(
    model: Model | Study | PathLike,
    target: Iterable[float] | float | str | None = None,
    *,
    vary: Mapping[str, Iterable[float] | str] | None = None,
    frontier: int | None = None,
    tradeoff: str | Sequence[str] | None = None,
    objective: str | None = None,
    uncertainty: str | None = None,
    extrapolate: bool | None = None,
    certify: bool = True,
    time_limit: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> WhatIf:
    """Find the best blend at each of several targets, or at several values of other numbers in the study.

    Several sweeps make a grid.

    Parameters
    ----------
    model : Model, Study or path
        A fitted model, a saved one (.json), or a study to fit first.
    target : list of float or str, optional
        The targets, as a list or as "start:stop:step", stop included.
    vary : dict of str to list of float or str, optional
        Values for keys such as "mixing_time.sd", "folke.max", "protein.min" or "max_cost".
    frontier : int, optional
        Trace the objective against cost at this many points, from the cheapest recipe to the best. With
        `tradeoff`, it is that front's most points, 11 by default.
    tradeoff : str or pair of str, optional
        Trace the Pareto front between two of "NAME.mean", "NAME.sd", "cost" and the properties, as in
        "hardness.sd,cost". ":min" or ":max" after a mean or a property says which way is better.
    objective : str, optional
        In place of the study's: "variance", "loss", "cost", "out_of_spec", "max_mean", "min_mean",
        "desirability", "max_property" or "min_property".
    uncertainty : {"charge", "ignore"}, optional
        In place of the study's: whether the objective counts the standard error of a predicted mean.
    extrapolate : bool, optional
        In place of the study's. False keeps to mixes of the blends that were tried, and to the runs' range of
        each setting.
    certify : bool, default True
        Whether to prove the answer. Without a proof, the status is "feasible" or "unknown", unless the bounds
        and linear constraints alone leave no blend.
    time_limit : float, optional
        Seconds for each row, in place of the study's.
    seed : int, default 0
        The same seed gives the same result.
    progress : callable, optional
        Called with the number of rows done, and the total.

    Returns
    -------
    WhatIf
        A recommendation for each point. A point with no blend is a row too. With `tradeoff` it is a
        `Tradeoff`, which has figures.

    Raises
    ------
    InputError
        If the study, the data or an argument cannot be used.

    Examples
    --------
    >>> import robustmix as rm
    >>> for row in rm.whatif("examples/bread/published.toml", target=[500, 560]):
    ...     print(row.target, row.status)
    500.0 optimal
    560.0 infeasible
    """
    _start_prover(certify)
    from robustmix.model.fitting import as_model
    from robustmix.optimization.analysis.sweep import sweep
    from robustmix.optimization.overrides import overridden

    model = as_model(model)
    study = overridden(
        model.study, None, objective, time_limit, uncertainty=uncertainty, extrapolate=extrapolate
    )
    seed = whole_number("seed", seed)
    if tradeoff is None:
        return sweep(
            model, study, target, vary=vary, frontier=frontier, certify=certify, seed=seed, progress=progress
        )
    from robustmix.optimization.analysis.tradeoff import front
    from robustmix.optimization.effort import Effort
    from robustmix.reporting.tradeoff import Tradeoff

    found = front(
        model,
        study,
        tradeoff,
        target=target,
        vary=vary or {},
        points=frontier,
        effort=Effort(certify, seed=seed),
        progress=progress,
    )
    return Tradeoff(found.rows, found.traded)


def window(
    model: Model | Study | PathLike,
    in_spec: float | None = None,
    *,
    target: float | Mapping[str, float] | None = None,
    objective: str | None = None,
    uncertainty: str | None = None,
    extrapolate: bool | None = None,
    certify: bool = True,
    time_limit: float | None = None,
    seed: int = 0,
    activity: Activity | None = None,
) -> Window:
    """Find the widest ranges about the best recipe within which every blend and setting is in specification.

    Where no response has a `spec`, they are the ranges that keep each mean in tolerance, and the SD within 5%
    of the recipe's.

    Parameters
    ----------
    model : Model, Study or path
        A fitted model, a saved one (.json), or a study to fit first.
    in_spec : float, optional
        The least share of batches that must meet every specification, given the model's error. By default it
        is the study's, or 0.99.
    target : float or dict of str to float, optional
        In place of the study's: one number, or one for each of some responses.
    objective : str, optional
        In place of the study's. It chooses the recipe that the ranges are about.
    uncertainty : {"charge", "ignore"}, optional
        In place of the study's, for that recipe. The promise counts the standard error either way.
    extrapolate : bool, optional
        In place of the study's. False keeps the recipe to mixes of the blends that were tried, and the ranges
        to theirs.
    certify : bool, default True
        Whether to prove the recipe, and that the window has none that is worse than its `worst`.
    time_limit : float, optional
        Seconds for the recipe, and as many again for the window, in place of the study's.
    seed : int, default 0
        The same seed gives the same result.
    activity : callable, optional
        Called with a phrase, such as "the proof", as each stage of the work begins.

    Returns
    -------
    Window
        Its `ranges` are None if there is no recipe, or if that is itself out of specification too often.

    Raises
    ------
    InputError
        If the study, the data or an argument cannot be used.

    Examples
    --------
    >>> import robustmix as rm
    >>> low, high = rm.window("examples/bread/published.toml").ranges["hard_red_spring"]
    >>> low < 0.589 < high
    True
    """
    _start_prover(certify)
    from robustmix.model.fitting import as_model
    from robustmix.optimization.analysis.answer import best_blend
    from robustmix.optimization.effort import Effort
    from robustmix.optimization.overrides import overridden
    from robustmix.optimization.window.answer import window_of

    model = as_model(model)
    options = {"uncertainty": uncertainty, "extrapolate": extrapolate, "in_spec": in_spec}
    study = overridden(model.study, target, objective, time_limit, **options)
    seed = whole_number("seed", seed)
    best = best_blend(model, study, certify=certify, seed=seed, activity=activity)
    effort = Effort(certify, seed=seed, activity=activity).within(study.optimize.time_limit)
    return window_of(model, best, effort)


def report(
    model: Model | Study | PathLike,
    path: PathLike | None = None,
    *,
    target: float | Mapping[str, float] | None = None,
    objective: str | None = None,
    uncertainty: str | None = None,
    extrapolate: bool | None = None,
    batch: float | None = None,
    certify: bool = True,
    time_limit: float | None = None,
    bootstrap: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    activity: Activity | None = None,
) -> Report:
    """Recommend a blend, and make a report on it that works offline.

    Parameters
    ----------
    model : Model, Study or path
        A fitted model, a saved one (.json), or a study to fit first.
    path : path, optional
        Where to write the page (.html) or the workbook (.xlsx). Without it, nothing is written.
    target : float or dict of str to float, optional
        In place of the study's: one number, or one for each of some responses.
    objective : str, optional
        In place of the study's: "variance", "loss", "cost", "out_of_spec", "max_mean", "min_mean",
        "desirability", "max_property" or "min_property".
    uncertainty : {"charge", "ignore"}, optional
        In place of the study's: whether the objective counts the standard error of a predicted mean.
    extrapolate : bool, optional
        In place of the study's. False keeps to mixes of the blends that were tried, and to the runs' range of
        each setting.
    batch : float, optional
        The size of batch to which the recipe is scaled.
    certify : bool, default True
        Whether to prove the answer. Without a proof, the status is "feasible" or "unknown", unless the bounds
        and linear constraints alone leave no blend.
    time_limit : float, optional
        Seconds for the answer, in place of the study's. What does not fit is left out, with a notice. The
        fit, the refits for its evidence and the bootstrap are not counted.
    bootstrap : int, optional
        The number of resamples for the intervals, or 0 for none. By default 200, if the model has data.
    seed : int, default 0
        The same seed gives the same result.
    workers : int, optional
        Processes on this machine, or -1 for one a core. By default, spare cores join in where that saves
        time. They do not change the result.
    scheduler : str, optional
        The address of a Dask cluster to use in their place.
    progress : callable, optional
        Called with the number of resamples done, and the total.
    activity : callable, optional
        Called with a phrase, such as "the proof", as each stage of the work begins.

    Returns
    -------
    Report
        The recommendation, its sweep and its figures.

    Raises
    ------
    InputError
        If the study, the data, the path or an argument cannot be used.

    Examples
    --------
    >>> import robustmix as rm
    >>> made = rm.report("examples/bread/published.toml", "report.xlsx", bootstrap=0, certify=False)
    >>> round(made.recommendation.responses["volume"].mean)
    530
    """
    _start_prover(certify)
    from robustmix.optimization.overrides import overridden
    from robustmix.reporting.making import make_report, model_to_report
    from robustmix.resampling.procedure import Procedure
    from robustmix.resampling.workers import Workers

    model = model_to_report(model, path)
    if batch is not None:
        model = replace(model, study=model.study.changed({("mixture", "batch"): batch}))
    study = overridden(
        model.study, target, objective, time_limit, uncertainty=uncertainty, extrapolate=extrapolate
    )
    seed = whole_number("seed", seed)
    procedure = Procedure(certify, bootstrap, seed, Workers(workers, scheduler), progress, activity)
    return make_report(model, study, procedure, path)


def design(
    study: Study | Model | Mapping[str, Any] | PathLike,
    runs: int | None = None,
    *,
    kind: str = "optimal",
    criterion: str | None = None,
    degree: int | None = None,
    replicates: int = 1,
    augment: bool = False,
    hard_to_change: Iterable[str] | str | None = None,
    whole_plots: Mapping[str, int] | int | None = None,
    variance_ratio: Mapping[str, float] | float | None = None,
    seed: int = 0,
) -> Design:
    """Plan an experiment on the study's region, or add runs to the one that it has.

    Where the study has random blocks, the runs are planned in batches. The variables in a block's `same` are
    hard to change: they are constant in each batch, or whole plot. Added runs are whole new batches.

    Parameters
    ----------
    study : Study, Model, dict or path
        Its data need not exist yet, unless runs are to be added.
    runs : int, optional
        How many. By default, enough for both models, or 12 to add.
    kind : {"optimal", "lattice", "centroid", "vertices"}, default "optimal"
        The last three are crossed with the levels of the other variables.
    criterion : {"d", "i"}, optional
        Of an optimal design: "d" by default. Without one, added runs aim to make the recommendation surer.
    degree : int, optional
        A lattice's degree, 2 by default, or the dimension of the faces whose centroids join the vertices.
    replicates : int, default 1
        How often a lattice, centroid or vertices design is repeated.
    augment : bool, default False
        Whether to add runs to the study's data.
    hard_to_change : list of str or str, optional
        "blend" and any noise or process variables, where the study has no block that says so. The design's
        `study` then has one, and its `study_lines` are what a study file needs.
    whole_plots : int or dict of str to int, optional
        How many batches: one number, or one for each of some random blocks. By default, enough to estimate
        their variance, or as many of the usual size as the added runs fill.
    variance_ratio : float or dict of str to float, optional
        The variance between batches over that within them: 1 by default, or the fitted one for added runs.
    seed : int, default 0
        The same seed gives the same result.

    Returns
    -------
    Design
        The run sheet in random order, and what it can estimate.

    Raises
    ------
    InputError
        If the runs or the whole plots are too few for the model, or the design would break a rule.

    Examples
    --------
    >>> import robustmix as rm
    >>> study = {"mixture": {"components": ["a", "b", "c"]}, "response": {"y": {}}}
    >>> sheet = rm.design(study, kind="lattice", degree=3).to_frame()
    >>> len(sheet), list(sheet)
    (10, ['run', 'a', 'b', 'c', 'y'])
    >>> study["noise"] = {"heat": {"low": 180, "high": 220}}
    >>> split = rm.design(study, kind="lattice", replicates=2, hard_to_change="blend")
    >>> len(split.runs), split.whole_plots["whole_plot"].count
    (36, 12)
    """
    from robustmix.planning.designs import plan_design
    from robustmix.planning.split_plot.strata import BatchRequest

    return plan_design(
        study,
        runs,
        kind=kind,
        criterion=criterion,
        degree=degree,
        replicates=replicates,
        augment=augment,
        batches=BatchRequest(hard_to_change, whole_plots, variance_ratio),
        seed=whole_number("seed", seed),
    )


def confirm(
    model: Model | Study | PathLike,
    data: TableLike,
    *,
    target: float | Mapping[str, float] | None = None,
    alpha: float = 0.05,
    seed: int = 0,
) -> Confirmation:
    """Compare the average and the SD of new runs with the model's prediction intervals.

    With random blocks, new runs of one batch share its effect, and test only the variation within it.
    The block's column labels them. They are new batches, even if the experiment used the same labels.

    Parameters
    ----------
    model : Model, Study or path
        A fitted model, a saved one (.json), or a study to fit first.
    data : DataFrame, dict or path
        The new runs. Noise that a row leaves out is taken to have varied as in production. Without the
        components' columns, the runs are taken to be of the recommended recipe.
    target : float or dict of str to float, optional
        The target of that recipe, in place of the study's.
    alpha : float, default 0.05
        The chance of any false alarm, from 0.01 to 0.5.
    seed : int, default 0
        The same seed gives the same result.

    Returns
    -------
    Confirmation
        The verdict, and each comparison behind it.

    Raises
    ------
    InputError
        If the study, the data or an argument cannot be used.

    Examples
    --------
    >>> import robustmix as rm
    >>> new = {"volume": [512, 566, 490, 571, 533, 508]}
    >>> rm.confirm("examples/bread/published.toml", new).verdict
    'confirmed'
    """
    from robustmix.model.fitting import as_model
    from robustmix.planning.confirmation import check_new_runs

    return check_new_runs(as_model(model), data, target=target, alpha=alpha, seed=whole_number("seed", seed))


def simulate(
    truth: Model | Study | PathLike | None = None,
    design: TableLike | None = None,
    *,
    runs: int = 1000,
    replicates: int = 1,
    method: str | None = None,
    initial_test: bool | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Simulation:
    """Simulate experiments from a known model, and count how often selection finds its terms.

    With random blocks, each experiment has new batch effects, and is fitted with its batches. If the truth's
    data had censored results, simulated ones are censored at the same limits.

    Parameters
    ----------
    truth : Model, Study or path, optional
        A study of coefficients, or a fitted model. Its [selection] says how to select. Without one, this is
        the paper's study of 64 scenarios.
    design : DataFrame or path, optional
        A row for each run. By default, the truth's own data.
    runs : int, default 1000
        The experiments to simulate for each scenario.
    replicates : int, default 1
        How often the design is repeated in each.
    method : {"auto", "stepwise", "published"}, optional
        In place of the study's.
    initial_test : bool, optional
        In place of the study's: whether the linear blending terms must pass a test.
    seed : int, default 0
        The same seed gives the same result.
    workers : int, optional
        Processes on this machine, or -1 for one a core. By default, spare cores join in where that saves
        time. They do not change the result.
    scheduler : str, optional
        The address of a Dask cluster to use in their place.
    progress : callable, optional
        Called with the number of experiments done, and the total.

    Returns
    -------
    Simulation
        The rates of each scenario.

    Raises
    ------
    InputError
        If the design cannot estimate the model, or an argument cannot be used.

    Examples
    --------
    >>> import robustmix as rm
    >>> (scenario,) = rm.simulate("examples/bread/published.toml", runs=10).scenarios
    >>> scenario.n, scenario.method
    (90, 'published')
    """
    from robustmix.model.fitting import as_model
    from robustmix.resampling.simulation import simulate_selection
    from robustmix.resampling.workers import MAX_REPEATS, Workers

    runs = whole_number("runs", runs, 1, MAX_REPEATS)
    seed = whole_number("seed", seed)
    pool = Workers(workers, scheduler)
    replicates = whole_number("replicates", replicates, 1, 1000)
    return simulate_selection(
        None if truth is None else as_model(truth),
        design,
        runs=runs,
        replicates=replicates,
        method=method,
        initial_test=initial_test,
        seed=seed,
        workers=pool,
        progress=progress,
    )


def _start_prover(certify: bool) -> None:
    """Let the solver's process load while this one does."""
    from robustmix.optimization.solvers import scip

    if certify:
        scip.start_early()
