"""A design as the user gets it: a randomised run sheet, and what it can do."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import InputError
from robustmix.files import PathLike, check_output, to_csv, write_atomically
from robustmix.planning.problem import DesignProblem
from robustmix.results.displayed import Displayed
from robustmix.results.notice import Notice, texts
from robustmix.results.record import as_json
from robustmix.study.runs import read_other
from robustmix.study.study import Study
from robustmix.tables.numbers import is_number

if TYPE_CHECKING:
    import pandas as pd

SUFFIXES = (".csv", ".xlsx")


@dataclass(frozen=True, repr=False)
class Design(Displayed):
    """A run sheet, and what its runs can estimate. `design` makes one.

    Attributes
    ----------
    study : Study
        The study that it is for.
    kind : str
        "optimal", "lattice", "centroid", "vertices" or "augment".
    criterion : str or None
        "d" or "i", or "loss" for runs that make the recommendation surer. None for the classical kinds.
    seed : int
        The seed of the search and of the runs' order.
    runs : list[dict]
        Each run by the sheet's columns, in the order in which to make them, with None for each result.
    mean_terms, dispersion_terms : list[str]
        The terms that were planned for.
    efficiency : float or None
        Of an optimal design, as a share of the bound that the continuous optimum sets.
    solver : str or None
        What found that bound.
    detectable_sd_ratio : dict[str, float] or None
        For each variable, the ratio of SDs between its ends that a 5% test detects 80% of the time.
    expected_loss_reduction : float or None
        Of added runs: the share that they remove of the loss that comes from uncertainty in the models.
    notices : list[Notice]
        What these runs cannot do.
    warnings : list[str]
        The notices' sentences.

    Examples
    --------
    >>> import robustmix as rm
    >>> study = {"mixture": {"components": ["a", "b", "c"]}, "response": {"y": {}}}
    >>> len(rm.design(study, kind="centroid").runs)
    7
    """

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
    notices: list[Notice] = field(default_factory=list)

    @property
    def warnings(self) -> list[str]:
        """The notices' sentences."""
        return texts(self.notices)

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `robustmix design`.

        Returns
        -------
        dict
            The attributes but `study`, in plain dicts and lists.

        Examples
        --------
        >>> import robustmix as rm
        >>> study = {"mixture": {"components": ["a", "b", "c"]}, "response": {"y": {}}}
        >>> rm.design(study, kind="centroid").to_dict()["kind"]
        'centroid'
        """
        return as_json(self, leave_out=["study"])

    def to_frame(self) -> pd.DataFrame:
        """The run sheet as a table.

        Returns
        -------
        pandas.DataFrame
            One row a run, with NaN for each result.

        Examples
        --------
        >>> import robustmix as rm
        >>> study = {"mixture": {"components": ["a", "b", "c"]}, "response": {"y": {}}}
        >>> rm.design(study, kind="centroid").to_frame().shape
        (7, 5)
        """
        import pandas as pd

        frame = pd.DataFrame(self.runs)
        return frame.astype({name: float for name in frame if frame[name].isna().all()})

    def save(self, path: PathLike) -> None:
        """Write the run sheet.

        Parameters
        ----------
        path : path
            A .csv or an .xlsx file.

        Raises
        ------
        InputError
            If the file exists and is not a blank run sheet: results are never replaced.

        Examples
        --------
        >>> import robustmix as rm
        >>> study = {"mixture": {"components": ["a", "b", "c"]}, "response": {"y": {}}}
        >>> rm.design(study, kind="centroid").save("runs.csv")
        """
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
