"""The commands. Each imports what it needs when it runs, so that `--help` and input errors are quick."""

import atexit
import gc
import os
import sys
from pathlib import Path
from typing import Annotated, NoReturn

import typer

import robustmix as rm
from robustmix.cli.exits import EXIT_BAD_INPUT, EXIT_BY_STATUS, EXIT_OTHER
from robustmix.cli.exploring import whatif, window
from robustmix.cli.init import init
from robustmix.cli.options import (
    Certify,
    Data,
    Extrapolate,
    Json,
    Objective,
    Scheduler,
    Seed,
    Source,
    Target,
    TimeLimit,
    Uncertainty,
    Workers,
    load_model,
    parse_targets,
)
from robustmix.cli.planning import confirm, design
from robustmix.cli.serving import serve
from robustmix.cli.streams import prepare_streams

_OBJECTS_BETWEEN_COLLECTIONS = 50_000

app = typer.Typer(
    help="Find the blend that hits a target with the least variation.",
    epilog="Exit codes: 0 done, 2 bad input, 3 infeasible, 1 anything else.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"robustmix {rm.__version__}")
        raise typer.Exit


@app.callback()
def _global_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass  # --version acts through its callback


# The help lists the commands in the order in which they are added.
app.command("app")(serve)
app.command()(init)


@app.command()
def fit(
    study: Source,
    data: Data = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Save the model as JSON.")
    ] = None,
    slack: Annotated[
        str | None, typer.Option(metavar="COMPONENT", help="Also show the slack-variable form.")
    ] = None,
    pseudo: Annotated[bool, typer.Option("--pseudo", help="Also show the pseudo-component form.")] = False,
    json: Json = False,
) -> None:
    """Fit the models and print the statistician's tables."""
    from robustmix.cli import output as out

    model = load_model(study, data, output, [".json"])
    forms = {}
    if slack:
        forms["slack_form"] = model.slack_form(slack)
    if pseudo:
        forms["pseudo_form"] = model.pseudo_form()
    if output is not None:
        model.save(output)
    if json:
        out.show_json(model.to_dict() | {key: form.to_dict() for key, form in forms.items()})
        return
    out.show(model, *forms.values())
    out.warn(model.warnings)
    if output is not None:
        out.note(f"Saved the model to {output}")


@app.command()
def predict(
    source: Source,
    at: Annotated[
        Path, typer.Option(metavar="FILE", help="A table with a row for each point.", show_default=False)
    ],
    data: Data = None,
    json: Json = False,
) -> None:
    """Predict the mean and SD at given blends.

    Predictions are over the noise that a row leaves out.
    """
    from robustmix.cli import output as out

    result = load_model(source, data).predict(at)
    if json:
        out.show_json(result.to_dict())
        out.note_read(result.data_read, result.points_read)
    else:
        out.show(result)
    out.warn(result.warnings)


