"""A design as the user gets it: a randomised run sheet, and what it can do."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from robustmix.arrays import Array
from robustmix.display import Block, Bullets, Displayed, Grid, Heading, Summary, number, percent
from robustmix.errors import InputError, listed
from robustmix.files import PathLike, check_output, to_csv, write_atomically
from robustmix.planning.problem import DesignProblem
from robustmix.study.runs import read_other
from robustmix.study.study import Study
from robustmix.tables.numbers import is_number

if TYPE_CHECKING:
    import pandas as pd

SUFFIXES = (".csv", ".xlsx")
_NAMES = {
    "d": "D-optimal design",
    "i": "I-optimal design",
    "loss": "Runs to make the recommendation surer",
    "lattice": "Simplex-lattice design",
    "centroid": "Simplex-centroid design",
    "vertices": "Extreme-vertices design",
}


@dataclass(frozen=True, repr=False)
class Design(Displayed):
    """`runs` is the sheet: a row for each run in the order to make them, with None for each result."""

    study: Study
    kind: str
    criterion: str | None
    seed: int
    runs: list[dict[str, Any]]
    mean_terms: list[str] = field(default_factory=list)
    dispersion_terms: list[str] = field(default_factory=list)
    efficiency: float | None = None
    solver: str | None = None
    detectable_sd_ratio: dict[str, float] | None = None
    expected_loss_reduction: float | None = None
    warnings: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        return {
            item.name: deepcopy(getattr(self, item.name)) for item in fields(self) if item.name != "study"
        }

    def to_frame(self) -> pd.DataFrame:
        """The run sheet, with NaN for each result."""
        import pandas as pd

        frame = pd.DataFrame(self.runs)
        return frame.astype({name: float for name in frame if frame[name].isna().all()})

    def save(self, path: PathLike) -> None:
        """Write the run sheet as .csv or .xlsx. A file that holds results is never replaced."""
        check_sheet(self.study, path)
        if Path(path).suffix.lower() == ".csv":
            text = to_csv(self.runs)
            write_atomically(
                path, text.encode("ascii" if text.isascii() else "utf-8-sig")
            )  # Excel needs the mark
        else:
            from robustmix.tables.writing import to_xlsx

            write_atomically(
                path, to_xlsx({"Runs": [list(self.runs[0]), *(list(run.values()) for run in self.runs)]})
            )

    def summary(self, *, warnings: bool = True) -> Summary:
        rows = [
            [f"{v:z.5g}" if isinstance(v, float) else "" if v is None else str(v) for v in run.values()]
            for run in self.runs
        ]
        facts = (
            [f"The mean is planned for {len(self.mean_terms)} terms: {listed(self.mean_terms)}."]
            if self.mean_terms
            else []
        )
        if self.efficiency is not None:
            facts.append(
                f"{(self.criterion or 'd').upper()}-efficiency: {percent(self.efficiency)} of the bound that"
                " the continuous optimum sets."
            )
        if self.detectable_sd_ratio:
            ratios = listed(f"{name} {number(ratio, 2)}" for name, ratio in self.detectable_sd_ratio.items())
            facts.append(
                "Dispersion: a 5% test has an 80% chance to detect that the SD changes by this factor, from"
                f" a variable's lowest to its highest: {ratios}."
            )
        if self.expected_loss_reduction is not None:
            facts.append(
                f"By a linear approximation, these runs remove {self.expected_loss_reduction:.0%} of the loss"
                " that comes from uncertainty in the models."
            )
        blocks: list[Block] = [
            Heading(f"{_NAMES[self.criterion or self.kind]}: {len(rows)} runs (seed {self.seed})"),
            Grid(list(self.runs[0]), rows, words=0),
        ]
        blocks += [Bullets(facts)] if facts else []
        return Summary.of(
            blocks + ([Heading("Warnings"), Bullets(self.warnings)] if warnings and self.warnings else [])
        )


def check_sheet(study: Study, path: PathLike) -> None:
    check_output(path, SUFFIXES)
    if not Path(path).is_file() or not Path(path).stat().st_size:
        return
    try:
        table = read_other(study, path)
        names = [response.column or name for name, response in study.response.items()]
        is_blank = not any(is_number(cell) for name in names for cell in table.cells[table.index(name)])
    except InputError:
        is_blank = False
    if not is_blank:
        raise InputError(
            f"{path}: that file exists, and is not a blank run sheet. Choose another name, so that nothing is"
            " lost."
        )


def sheet_rows(
    design_problem: DesignProblem, points: Array, rng: np.random.Generator, first: int = 1
) -> list[dict[str, Any]]:
    """The runs in random order within their blocks, in the user's units and under the data's column names."""
    study, layout = design_problem.study, design_problem.layout
    points = points[rng.permutation(len(points))]
    points = points[
        np.lexsort([np.arange(len(points)), *(-points[:, slot] for slot in layout.of_kind("block")[::-1])])
    ]
    taken = {name.casefold() for name in study.column_names()}
    counter = next(
        name
        for name in ("run", "run order", "run order number")
        if name not in taken or name.endswith("number")
    )
    rows, variables = [], study.variables()
    for number_, point in enumerate(points, first):
        values: dict[str, Any] = {}
        for kinds in (("block",), ("component",), ("noise", "process")):
            values |= layout.natural(point, *kinds)
        row = {counter: number_} | {variables[name].column or name: value for name, value in values.items()}
        for name, response in study.response.items():
            row |= {response.trials: None} if isinstance(response.trials, str) else {}
            row[response.column or name] = None
        rows.append(row)
    return rows
