"""What any method of selection returns."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from robustmix.jmmd.joint import JointFit
from robustmix.jmmd.shrinkage import Shrunk

Side: TypeAlias = Literal["mean", "dispersion"]


@dataclass(frozen=True, slots=True)
class Step:
    """A row of the table of steps.

    Attributes
    ----------
    iteration
        Of the paper's Algorithm 2, from 1.
    model
        The model that the step belongs to.
    action
        The test of the linear blending terms, the model that a search starts from, or a term tried.
    terms
        The terms tested, the model started from, or the one term tried.
    criterion
        The selection criterion. Under `auto`, the share of the average that is reproduced.
    r_squared
        R̃² with λ = 1.
    deviance
        D* for the mean, and the gamma deviance for the dispersion.
    statistic
        F for the mean, and χ² for the dispersion.
    p_value
        Of that statistic.
    accepted
        Whether the terms entered the model.
    """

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
class SmoothSummary:
    """The correction's posterior mean.

    Attributes
    ----------
    bumps
        How many the equation has: none if the correction has vanished.
    sd
        Its SD over the runs.
    share
        Its variance there, as a share of the whole predictor's.
    lengths
        By the column of each input, the change that moves the metric's coordinate by 1.
    """

    bumps: int
    sd: float
    share: float
    lengths: dict[int, float]


@dataclass(frozen=True)
class Averaging:
    """What `auto` learned before it condensed the models.

    Attributes
    ----------
    inclusion_probabilities
        The posterior inclusion probability of each shortlisted mean term.
    candidates
        The number of mean terms that the shortlist was drawn from.
    mean_df
        The mean's effective degrees of freedom, the trace of its hat matrix.
    shrunk
        The dispersion's posterior, if its terms were selected.
    dispersion_df
        The degrees of freedom that the shrunk dispersion terms would use unshrunk.
    smooth
        The correction, if the mean may have one.
    """

    inclusion_probabilities: dict[int, float]
    candidates: int
    mean_df: float
    shrunk: Shrunk | None
    dispersion_df: int
    smooth: SmoothSummary | None


@dataclass(frozen=True)
class Selected:
    """The chosen terms and their fit.

    Attributes
    ----------
    mean
        The mean's terms, in the order of the fit's coefficients.
    dispersion
        The dispersion's terms, likewise.
    fit
        The estimates.
    steps
        How the terms were chosen.
    iteration
        The iteration that a stepwise search accepted.
    abandoned
        Dispersion terms that were chosen, but had no finite fit.
    single_pass
        Whether the estimates are that iteration's own, and not converged.
    averaging
        What `auto` learned, where it was the method and the mean left a residual.
    """

    mean: tuple[int, ...]
    dispersion: tuple[int, ...]
    fit: JointFit
    steps: tuple[Step, ...] = ()
    iteration: int | None = None
    abandoned: tuple[int, ...] = ()
    single_pass: bool = False
    averaging: Averaging | None = None
