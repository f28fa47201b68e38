"""Notices on a window."""

from collections.abc import Sequence

from robustmix.errors import listed
from robustmix.formatting import exact, percent
from robustmix.results.notice import Notice, NoticeCode, notice
from robustmix.results.wording.reasons import Obstacle


def no_window(at_recipe: float, asked: float, objective: str) -> Notice:
    other = "" if objective == "out_of_spec" else " Or look for a safer recipe, with --objective out_of_spec."
    return notice(
        NoticeCode.NO_WINDOW,
        f"There is no window: the recipe itself is in specification {percent(at_recipe)} of the time, with"
        f" the model's error counted, and {exact(100 * asked)}% was asked for. Ask for less with --in-spec,"
        f" or with in_spec under [optimize].{other}",
    )


def in_spec_unused() -> Notice:
    return notice(
        NoticeCode.IN_SPEC_UNUSED,
        "No response has a specification, so `in_spec` is not used. Add spec = [low, high] to one.",
    )


def window_not_proven(obstacle: Obstacle) -> Notice:
    return notice(
        NoticeCode.WINDOW_NOT_PROVEN,
        f"The search found no worse recipe in the window, but that is not proven: {obstacle}.",
    )


def window_has_no_room(rested_on: Sequence[str]) -> Notice:
    why = (
        f" The recipe rests on {listed(rested_on)}. A recipe further inside would have room."
        if rested_on
        else ""
    )
    return notice(NoticeCode.WINDOW_HAS_NO_ROOM, f"The window leaves the amounts no room to vary.{why}")


def window_extrapolates() -> Notice:
    return notice(
        NoticeCode.WINDOW_EXTRAPOLATES,
        "Part of the window is outside what the experiment covered, so its promise there is an extrapolation."
        " Confirm it with runs at the worst recipe.",
    )