@app.command()
def optimize(
    source: Source,
    target: Target = None,
    objective: Objective = None,
    uncertainty: Uncertainty = None,
    extrapolate: Extrapolate = None,
    data: Data = None,
    certify: Certify = True,
    time_limit: TimeLimit = None,
    bootstrap: Annotated[
        int | None, typer.Option(metavar="N", help="Add 90% intervals, from N resamples. 200 is typical.")
    ] = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """Recommend the best blend."""
    from robustmix.cli import output as out
    from robustmix.cli.waiting import waiting

    targets = parse_targets(target)
    model = load_model(source, data)
    with waiting("Resampling") as wait:
        result = rm.optimize(
            model,
            targets,
            objective=objective,
            uncertainty=uncertainty,
            extrapolate=extrapolate,
            certify=certify,
            time_limit=time_limit,
            bootstrap=bootstrap,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            progress=wait.count,
            activity=wait.begin,
        )
    if json:
        out.show_json(result.to_dict())
    else:
        out.show(result)
        out.warn(result.warnings)
    raise typer.Exit(EXIT_BY_STATUS[result.status])


app.command()(whatif)
app.command()(window)


@app.command()
def report(
    source: Source,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="A page (.html) or a workbook (.xlsx).")
    ] = Path("report.html"),
    target: Target = None,
    objective: Objective = None,
    uncertainty: Uncertainty = None,
    extrapolate: Extrapolate = None,
    batch: Annotated[
        float | None, typer.Option(metavar="SIZE", help="Scale the recipe to this batch.")
    ] = None,
    data: Data = None,
    certify: Certify = True,
    time_limit: TimeLimit = None,
    bootstrap: Annotated[
        int | None,
        typer.Option(metavar="N", help="Resamples for the intervals: 200 with data, or 0 for none."),
    ] = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """Recommend a blend and write a report that works offline."""
    from robustmix.cli import output as out
    from robustmix.cli.waiting import waiting

    targets = parse_targets(target)
    model = load_model(source, data, output, [".html", ".htm", ".xlsx"])
    with waiting("Resampling") as wait:
        result = rm.report(
            model,
            output,
            target=targets,
            objective=objective,
            uncertainty=uncertainty,
            extrapolate=extrapolate,
            batch=batch,
            certify=certify,
            time_limit=time_limit,
            bootstrap=bootstrap,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            progress=wait.count,
            activity=wait.begin,
        )
    if json:
        out.show_json(result.to_dict())
    else:
        out.show(result.recommendation)
        out.warn(result.recommendation.warnings)
        out.note(f"Wrote the report to {output}")
    raise typer.Exit(EXIT_BY_STATUS[result.recommendation.status])


app.command()(design)
app.command()(confirm)


@app.command()
def simulate(
    truth: Annotated[
        Path | None,
        typer.Argument(
            help="A study or a model to simulate from. Without one: the paper's study.", show_default=False
        ),
    ] = None,
    design: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The runs, in place of the truth's own data.")
    ] = None,
    runs: Annotated[int, typer.Option(metavar="N", help="Simulated experiments for each scenario.")] = 1000,
    replicates: Annotated[int, typer.Option(metavar="N", help="Repeat the design this many times.")] = 1,
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help="The selection method, in place of the study's.")
    ] = None,
    initial_test: Annotated[
        bool | None,
        typer.Option("--initial-test/--no-initial-test", help="Test whether the linear terms are needed."),
    ] = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """Count how often selection finds a known model."""
    from robustmix.cli import output as out
    from robustmix.cli.waiting import waiting

    with waiting("Simulating") as wait:
        result = rm.simulate(
            truth,
            design,
            runs=runs,
            replicates=replicates,
            method=method,
            initial_test=initial_test,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            progress=wait.count,
        )
    if json:
        out.show_json(result.to_dict())
    else:
        out.show(result)


def main() -> None:
    """Run a command. What robustmix raises on purpose becomes one line and an exit code."""
    prepare_streams()
    # The matrices are small, and threads would only contend with the workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The libraries make a million objects that last to the end. Scanning them for garbage again and again,
    # and once more at exit, is a tenth of a short command's time.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    try:
        app(prog_name="robustmix")
    except rm.RobustmixError as error:
        _fail(str(error), EXIT_BAD_INPUT if isinstance(error, rm.InputError) else EXIT_OTHER)
    except Exception as error:  # a bug: the user gets one line, unless the traceback is asked for
        if os.environ.get("ROBUSTMIX_DEBUG"):
            raise
        _fail(
            f"robustmix failed unexpectedly ({type(error).__name__}: {error}). Set ROBUSTMIX_DEBUG=1 to see"
            " where, and please report it.",
            EXIT_OTHER,
        )


def _fail(message: str, exit_code: int) -> NoReturn:
    from robustmix.cli.output import note

    note(f"Error: {message}", "red")
    sys.exit(exit_code)
