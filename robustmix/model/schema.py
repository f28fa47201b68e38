"""What a model file may hold.

It is kept apart from the records in `results`: those may gain a field in any release, while this changes
only with the format's version.
"""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from robustmix.study.sections import Number


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False, extra="forbid", defer_build=True)


class StoredStep(_Stored):
    iteration: int
    model: Literal["mean", "dispersion"]
    action: Literal["initial_test", "start", "add"]
    term: str | None
    terms: list[str]
    criterion: float | None
    r_squared: float | None
    deviance: float | None
    statistic: float | None
    p_value: float | None
    accepted: bool


class StoredShrinkage(_Stored):
    candidates: int
    mean_effective_df: float
    inclusion: dict[str, float]
    shrinkage: float | None
    dispersion_effective_df: float | None
    prior_sd: dict[str, float] | None
    probability_constant: float | None


class StoredSelection(_Stored):
    method: str
    mean_criterion: str | None
    dispersion_criterion: str | None
    iteration: int | None
    steps: list[StoredStep]
    shrinkage: StoredShrinkage | None


class StoredEquation(_Stored):
    coefficients: Annotated[dict[str, float], Field(min_length=1)]
    covariance: list[list[float]] | None
    df: Annotated[int, Field(ge=1, le=10**9)] | None


class StoredResponse(_Stored):
    mean: StoredEquation
    dispersion: StoredEquation
    selection: StoredSelection | None
    exact: bool


class StoredData(_Stored):
    rows: Annotated[list[Annotated[int, Field(ge=1, le=10**9)]], Field(min_length=1)]
    columns: dict[str, list[Number | str | None]]
    sha256: str | None


class StoredFile(_Stored):
    format: str
    format_version: int
    robustmix_version: str
    study: dict[str, Any]
    responses: dict[str, StoredResponse]
    warnings: list[str]
    data: StoredData | None
