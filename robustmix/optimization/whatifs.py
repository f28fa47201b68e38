"""The result of a what-if sweep: a table of recommendations."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from robustmix.display import Block, Bullets, Displayed, Grid, Heading, Summary, exact, number, percent, to_sd
from robustmix.errors import listed
from robustmix.optimization.formulation import main_response
from robustmix.optimization.recommendation import Recommendation
from robustmix.optimization.summary import amounts, reach, setting

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class WhatIfRow(Recommendation):
    """`vary` has the swept values. `jump_at` is where the recipe jumps since the row before, if it does."""

    target: float | None = None
    vary: dict[str, float] = field(default_factory=dict)
    jump_at: float | None = None

    def record(self) -> dict[str, Any]:
        """The row as flat columns. A name that is taken already gets a trailing underscore."""
        study = self.study
        named = [
            (key, value)
            for key, value in self.vary.items()
            if not (key.endswith(".target") and value == self.target and len(study.response) == 1)
        ]
        cells: list[tuple[str, Any]] = [("target", self.target), *named, ("status", self.status.value)]
        cells += [(name, (self.blend or {}).get(name)) for name in study.mixture.components]
        cells += [(name, self.process.get(name)) for name in study.process]
        for name, response in study.response.items():
            keys = ["mean", "variance", "sd", *(["out_of_spec"] if response.spec else [])]
            cells += [(f"{name}_{key}", self.responses.get(name, {}).get(key)) for key in keys]
            if any(component.current for component in study.mixture.components.values()):
                now = self.current["responses"][name] if self.current else {}
                cells += [(f"current_{name}_{key}", now.get(key)) for key in ("mean", "sd")]
        cells += [(key, getattr(self, key)) for key in ("cost", "objective", "bound", "gap", "jump_at")]
        record: dict[str, Any] = {}
        for key, value in cells:
            while key in record:
                key += "_"
            record[key] = value
        return record


@dataclass(frozen=True, repr=False)
class WhatIf(Displayed):
    """A recommendation for each point of a sweep. It can be indexed and iterated."""

    rows: tuple[WhatIfRow, ...]

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: int) -> WhatIfRow:
        return self.rows[index]

    def __iter__(self) -> Iterator[WhatIfRow]:
        return iter(self.rows)

    def to_dict(self) -> list[dict[str, Any]]:
        return [row.to_dict() for row in self.rows]

    def to_frame(self) -> pd.DataFrame:
        """One row a point. An infeasible point has its status and no numbers."""
        import pandas as pd

        frame = pd.DataFrame([row.record() for row in self.rows])
        return frame.astype({name: float for name in frame if frame[name].isna().all()})

    @property
    def warnings(self) -> list[str]:
        """The warnings of every row, and the first few that only some rows have."""
        rows: dict[str, list[int]] = {}
        for number_, row in enumerate(self.rows, 1):
            for warning in row.warnings:
                rows.setdefault(warning, []).append(number_)
        shared = [warning for warning, at in rows.items() if len(at) == len(self.rows)]
        some = [
            f"At {listed((self._place(self.rows[n - 1]) for n in at), 3)}: {w}"
            for w, at in rows.items()
            if w not in shared
        ]
        return (
            shared
            + some[:5]
            + ([f"{len(some) - 5} more warnings are in the rows' own `warnings`."] if some[5:] else [])
        )

    def summary(self, *, warnings: bool = True) -> Summary:
        study, first = self.rows[0].study, self.rows[0]
        priced = any(row.cost is not None for row in self.rows)
        header = [*first.vary, "status", *map(study.label, (*study.mixture.components, *study.process))]
        for name, response in study.response.items():
            header += [f"{study.label(name)} mean", "SD", *(["out of spec"] if response.spec else [])]
        header += ["cost"] * priced + ["desirability"] * (first.objective_name == "desirability")
        compared = next((row.current for row in self.rows if row.current), None)
        header += ["SD vs current"] * bool(compared)
        blends = iter(amounts(study, [row.blend for row in self.rows if row.blend]))
        rows = [(self._cells(row, blends) + [""] * len(header))[: len(header)] for row in self.rows]
        blocks: list[Block] = [Grid(header, rows, words=0), Bullets(list(self._notes()))]
        if warnings and self.warnings:
            blocks += [Heading("Warnings"), Bullets(self.warnings)]
        return Summary.of(blocks)

    def _cells(self, row: WhatIfRow, blends: Iterator[list[str]]) -> list[str]:
        cells = [*(f"{value:z.6g}" for value in row.vary.values()), row.status.value]
        if row.blend is None:
            return cells
        cells += next(blends) + [setting(value) for value in row.process.values()]
        for name, entry in row.responses.items():
            widest = max(
                other.responses[name]["sd"]
                for other in (*self.rows[:: len(self.rows) // 20 + 1], row)
                if other.blend
            )
            cells += [to_sd(entry["mean"], widest), number(entry["sd"], 3)]
            cells += [percent(entry["out_of_spec"])] if "out_of_spec" in entry else []
        cells += [] if row.cost is None else [number(row.cost)]
        cells += [number(row.objective, 3)] if row.objective_name == "desirability" else []
        if row.current:
            name = main_response(row.study)
            cells.append(f"{row.responses[name]['sd'] / row.current['responses'][name]['sd'] - 1:+z.1%}")
        return cells

    def _notes(self) -> Iterator[str]:
        yield (
            "An optimal row is proven to be the best, a feasible one is the best found, and an infeasible one"
            " is proven to have no blend."
        )
        for before, row in zip(self.rows, self.rows[1:], strict=False):
            if row.jump_at is not None:
                yield (
                    f"The recipe jumps to a different blend between {self._place(before)} and"
                    f" {self._place(row)}, near {row.jump_at:.4g}."
                )
        reachable = dict.fromkeys(reach(row.study, part) for row in self.rows for part in row.attainable)
        yield from list(reachable)[:3]
        row = next((row for row in self.rows if row.current), self.rows[0])
        if row.current:
            parts = (
                f"{row.study.label(n)} {to_sd(e['mean'], e['sd'])} with SD {number(e['sd'], 3)}"
                for n, e in row.current["responses"].items()
            )
            cost = "" if row.current["cost"] is None else f", at a cost of {number(row.current['cost'])}"
            is_same = all(
                other.current["responses"][n]["sd"] == e["sd"]
                and other.current["cost"] == row.current["cost"]
                for other in self.rows
                if other.current
                for n, e in row.current["responses"].items()
            )
            yield (
                "The" if is_same else f"At {self._place(row)}, the"
            ) + f" current recipe gives {listed(parts)}{cost}."

    @staticmethod
    def _place(row: WhatIfRow) -> str:
        return " and ".join(f"{key} = {exact(float(f'{value:.6g}'))}" for key, value in row.vary.items())
