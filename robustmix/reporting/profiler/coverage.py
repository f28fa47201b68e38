"""What the experiment covered, for coverage.js. The criteria are those of `model/coverage.py`."""

from dataclasses import replace
from typing import Any

from robustmix.model import coverage
from robustmix.model.model import Model
from robustmix.moments.distributions import Distribution

_MOST_HULL_NUMBERS = 30_000  # in the blends that were tried. These take 320 kB of the page
_HALVINGS = 40


def coverage_data(model: Model) -> dict[str, Any]:
    """The ranges of the runs, the hull of their blends if it is not too large, and the pairs never mixed."""
    layout = model.layout
    tried = list(zip(*coverage.tried_ranges(model), strict=True))
    covered = list(zip(*coverage.covered_ranges(model), strict=True))
    ranges = []
    for index in layout.of_kind("component", "process"):
        slot = layout.slots[index]
        label = model.study.label(slot.name)
        low, high = (slot.natural(float(end)) for end in tried[index])
        # A level's slot is also beyond its range at 0, if every run had that level. That says nothing more.
        if slot.level is None:
            text = f"{label} was tried from {low:z.6g} to {high:z.6g}"
            ranges.append({"slot": index, "ends": covered[index], "needs": slot.component, "text": text})
        elif high < 1:
            text = f"{label} {slot.level} was never tried"
            ranges.append({"slot": index, "ends": (-1, 0.5), "needs": slot.component, "text": text})
    if model.runs is None:
        return {"ranges": ranges, "pairs": []}

    pairs, substantial = coverage.pairs_never_mixed(model)
    data: dict[str, Any] = {"ranges": ranges, "pairs": pairs, "substantial": substantial}
    hull = coverage.ScaledHull.of(model)
    if hull.blends.size <= _MOST_HULL_NUMBERS:
        data["hull"] = {
            "low": hull.low,
            "span": hull.span,
            "blends": hull.blends.ravel(),
            "sumWeight": coverage.SUM_WEIGHT,
            "slack": coverage.SLACK,
        }
    return data


def widest_covered_sd(model: Model, name: str, distribution: Distribution, most: float) -> float:
    """The SD, up to `most`, beyond which the noise leaves the runs' range often enough for a notice."""
    (index,) = model.layout.by_name[name]
    low, high = (
        model.layout.slots[index].natural(float(ends[index])) for ends in coverage.tried_ranges(model)
    )

    def is_covered(sd: float) -> bool:
        return replace(distribution, sd=sd).share_outside(low, high) <= coverage.NOISE_OUTSIDE

    if is_covered(most):
        return most
    # Bisection, since the share is a step function of the SD for a discrete variable.
    covered = 0.0
    beyond = most
    for _ in range(_HALVINGS):
        middle = (covered + beyond) / 2
        covered, beyond = (middle, beyond) if is_covered(middle) else (covered, middle)
    return covered
