"""The answer to a study's question."""

from copy import deepcopy
from dataclasses import dataclass, field, fields
from typing import Any

from robustmix.display import Displayed, Summary
from robustmix.optimization.solvers.solve import Status
from robustmix.optimization.summary import summarise
from robustmix.study.study import Study


@dataclass(frozen=True, repr=False)
class Recommendation(Displayed):
    """A recipe and what stands behind it. The attributes are the keys of `optimize --json`, and `study`."""

    study: Study
    status: Status
    blend: dict[str, float] | None = None
    process: dict[str, float | str] = field(default_factory=dict)
    responses: dict[str, dict[str, Any]] = field(default_factory=dict)
    cost: float | None = None
    objective_name: str = "variance"
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    solver: str | None = None
    tie_break: str | None = None
    alternatives: list[dict[str, Any]] = field(default_factory=list)
    binding: list[dict[str, Any]] | None = None
    unrounded: dict[str, Any] | None = None
    current: dict[str, Any] | None = None
    nearest: dict[str, Any] | None = None
    attainable: list[dict[str, Any]] = field(default_factory=list)
    conflict: list[str] | None = None
    implied_bounds: dict[str, list[float]] = field(default_factory=dict)
    blend_intervals: dict[str, list[float]] | None = None
    process_intervals: dict[str, Any] | None = None
    bootstrap: dict[str, Any] | None = None
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        absent = {
            "study",
            *(
                key
                for key in ("blend_intervals", "process_intervals", "bootstrap")
                if getattr(self, key) is None
            ),
        }
        content = {
            item.name: deepcopy(getattr(self, item.name)) for item in fields(self) if item.name not in absent
        }
        return content | {"status": self.status.value}

    def summary(self, *, warnings: bool = True) -> Summary:
        """The recommendation in plain words."""
        return summarise(self, warnings=warnings)
