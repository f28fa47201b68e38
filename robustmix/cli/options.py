"""The arguments that several commands share, and how they are read."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

import robustmix as rm
from robustmix.files import check_output

if TYPE_CHECKING:
    from robustmix.model.model import Model
    from robustmix.study.study import Study

_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".ods")

_Number = TypeVar("_Number", int, float)

Source = Annotated[Path, typer.Argument(help="A study (.toml) or a saved model (.json).", show_default=False)]
Json = Annotated[bool, typer.Option("--json", help="Print strict JSON and nothing else.")]
Data = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Fit the study to this table, not to its own.")
]
Objective = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="variance, loss, cost, out_of_spec, max_mean, min_mean, desirability, max_property or"
        " min_property.",
    ),
]
Uncertainty = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="charge or ignore: whether a predicted mean's standard error counts."),
]
Extrapolate = Annotated[
    bool | None,
    typer.Option("--extrapolate/--no-extrapolate", help="Go beyond mixes of the blends that were tried."),
]
Certify = Annotated[bool, typer.Option("--certify/--no-certify", help="Prove the optimum.")]
TimeLimit = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Time for the answer: the study's, or 20.")
]
Seed = Annotated[int, typer.Option(metavar="N", min=0, help="Seed of all that is random.")]
Workers = Annotated[
    int | None,
    typer.Option(
        "--workers", "-j", metavar="N", help="Processes to use; -1 for one a core. By default, what pays."
    ),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.")
]
Target = Annotated[
    list[str] | None, typer.Option(metavar="[NAME=]VALUE", help="The target mean, in place of the study's.")
]


def load_source(source: Path) -> "Study | Model":
    """A study or a saved model. This is quick: nothing is fitted, and a study needs no heavy library."""
    suffix = source.suffix.lower()
    if suffix == ".json":
        return rm.Model.load(source)
    if suffix in _TABLE_SUFFIXES:
        raise rm.InputError(
            f"{source}: this is a table, and the command takes a study (.toml) or a saved model (.json)."
            " `robustmix init` writes a study for it."
        )
    return rm.Study.load(source)


def study_of(loaded: "Study | Model") -> "Study":
    return loaded if isinstance(loaded, rm.Study) else loaded.study


def fitted(loaded: "Study | Model", data: Path | None) -> "Model":
    """A saved model as it is, or the fit of a study. With `data`, either is fitted to those."""
    if isinstance(loaded, rm.Study) or data is not None:
        return rm.fit(study_of(loaded), data)
    return loaded


def load_model(
    source: Path, data: Path | None, output: Path | None = None, suffixes: Sequence[str] = ()
) -> "Model":
    """The model for a command. Its `output`, which must have one of `suffixes`, is checked before the fit."""
    loaded = load_source(source)
    if output is not None:
        check_output(output, suffixes, [source, data, *study_of(loaded).files()])
    return fitted(loaded, data)


def key_and_value(text: str, flag: str, example: str) -> tuple[str, str]:
    """The two sides of KEY=VALUE. It is split at its last equals sign, since a name may hold one."""
    key, _, value = text.rpartition("=")
    if not key:
        raise rm.InputError(f"{flag}: cannot read '{text}'. Write it as in {example}.")
    return key.strip(), value


def numbers_by_block(
    texts: list[str] | None, flag: str, kind: type[_Number]
) -> _Number | dict[str, _Number] | None:
    """The values of a flag that takes one bare number, or a BLOCK=NUMBER in each."""
    if not texts:
        return None
    try:
        if len(texts) == 1 and "=" not in texts[0]:
            return kind(texts[0])
        pairs = (key_and_value(text, flag, "dough=8") for text in texts)
        return {name: kind(value) for name, value in pairs}
    except ValueError:
        what = "whole number" if kind is int else "number"
        raise rm.InputError(
            f"{flag}: cannot read '{' '.join(texts)}'. Give one {what}, or repeat the flag with BLOCK=NUMBER."
        ) from None


def parse_targets(texts: list[str] | None) -> float | dict[str, float] | None:
    """The values of --target: one bare number, or a NAME=NUMBER in each."""
    if not texts:
        return None
    try:
        if len(texts) == 1 and "=" not in texts[0]:
            return float(texts[0])
        pairs = (key_and_value(text, "--target", "volume=530") for text in texts)
        return {name: float(value) for name, value in pairs}
    except ValueError:
        raise rm.InputError(
            f"--target: cannot read '{' '.join(texts)}'. Give one number, or NAME=NUMBER. For a range, use"
            " whatif."
        ) from None
