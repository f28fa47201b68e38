"""What any method of selection returns."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from robustmix.jmmd.joint import JointFit
from robustmix.jmmd.shrinkage import Shrunk

Side: TypeAlias = Literal["mean", "dispersion"]


@dataclass(frozen=True, slots=True)
class Step:
    """A row of the table of steps. `terms` is the model tried, or the one term added."""

    iteration: int
    model: Side
    action: Literal["initial_test", "start", "add"]
    terms: tuple[int, ...]
    criterion: float | None = None
    r_squared: float | None = None
    deviance: float | None = None
    statistic: float | None = None
    p_value: float | None = None
    accepted: bool = True


@dataclass(frozen=True)
class Averaging:
    """What `auto` learned: each shortlisted column's chance of being active, among so many `candidates`;
    the degrees of freedom that the mean uses; and the dispersion, with the number it would use unshrunk.
    """

    active: dict[int, float]
    candidates: int
    mean_df: float
    shrunk: Shrunk | None
    dispersion_df: int


@dataclass(frozen=True)
class Selected:
    """The chosen columns and their fit. `abandoned` dispersion columns were chosen but had no finite fit."""

    mean: tuple[int, ...]
    dispersion: tuple[int, ...]
    fit: JointFit
    steps: tuple[Step, ...] = ()
    iteration: int | None = None
    abandoned: tuple[int, ...] = ()
    single_pass: bool = False
    averaging: Averaging | None = None
