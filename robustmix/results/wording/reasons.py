"""The stages of an answer, why it has no proof, and what broke a tie.

Code decides by the member, and its value is its wording.
"""

from collections.abc import Iterable
from enum import StrEnum


class Stage(StrEnum):
    """A part of the work on an answer."""

    SEARCH = "the search for recipes"
    PROOF = "the proof"
    TIES = "the choice among tied recipes"
    BINDING = "the limits that bind"
    NEAREST = "the nearest recipe"
    CONFLICT = "the rules that conflict"
    RANGES = "the attainable ranges"
    EVIDENCE = "the test on left-out runs"
    BOOTSTRAP = "the bootstrap"
    WINDOW = "the window"
    REPORT = "the report and its slider"


class Obstacle(StrEnum):
    """What kept a solver from a proof."""

    SKIPPED = "the proof was skipped"
    TIME_LIMIT = "the time limit was reached"
    TOLERANCES = "the solver's tolerances are too coarse for this problem"
    OVERFLOW = "its numbers overflow"
    NUMERICAL_TROUBLE = "the solver stopped on numerical trouble"
    SOLVER_FAILED = "the solver failed"
    TOO_MANY_TERMS = "its moments are sums of too many terms"
    CORRECTION = (
        "the model has a smooth correction, which is beyond the prover. That is usual with real data, and"
        " more time would not change it"
    )
    TOO_LARGE = "with the model's error counted, a proof of this size would take too long"
    PROBIT = "the solver has no normal distribution function for the probit link"
    LARGE_CHANCE = "a chance of one half or more is beyond the solver"
    SURE_SD = "the doubt about an SD, which `confidence` counts, is measured at one recipe at a time"


class TieRule(StrEnum):
    """A second goal, which chooses among recipes that are equally good."""

    OTHER_QUANTITY = "the best in the other quantity of the trade-off"
    CHEAPEST = "the cheapest"
    NEAR_CURRENT = "the nearest to the current recipe"
    NEAR_CENTRE = "the nearest to the centre of the region"
    WHOLE_STEPS = "the best of them in whole steps"


def tie_break_phrase(rules: Iterable[TieRule]) -> str | None:
    """The rules in the order in which they were used. None if there was no tie."""
    return ", then ".join(rules) or None
