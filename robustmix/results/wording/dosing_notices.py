"""Notices on moments that dosing error puts in doubt. A `place` is such as "row 3" or "this recipe"."""

from collections.abc import Iterable

from robustmix.errors import listed
from robustmix.formatting import number
from robustmix.results.notice import Notice, NoticeCode, notice


def dosing_approximation(
    name: str, place: str, mean: float, sd: float, simulated_mean: float, simulated_sd: float
) -> Notice:
    return notice(
        NoticeCode.DOSING_APPROXIMATION,
        f"{name}: at {place} the dosing error is too large for the formula, which gives {_figures(mean, sd)}."
        f" Simulating the weighing gives {_figures(simulated_mean, simulated_sd)}. Rely on the simulation, or"
        " dose more precisely, for instance from a diluted premix.",
    )


def dosing_tails(name: str, place: str, mean: float, sd: float) -> Notice:
    return notice(
        NoticeCode.DOSING_TAILS,
        f"{name}: at {place} the formula gives {_figures(mean, sd)}, but a simulation of the weighing settles"
        " on no figure: the model has no bound under rare, large dosing errors. Do not rely on the SD. Dose"
        " more precisely, or try another link.",
    )


def dosing_below_zero(
    name: str,
    place: str,
    components: Iterable[str],
    mean: float,
    sd: float,
    simulated_mean: float,
    simulated_sd: float,
) -> Notice:
    return notice(
        NoticeCode.DOSING_BELOW_ZERO,
        f"{name}: at {place} the amount of {listed(components)} is under 3 SDs of its dosing error, so"
        f" {_figures(mean, sd)} count batches with less than none. With no negative amounts, and no error in"
        f" what is left out, a simulation gives {_figures(simulated_mean, simulated_sd)}. Raise the `min`,"
        " dose from a diluted premix, or remove the `sd` of a component that is left out.",
    )


def _figures(mean: float, sd: float) -> str:
    return f"a mean of {number(mean, 5)} and an SD of {number(sd)}"
