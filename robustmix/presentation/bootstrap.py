"""How sure a recommendation is, in words."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from robustmix.errors import listed
from robustmix.formatting import fixed, number, percent, to_sd
from robustmix.optimization.aims import main_response
from robustmix.optimization.recommendation import Recommendation
from robustmix.presentation.elements import Bullets
from robustmix.presentation.recipes import unit_of
from robustmix.results.notice import NoticeCode
from robustmix.results.recipes import Bootstrap

_OFTEN = 0.3  # the share of the resamples from which a term is named
_MOST_TERMS = 6
# Either adds about a fifth to the expected squared loss.
_NEARLY_AS_STEADY = 0.1  # more SD, as a share
_NEARLY_ON_TARGET = 0.45  # SDs
_SAME_AMOUNT = 0.005  # of the total: a smaller difference is hardly seen in a printed range


class Wording(NamedTuple):
    """What the bootstrap's figures mean, which depends on whether it refitted the model or drew from it."""

    samples: str
    blends: str  # opens the sentence on the blend's intervals
    footnote: str  # to those intervals, in the page
    optima: str  # their name on a map


_REFITTED = Wording(
    "resamples",
    "A repeat of the experiment would recommend, 9 times in 10",
    "Where a repeat of the experiment would put the amount.",
    "resampled optima",
)
_DRAWN = Wording(
    "draws from the posterior",
    "With a chance of 9 in 10 for each amount, the truly best blend has",
    "Where the amount may lie in the truly best blend.",
    "plausible optima",
)
_MIXED = Wording(
    "resamples",
    "In 9 resamples of 10, the best blend has",
    "Where the resamples put the amount.",
    "resampled optima",
)


def wording(result: Recommendation) -> Wording:
    are_drawn = [_is_drawn(result, name) for name in result.study.response]
    if not any(are_drawn):
        return _REFITTED
    has_exact_fit = any(notice.code == NoticeCode.EXACT_FIT for notice in result.notices)  # that is refitted
    return _DRAWN if all(are_drawn) and not has_exact_fit else _MIXED


def _is_drawn(result: Recommendation, name: str) -> bool:
    return result.study.selection.method == "auto" and result.study.response[name].mean is None


def interval_text(ends: Sequence[float], sd: float) -> str:
    """An interval for a response's mean or SD, to the digits that the SD deserves."""
    return " to ".join(to_sd(end, sd) for end in ends)


def amount_range(ends: Sequence[float], between: str = " to ") -> str:
    """A range of amounts, to the digits that its width deserves."""
    low, high = ends
    size = max(high - low, high / 30)
    decimals = max(1 - math.floor(math.log10(size)), 0) if size else 0
    return f"{fixed(low, decimals)}{between}{fixed(high, decimals)}"


def outside_its_ranges(result: Recommendation) -> str:
    """Why the recipe has an amount that the truly best blend is unlikely to have. Empty if it has none."""
    if not result.blend or not result.blend_intervals or wording(result) is not _DRAWN:
        return ""
    slack = _SAME_AMOUNT * result.study.mixture.total
    names = [
        result.study.label(name)
        for name, (low, high) in result.blend_intervals.items()
        if not low - slack <= result.blend[name] <= high + slack
    ]
    if not names:
        return ""
    return (
        f"The recipe is outside that range for {listed(names)}. It is the best bet on these runs: a better"
        " blend may well lie elsewhere, but they cannot say which."
    )


def closeness(result: Recommendation) -> str:
    """Whether the blends behind those ranges are nearly as good as the recipe. Empty if that is not known."""
    bootstrap = result.bootstrap
    if bootstrap is None or bootstrap.sd_ratio is None or bootstrap.mean_shift is None:
        return ""
    name = main_response(result.study)
    sd = result.responses[name].sd
    excess = max(bootstrap.sd_ratio - 1, 0.0)
    is_near = excess <= _NEARLY_AS_STEADY and bootstrap.mean_shift <= _NEARLY_ON_TARGET * sd
    opening = "Those blends are nearly as good as the recipe" if is_near else "Those blends do differ from it"
    return (
        f"{opening}: in the fitted model, 9 in 10 have an SD at most {math.ceil(100 * excess)}% higher, and a"
        f" mean within {number(bootstrap.mean_shift, 2)}{unit_of(result.study, name)} of its mean."
    )


def bootstrap_title(result: Recommendation, bootstrap: Bootstrap) -> str:
    counts = f"{bootstrap.resamples} {wording(result).samples}, {bootstrap.failed} failed"
    return f"How sure this is ({counts}, seed {bootstrap.seed})"


def bootstrap_findings(result: Recommendation, bootstrap: Bootstrap) -> Bullets:
    study = result.study
    words = wording(result)
    lines = []
    for name, prediction in result.responses.items():
        if prediction.mean_interval and prediction.sd_interval:
            unit = unit_of(study, name)
            lines.append(
                f"At this recipe, the true mean of {study.label(name)} is"
                f" {interval_text(prediction.mean_interval, prediction.sd)}{unit}, and its true SD"
                f" {interval_text(prediction.sd_interval, prediction.sd)}{unit} (90% intervals)."
            )
    if result.blend_intervals:
        ranges = [
            f"{study.label(name)} {amount_range(ends)}" for name, ends in result.blend_intervals.items()
        ]
        lines.append(f"{words.blends}: {listed(ranges, 50)}.")
        lines += filter(None, [closeness(result), outside_its_ranges(result)])
    if bootstrap.reachable is not None:
        succeeded = bootstrap.resamples - bootstrap.failed
        lines.append(
            f"The targets and limits could be met in {percent(bootstrap.reachable)} of {succeeded}"
            f" {words.samples}."
        )
    for name, frequencies in bootstrap.term_frequencies.items():
        was_selected = study.response[name].mean is None
        # The linear blending terms are nearly always in, so they tell the reader nothing.
        common = [
            f"{term} {share:.0%}"
            for term, share in frequencies.mean.items()
            if share >= _OFTEN and term not in study.mixture.components
        ]
        if was_selected and common:
            terms = ", ".join(common[:_MOST_TERMS])
            opening = "Terms likeliest to be in" if _is_drawn(result, name) else "Terms chosen most often for"
            lines.append(f"{opening} the mean of {study.label(name)}: {terms}.")
    return Bullets(lines)
