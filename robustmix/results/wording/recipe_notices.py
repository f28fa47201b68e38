"""Notices on a recommendation, a sweep and a bootstrap."""

from collections.abc import Iterable, Mapping, Sequence

from robustmix.errors import listed
from robustmix.formatting import exact, number, percent
from robustmix.results.notice import Notice, NoticeCode, notice
from robustmix.results.wording.reasons import Obstacle, Stage


def region_undefined(name: str, why: str) -> Notice:
    return notice(
        NoticeCode.REGION_UNDEFINED,
        f"Part of the region was left out of the search. For {name} there, {why}.",
    )


def response_assumed(name: str) -> Notice:
    return notice(
        NoticeCode.RESPONSE_ASSUMED,
        f'The objective is about {name}. To choose another response, set response = "..." under [optimize].',
    )


def target_unused(name: str, objective: str) -> Notice:
    return notice(
        NoticeCode.TARGET_UNUSED, f"The objective is {objective}, so the target of {name} is not used."
    )


def no_target(name: str) -> Notice:
    return notice(
        NoticeCode.NO_TARGET,
        f"{name} has no target, so this is the least variance at any mean. Set `target` to hold the mean.",
    )


def noise_extrapolates(name: str, low: float, high: float, share: float) -> Notice:
    return notice(
        NoticeCode.NOISE_EXTRAPOLATES,
        f"In production, {name} is outside what the experiment covered ({exact(low)} to {exact(high)})"
        f" {percent(share)} of the time. There, its effect is an extrapolation.",
    )


def noise_assumed_uniform(name: str) -> Notice:
    return notice(
        NoticeCode.NOISE_ASSUMED_UNIFORM,
        f"The study gives no distribution for {name}, so it is assumed uniform. The recipe depends on that:"
        " set `distribution`.",
    )


def noise_assumed_normal(name: str) -> Notice:
    return notice(
        NoticeCode.NOISE_ASSUMED_NORMAL,
        f"The model needs more of {name} than its mean and SD, so it is assumed normal. Set `distribution`"
        " if it is not.",
    )


def weak_dispersion_evidence(name: str, chance_constant: float) -> Notice:
    return notice(
        NoticeCode.WEAK_DISPERSION_EVIDENCE,
        f"The runs do not show clearly that the spread of {name} depends on the blend (chance that it does"
        f" not: {chance_constant:.0%}). As far as they can tell, all blends with this mean may tie. This"
        " one is the best bet.",
    )


def skewed_specification(name: str, family: str) -> Notice:
    return notice(
        NoticeCode.SKEWED_SPECIFICATION,
        f"{name} is {family}, and so skewed, but its chance out of specification assumes a normal"
        " distribution. Take it as rough.",
    )


def delta_method() -> Notice:
    return notice(
        NoticeCode.DELTA_METHOD,
        "The moments are the delta method's first-order approximations, as the study asks.",
    )


def bounds_tightened(ranges: Mapping[str, Sequence[float]]) -> Notice:
    return notice(
        NoticeCode.BOUNDS_TIGHTENED,
        f"The other rules tighten some bounds. The ranges in effect are: {range_list(ranges)}.",
    )


def range_list(ranges: Mapping[str, Sequence[float]]) -> str:
    """As in "resin 30 to 90, wax 0 to 40"."""
    return listed(f"{name} {low:.6g} to {high:.6g}" for name, (low, high) in ranges.items())


def steps_miss_target(rule: str, miss: float) -> Notice:
    return notice(
        NoticeCode.STEPS_MISS_TARGET,
        f"Within the other rules and targets, no recipe in whole steps was found closer than"
        f" {number(miss, 3)} to {rule}. A finer step would come closer.",
    )


def steps_miss_too() -> Notice:
    return notice(
        NoticeCode.STEPS_MISS_TOO,
        "No blend meets the rules even without steps, which the attainable ranges leave out. In whole steps,"
        " a miss of a tenth of the SD was allowed at each target, and is not enough. A `tolerance` can allow"
        " more.",
    )


