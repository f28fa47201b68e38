"""The criteria that rank models (the paper's section 3.2), and the options of a stepwise selection."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from robustmix.arrays import Array
from robustmix.jmmd.families import parabola_arc_length


def _printed_arc_length(t: Array) -> Array:
    """The arc length with a sum where a product belongs, as behind the paper's printed numbers."""
    return (np.arcsinh(2 * t) + 2 * t + np.sqrt(1 + 4 * t * t)) / 4


@dataclass(frozen=True)
class Conventions:
    """Where the paper's text and its printed numbers part ways. The defaults are the text's."""

    weighted_r2: bool = False  # R̃²m is weighted by 1/φ, and is about zero in a model with no constant
    arc_length: Callable[[Array], Array] = parabola_arc_length  # the distance in R̃²d
    unit_free: bool = True  # arc lengths are measured on responses divided by their mean
    leverage_weights: bool = True  # the gamma model has prior weights (1 − h)/2
    divide_by_previous: bool = False  # its response is d* over the previous φ, which starts at 1
    divide_initial_f: bool = True  # the initial F is divided by its degrees of freedom
    converge: bool = True  # the chosen terms are fitted to convergence


CONVENTIONS = {
    "stepwise": Conventions(),
    "published": Conventions(
        weighted_r2=True,
        arc_length=_printed_arc_length,
        unit_free=False,
        leverage_weights=False,
        divide_by_previous=True,
        divide_initial_f=False,
        converge=False,
    ),
}


@dataclass(frozen=True)
class StepwiseOptions:
    """How a stepwise selection ranks, tests and fits.

    Attributes
    ----------
    conventions
        Those of the paper's text, or of its printed numbers.
    mean_criterion
        "r2", "r2_sqrt_n", "r2_log_n" or "eaic".
    dispersion_criterion
        One of those R̃², or "aicc".
    alpha
        The level of every test.
    initial_test
        Whether the linear blending terms must differ significantly to replace the constant.
    reml
        Whether the final fit is by restricted maximum likelihood.
    """

    conventions: Conventions = CONVENTIONS["stepwise"]
    mean_criterion: str = "r2_sqrt_n"
    dispersion_criterion: str = "r2"
    alpha: float = 0.1
    initial_test: bool = True
    reml: bool = True


def is_r2(criterion: str) -> bool:
    """Whether higher is better. For the information criteria, lower is."""
    return criterion.startswith("r2")


def improves(criterion: str, new: float, old: float) -> bool:
    """Whether `new` is better than `old` by more than rounding."""
    gain = new - old if is_r2(criterion) else old - new
    return gain > 1e-9


def penalised_r2(criterion: str, distance: float, null_distance: float, runs: int, size: int) -> float:
    """R̃² = 1 − [distance/(n − λp)] / [null_distance/(n − 1)], the paper's equations 3.5 and 3.6.

    n is `runs`, p is `size`, and the criterion sets λ to 1, √n or log n. The distances are from the data to
    the fit and to the null model. R̃² is −∞ where the penalty leaves no degrees of freedom.
    """
    df_per_term = {"r2": 1.0, "r2_sqrt_n": math.sqrt(runs), "r2_log_n": math.log(runs)}[criterion]
    penalised_df = runs - df_per_term * size
    if penalised_df > 1e-9 and null_distance > 0:
        return 1 - (distance / penalised_df) / (null_distance / (runs - 1))
    return -math.inf


def small_sample_penalty(runs: int, size: float) -> float:
    """2κn/(n − κ − 1) for n `runs` and κ = `size` parameters, the penalty of EAIC and of AICc."""
    if runs <= size + 1:
        return math.inf
    return 2 * size * runs / (runs - size - 1)
