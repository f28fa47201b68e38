"""The commands that look about the best recipe: `whatif` and `window`."""

from pathlib import Path
from typing import Annotated

import typer

import robustmix as rm
from robustmix.cli.exits import EXIT_BY_STATUS, EXIT_INFEASIBLE
from robustmix.cli.options import (
    Certify,
    Data,
    Extrapolate,
    Json,
    Objective,
    Seed,
    Source,
    Target,
    TimeLimit,
    Uncertainty,
    key_and_value,
    load_model,
    parse_targets,
)
from robustmix.files import to_csv, to_json, write_atomically

_PAGES = (".html", ".htm")


def whatif(
    source: Source,
    target: Annotated[
        str | None, typer.Option(metavar="VALUES", help="Targets: 480:540:5 (stop included) or 480,500,530.")
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES",
            help="Such as mixing_time.sd=1:5:1, folke.max=0.1,0.2 or protein.min=9:12:0.5.",
        ),
    ] = None,
    frontier: Annotated[
        int | None, typer.Option(metavar="N", help="Trace the objective against cost, at N points.")
    ] = None,
    tradeoff: Annotated[
        str | None,
        typer.Option(
            metavar="A,B",
            help="Trace the Pareto front between two of NAME.mean, NAME.sd, cost and properties.",
        ),
    ] = None,
    objective: Objective = None,
    uncertainty: Uncertainty = None,
    extrapolate: Extrapolate = None,
    data: Data = None,
    certify: Certify = True,
    time_limit: TimeLimit = None,
    seed: Seed = 0,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Also write the table, as .csv or .json, or a trade-off's figures as .html.",
        ),
    ] = None,
    csv: Annotated[bool, typer.Option("--csv", help="Print CSV and nothing else.")] = False,
    json: Json = False,
) -> None:
    """Sweep the target, the noise, a rule or a price."""
    from robustmix.cli import output as out
    from robustmix.cli.waiting import waiting
    from robustmix.optimization.whatifs import flat_row

    if csv and json:
        raise rm.InputError(
            "--csv and --json cannot both be printed. Choose one, and write the other with -o."
        )
    pairs = [key_and_value(text, "--vary", "folke.max=0.1:0.5:0.1") for text in vary or []]
    if target is not None and "=" in target:  # a named response's targets are swept like any other key
        name, values = key_and_value(target, "--target", "volume=480:540:5")
        pairs.insert(0, (f"{name}.target", values))
        target = None
    sweeps = dict(pairs)
    if len(sweeps) < len(pairs):
        raise rm.InputError("--vary: a key is given twice. List all of its values in one.")
    model = load_model(source, data, output, [".csv", ".json", *([] if tradeoff is None else _PAGES)])
    with waiting("Solving") as wait:
        result = rm.whatif(
            model,
            target,
            vary=sweeps,
            frontier=frontier,
            tradeoff=tradeoff,
            objective=objective,
            uncertainty=uncertainty,
            extrapolate=extrapolate,
            certify=certify,
            time_limit=time_limit,
            seed=seed,
            progress=wait.count,
        )
    csv_text = to_csv([flat_row(row) for row in result])
    if output is not None:
        if output.suffix.lower() in _PAGES:
            assert isinstance(result, rm.Tradeoff)
            result.save(output)
        elif output.suffix.lower() == ".json":
            write_atomically(output, to_json(result.to_dict()))
        else:
            write_atomically(output, csv_text.encode("utf-8-sig"))  # Excel tells UTF-8 by the byte-order mark
    if json:
        out.show_json(result.to_dict())
        return
    if csv:
        out.show_text(csv_text)
        out.note_read(result.data_read)
    else:
        out.show(result)
    out.warn(result.warnings)
    if tradeoff is not None and not csv:
        out.note("For the figures, add -o front.html" if output is None else f"Wrote the front to {output}")


def window(
    source: Source,
    in_spec: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE", help="The least share of batches in specification: the study's, or 0.99."
        ),
    ] = None,
    target: Target = None,
    objective: Objective = None,
    uncertainty: Uncertainty = None,
    extrapolate: Extrapolate = None,
    data: Data = None,
    certify: Certify = True,
    time_limit: TimeLimit = None,
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Find the ranges that a plant can work in."""
    from robustmix.cli import output as out
    from robustmix.cli.waiting import waiting

    targets = parse_targets(target)
    model = load_model(source, data)
    with waiting("Solving") as wait:
        result = rm.window(
            model,
            in_spec,
            target=targets,
            objective=objective,
            uncertainty=uncertainty,
            extrapolate=extrapolate,
            certify=certify,
            time_limit=time_limit,
            seed=seed,
            activity=wait.begin,
        )
    if json:
        out.show_json(result.to_dict())
    else:
        out.show(result)
        out.warn(result.warnings)
    has_recipe_alone = result.recipe is not None and result.ranges is None
    raise typer.Exit(EXIT_INFEASIBLE if has_recipe_alone else EXIT_BY_STATUS[result.status])
