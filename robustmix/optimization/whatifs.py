"""The result of a what-if sweep: a table of recommendations."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, overload

from robustmix.optimization.recommendation import Recommendation
from robustmix.results.data_read import DataRead
from robustmix.results.displayed import Displayed
from robustmix.results.notice import Notice, texts
from robustmix.results.recipes import Recipe
from robustmix.results.wording import recipe_notices

if TYPE_CHECKING:
    import pandas as pd

_MOST_PARTIAL_NOTICES = 5  # a long sweep may have a different one in every row


@dataclass(frozen=True, repr=False)
class WhatIfRow(Recommendation):
    """One point of a sweep. It has the attributes of a `Recommendation`, and those below.

    Its `binding` and `conflict` are None, as they would take many solves for each row.

    Attributes
    ----------
    target : float or None
        The target at this point.
    vary : dict[str, float]
        The value of each key that was swept.
    jump_at : float or None
        The value at which the recipe jumps to a different blend since the row before, if it does.

    Examples
    --------
    >>> import robustmix as rm
    >>> rm.whatif("examples/bread/published.toml", target=[500])[0].vary
    {'volume.target': 500.0}
    """

    target: float | None = None
    vary: dict[str, float] = field(default_factory=dict)
    jump_at: float | None = None


@dataclass(frozen=True, repr=False)
class WhatIf(Displayed):
    """A recommendation for each point of a sweep, to index or iterate over. `whatif` makes one.

    Attributes
    ----------
    rows : tuple[WhatIfRow, ...]
        The points, with the last key that was swept changing fastest.
    notices : list[Notice]
        Those that every row has, and the first few that only some rows have.
    warnings : list[str]
        The notices' sentences.
    data_read : DataRead or None
        What was read from the model's data file, if it had one.

    Examples
    --------
    >>> import robustmix as rm
    >>> sweep = rm.whatif("examples/bread/published.toml", "500:520:20")
    >>> [round(row.responses["volume"].mean) for row in sweep]
    [500, 520]
    """

    rows: Sequence[WhatIfRow]

    def __len__(self) -> int:
        return len(self.rows)

    @overload
    def __getitem__(self, index: int) -> WhatIfRow: ...

    @overload
    def __getitem__(self, index: slice) -> Sequence[WhatIfRow]: ...

    def __getitem__(self, index: int | slice) -> WhatIfRow | Sequence[WhatIfRow]:
        return self.rows[index]

    def __iter__(self) -> Iterator[WhatIfRow]:
        return iter(self.rows)

    @property
    def notices(self) -> list[Notice]:
        """The notices that every row has, and the first few that only some rows have."""
        distinct: list[Notice] = []
        rows_with: dict[tuple[str, str], list[WhatIfRow]] = {}
        for row in self.rows:
            for each in row.notices:
                if (each.code, each.text) not in rows_with:
                    distinct.append(each)
                rows_with.setdefault((each.code, each.text), []).append(row)
        shared = []
        partial = []
        for each, rows in zip(distinct, rows_with.values(), strict=True):
            if len(rows) == len(self.rows):
                shared.append(each)
            else:
                partial.append(recipe_notices.at_sweep_points(each, [row.vary for row in rows]))
        left_out = len(partial) - _MOST_PARTIAL_NOTICES
        if left_out > 0:
            partial = [*partial[:_MOST_PARTIAL_NOTICES], recipe_notices.more_in_rows(left_out)]
        return shared + partial

    @property
    def warnings(self) -> list[str]:
        """The notices' sentences."""
        return texts(self.notices)

    @property
    def data_read(self) -> DataRead | None:
        """What was read from the model's data file. Every row has the same."""
        return self.rows[0].data_read

    def to_dict(self) -> list[dict[str, Any]]:
        """The JSON of `robustmix whatif`.

        Returns
        -------
        list of dict
            Each row's `to_dict`.

        Examples
        --------
        >>> import robustmix as rm
        >>> rm.whatif("examples/bread/published.toml", [500]).to_dict()[0]["target"]
        500.0
        """
        return [row.to_dict() for row in self.rows]

    def to_frame(self) -> pd.DataFrame:
        """The sweep as a table.

        Returns
        -------
        pandas.DataFrame
            One row a point. A point with no recipe has its status, and NaN for the numbers.

        Examples
        --------
        >>> import robustmix as rm
        >>> list(rm.whatif("examples/bread/published.toml", [500, 560]).to_frame().status)
        ['optimal', 'infeasible']
        """
        import pandas as pd

        frame = pd.DataFrame([flat_row(row) for row in self.rows])
        # A column of None alone would otherwise not be numeric.
        return frame.astype({name: float for name in frame if frame[name].isna().all()})


class Traded(NamedTuple):
    """One quantity of a trade-off. `name` is a response or a property, and `sign` is 1 if less is better."""

    key: str
    kind: Literal["mean", "sd", "cost", "property"]
    name: str
    sign: float

    def value_in(self, recipe: Recommendation | Recipe) -> float:
        if self.kind == "property":
            return (recipe.properties or {})[self.name]
        return float(recipe.cost or 0.0) if self.kind == "cost" else recipe.responses[self.name][self.kind]


@dataclass(frozen=True, repr=False)
class Front(WhatIf):
    """The rows of a Pareto front, and its two quantities. `Tradeoff` adds the figures."""

    traded: tuple[Traded, Traded]


def as_row(
    result: Recommendation, *, target: float | None, vary: dict[str, float], jump_at: float | None
) -> WhatIfRow:
    """A recommendation, with its place in a sweep."""
    inherited = {each.name: getattr(result, each.name) for each in fields(Recommendation)}
    return WhatIfRow(**inherited, target=target, vary=vary, jump_at=jump_at)


def flat_row(row: WhatIfRow) -> dict[str, Any]:
    """A row as the cells of a table. A column whose name is taken already gets a trailing underscore."""
    flat: dict[str, Any] = {}
    for column, value in _cells(row):
        while column in flat:
            column += "_"
        flat[column] = value
    return flat


def _cells(row: WhatIfRow) -> Iterator[tuple[str, Any]]:
    study = row.study
    yield "target", row.target
    for key, value in row.vary.items():
        repeats_target = key.endswith(".target") and value == row.target and len(study.response) == 1
        has_own_column = key == "cost" or key in study.property  # as in a trade-off
        if not (repeats_target or has_own_column):
            yield key, value
    yield "status", row.status.value
    for name in study.mixture.components:
        yield name, row.blend[name] if row.blend else None
    for name in study.process:
        yield name, row.process.get(name)
    # The study decides the columns, so that a row with no recipe has the same ones.
    has_current = any(component.current for component in study.mixture.components.values())
    for name, response in study.response.items():
        prediction = row.responses.get(name)
        yield f"{name}_mean", prediction and prediction.mean
        yield f"{name}_variance", prediction and prediction.variance
        yield f"{name}_sd", prediction and prediction.sd
        yield f"{name}_mean_se", prediction and prediction.mean_se
        if response.spec:
            yield f"{name}_out_of_spec", prediction and prediction.out_of_spec
        if has_current:
            yield f"current_{name}_mean", row.current and row.current.responses[name].mean
            yield f"current_{name}_sd", row.current and row.current.responses[name].sd
    yield "cost", row.cost
    yield "objective", row.objective
    yield "bound", row.bound
    yield "gap", row.gap
    yield "jump_at", row.jump_at
    for name in study.property:
        yield name, row.properties.get(name)