def outside_range(name: str, value: float, low: float, high: float) -> str:
    """A reason for `recipe_extrapolates`."""
    return f"{name} is {number(value)}, and was tried from {low:z.6g} to {high:z.6g}"


def untried_level(level: str) -> str:
    """A reason for `recipe_extrapolates`."""
    return f"{level} was never tried"


def outside_hull() -> str:
    """A reason for `recipe_extrapolates`."""
    return "the blend is not a mix of the blends that were tried"


def recipe_extrapolates(reasons: Iterable[str]) -> Notice:
    return notice(
        NoticeCode.RECIPE_EXTRAPOLATES,
        f"The recipe lies outside what the experiment covered: {'; '.join(reasons)}. It is an"
        " extrapolation, so confirm it with new runs.",
    )


def pairs_untried(pairs: Iterable[tuple[str, str]]) -> Notice:
    mixed = listed(f"{first} with {second}" for first, second in pairs)
    return notice(
        NoticeCode.PAIRS_UNTRIED,
        f"The recipe mixes {mixed}, which no run did. The experiment cannot show how they interact, so"
        " confirm the recipe with new runs.",
    )


def tied_recipes(tie_break: str) -> Notice:
    return notice(
        NoticeCode.TIED_RECIPES,
        f"Several recipes tie: they are equally good by the objective. This one is {tie_break}.",
    )


def optimum_not_proven(obstacle: Obstacle, solver_message: str) -> Notice:
    why = _why(obstacle, solver_message)
    return notice(
        NoticeCode.OPTIMUM_NOT_PROVEN,
        f"This is the best recipe found, but it is not proven to be the best: {why}.",
    )


def current_not_compared() -> Notice:
    return notice(
        NoticeCode.CURRENT_NOT_COMPARED,
        "The model has no finite prediction at the current recipe, so it is not compared.",
    )


def infeasibility_not_proven(obstacle: Obstacle, solver_message: str) -> Notice:
    return notice(
        NoticeCode.INFEASIBILITY_NOT_PROVEN,
        f"No recipe was found, but it is not proven that there is none: {_why(obstacle, solver_message)}.",
    )


def conflict_not_smallest() -> Notice:
    return notice(
        NoticeCode.CONFLICT_NOT_SMALLEST,
        "The search for the conflict was cut short, so fewer rules than those listed may conflict.",
    )


def out_of_time(time_limit: float, stages: Iterable[Stage]) -> Notice:
    return notice(
        NoticeCode.OUT_OF_TIME,
        f"The time limit of {exact(time_limit)} s cut short {listed(stages)}, so something may be missing"
        " there. Raise `time_limit` for the whole of it.",
    )


def sweep_point(values: Mapping[str, float]) -> str:
    """As in "volume.target = 500 and folke.max = 0.2"."""
    return " and ".join(f"{key} = {exact(float(f'{value:.6g}'))}" for key, value in values.items())


def at_sweep_points(original: Notice, points: Iterable[Mapping[str, float]]) -> Notice:
    """A notice that only some rows of a sweep have. It keeps its code."""
    return original.replace(text=f"At {listed(map(sweep_point, points), 3)}: {original.text}")


def more_in_rows(count: int) -> Notice:
    return notice(NoticeCode.MORE_IN_ROWS, f"{count} more warnings are in the rows' own `warnings`.")


def resamples_failed(count: int, resamples: int, why: str) -> Notice:
    return notice(
        NoticeCode.RESAMPLES_FAILED,
        f"{count} of {resamples} resamples failed, and are left out of the intervals: {why}.",
    )


def rarely_reachable(share: float) -> Notice:
    return notice(
        NoticeCode.RARELY_REACHABLE,
        f"The targets and limits could be met in only {share:.0%} of the resamples. They may be out of"
        " reach.",
    )


def no_intervals() -> Notice:
    return notice(NoticeCode.NO_INTERVALS, "Too few resamples succeeded to give intervals.")


def _why(obstacle: Obstacle, solver_message: str) -> str:
    return f"{obstacle} ({solver_message})" if solver_message else obstacle
