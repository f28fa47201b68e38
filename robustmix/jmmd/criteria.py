"""The criteria that rank models, and the settings of a stepwise selection."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from robustmix.arrays import Array
from robustmix.jmmd.families import parabola_arc


def _printed_arc(t: Array) -> Array:
    """The arc length with a sum where a product belongs, as behind the paper's printed numbers."""
    return (np.arcsinh(2 * t) + 2 * t + np.sqrt(1 + 4 * t * t)) / 4


@dataclass(frozen=True)
class Conventions:
    """Where the paper's text and its printed numbers part ways. The defaults are the text's."""

    weighted_r2: bool = False  # R̃²m is weighted by 1/φ, and is about zero in a model with no constant
    arc: Callable[[Array], Array] = parabola_arc  # the distance in R̃²d
    unit_free: bool = True  # arc lengths are measured on responses divided by their mean
    leverage_weights: bool = True  # the gamma model has prior weights (1 - h)/2
    divide_by_previous: bool = False  # its response is d* over the previous φ, which starts at 1
    divide_initial_f: bool = True  # the initial F is divided by its degrees of freedom
    converge: bool = True  # the chosen terms are fitted to convergence


CONVENTIONS = {
    "stepwise": Conventions(),
    "published": Conventions(
        weighted_r2=True,
        arc=_printed_arc,
        unit_free=False,
        leverage_weights=False,
        divide_by_previous=True,
        divide_initial_f=False,
        converge=False,
    ),
}


@dataclass(frozen=True)
class StepwiseOptions:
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


def penalised_r2(criterion: str, misfit: float, total: float, runs: int, size: int) -> float:
    """R̃² with λ = 1, √n or log n. It is -inf where the penalty leaves no degrees of freedom."""
    weight = {"r2": 1.0, "r2_sqrt_n": math.sqrt(runs), "r2_log_n": math.log(runs)}[criterion]
    free = runs - weight * size
    return 1 - (misfit / free) / (total / (runs - 1)) if free > 1e-9 and total > 0 else -math.inf


def small_sample_penalty(runs: int, size: float) -> float:
    """The penalty of EAIC and AICc."""
    return 2 * size * runs / (runs - size - 1) if runs > size + 1 else math.inf
