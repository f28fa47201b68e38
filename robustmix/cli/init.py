"""The `init` command."""

import shlex
from importlib import resources
from pathlib import Path
from typing import Annotated, Any

import typer

from robustmix.cli.options import Json, Objective, Target, parse_targets
from robustmix.errors import InputError, suggest
from robustmix.files import check_output, write_atomically
from robustmix.presentation.elements import Bullets, Element, Heading, TextTable

EXAMPLES = ("bread",)


def _columns(what: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar="COLUMNS", help=f"{what} Separate several with commas.")


def init(
    data: Annotated[
        Path | None,
        typer.Argument(help="The experiment: CSV, TSV, text, xlsx, xls or ods.", show_default=False),
    ] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The study to write.")
    ] = Path("study.toml"),
    component: Annotated[list[str] | None, _columns("The components.", "--component", "--components")] = None,
    response: Annotated[list[str] | None, _columns("The results.")] = None,
    noise: Annotated[list[str] | None, _columns("Set in the experiment, random in production.")] = None,
    process: Annotated[list[str] | None, _columns("Settings that you choose.")] = None,
    block: Annotated[list[str] | None, _columns("Blocks, such as the day.")] = None,
    ignore: Annotated[list[str] | None, _columns("Columns to leave out.")] = None,
    target: Target = None,
    objective: Objective = None,
    family: Annotated[
        str | None, typer.Option(metavar="NAME", help="normal, gamma, inverse_gaussian, poisson or binomial.")
    ] = None,
    trials: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="A binomial response's trials: a column or a number.")
    ] = None,
    total: Annotated[float | None, typer.Option(metavar="NUMBER", help="What the components sum to.")] = None,
    normalize: Annotated[
        bool, typer.Option("--normalize", help="Turn amounts whose total varies into proportions.")
    ] = False,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The workbook's sheet.")] = None,
    header_row: Annotated[int | None, typer.Option(metavar="N", help="The row of the column names.")] = None,
    delimiter: Annotated[
        str | None, typer.Option(metavar="MARK", help="What divides the cells: , ; | tab or space.")
    ] = None,
    decimal: Annotated[str | None, typer.Option(metavar="MARK", help="The decimal mark: . or ,")] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="The code page of a file that is not Unicode.")
    ] = None,
    example: Annotated[
        str | None, typer.Option(metavar="NAME", help="Write an example and its data instead: bread.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace a file that exists.")] = False,
    json: Json = False,
) -> None:
    """Write a first study for a table of runs."""
    from robustmix.cli import output as out

    if (data is None) == (example is None):
        raise InputError("give a data file, or --example bread, and not both.")
    check_output(output, [".toml"], [data])
    _refuse_existing(output, force)
    if data is None:
        study, assumed = _example(str(example), output, force), []
    else:
        from robustmix.study.draft import ROLES, Choices, draft

        roles = dict(
            zip(
                ROLES,
                (given or [] for given in (component, response, noise, process, block, ignore)),
                strict=True,
            )
        )
        mark = {"tab": "\t", "\\t": "\t", "space": " "}.get(delimiter or "", delimiter)
        settings = {
            "sheet": sheet,
            "header_row": header_row,
            "delimiter": mark,
            "decimal": decimal,
            "encoding": encoding,
        }
        table = {key: value for key, value in settings.items() if value is not None}
        made = draft(
            data,
            output,
            Choices(roles, parse_targets(target or []), objective, family, trials, total, normalize, table),
        )
        write_atomically(output, made.text)
        study, assumed = made.study, made.assumed
    if json:
        out.show_json({"study": study.to_dict(), "assumptions": assumed})
        return
    found = {f"components (total {study.mixture.total:g})": study.mixture.components, "noise": study.noise}
    found |= {"process settings": study.process, "blocks": study.block, "responses": study.response}
    rows = [[role, ", ".join(names)] for role, names in found.items() if names]
    elements: list[Element] = [Heading(f"Wrote {output}"), TextTable([], rows, text_columns=2)]
    if assumed:
        elements += [Heading("Check these, in the study or with flags"), Bullets(assumed)]
    out.show_elements([*elements, f"Next: robustmix report {shlex.quote(str(output))}"])


def _refuse_existing(path: Path, force: bool) -> None:
    if path.exists() and not force:
        raise InputError(
            f"{path}: that file exists. Choose another name with -o, or add --force to replace it."
        )


def _example(name: str, output: Path, force: bool) -> Any:
    from robustmix.study.study import Study

    if name not in EXAMPLES:
        raise InputError(f"--example: there is no example '{name}'. {suggest(name, EXAMPLES)}")
    folder, data = resources.files("robustmix") / "examples" / name, output.parent / f"{name}.csv"
    content = (folder / data.name).read_bytes()
    if not (data.is_file() and data.read_bytes() == content):
        _refuse_existing(data, force)
        write_atomically(data, content)
    write_atomically(output, (folder / "study.toml").read_bytes())
    return Study.load(output)
