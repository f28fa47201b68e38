"""What a recommendation takes for granted."""

from collections.abc import Mapping, Sequence

from robustmix.errors import listed
from robustmix.formatting import exact, number

MODELS_ARE_TRUE = (
    "The models are taken as true. The SD is that in production, and leaves out the error in their"
    " coefficients."
)
LIMITS_ARE_ON_PREDICTIONS = "Targets and limits hold for the predicted mean."
_WHAT_IS_NOT_CHARGED = "The SD is that in production alone."


def error_is_charged(name: str) -> str:
    return (
        f"The objective adds the squared standard error of the mean of {name} to its variance, and so prefers"
        f" recipes that the runs support. {_WHAT_IS_NOT_CHARGED}"
    )


def mean_is_discounted(name: str, errors: float, *, is_maximised: bool) -> str:
    return (
        f"The objective is the mean of {name} {'less' if is_maximised else 'plus'} {exact(errors)} of its"
        f" standard error, and so prefers recipes that the runs support. {_WHAT_IS_NOT_CHARGED}"
    )


def ramps_are_lengthened(names: Sequence[str], errors: float) -> str:
    return (
        f"In the objective, the mean of {listed(names)} must pass the best value by {exact(errors)} of its"
        f" standard error to be fully desirable. {_WHAT_IS_NOT_CHARGED}"
    )


def limits_are_sure(confidence: float, limits: Sequence[str]) -> str:
    each = "each of these holds on its own" if len(limits) > 1 else "this holds"
    return (
        f"With a chance of {exact(confidence)} or more, given the model's error, {each} for the true mean or"
        f" SD: {listed(limits)}. Single batches vary about that mean."
    )


def errors_inside(name: str, errors: float, df: int | None) -> str:
    student = "" if df is None else f" (Student's t on {df} degrees of freedom)"
    return f"So the mean of {name} is kept {errors:.3g} standard errors inside its min or max{student}."


def sd_is_held_lower(name: str, sd: float) -> str:
    return f"So the predicted SD of {name} is kept to {number(sd, 4)}."


def property_counts_zero(name: str, components: Sequence[str]) -> str:
    return f"No value of {name} is given for {listed(components, 6)}, so it is taken as 0."


def ratios_are_multiplied_out(rules: Sequence[str]) -> str:
    return (
        f"A denominator can be zero in {listed(rules)}. Such a rule holds as it does when multiplied out:"
        " a/b <= 2 means a <= 2*b, so a blend with no b can have no a."
    )


def chance_counts_error(name: str) -> str:
    return f"That chance counts the standard error of the mean of {name} too. Cpk does not."


def mean_is_not_negative(name: str) -> str:
    return f"The mean of {name} is kept at zero or above, since no run is negative."


def noise_has_no_effect(name: str) -> str:
    return f"{name} is in no model, so it is taken to have no effect."


def noise_in_production(
    name: str,
    *,
    shape: str | None,
    mean: float,
    sd: float,
    support: tuple[float, float],
    count: int,
    unit: str | None,
) -> str:
    """`shape` is None where the study gives the two moments alone. `count` is that of its listed values."""
    suffix = f" {unit}" if unit else ""
    moments = f"mean {mean:z.5g}{suffix} and SD {sd:.4g}"
    low, high = (f"{end:z.5g}" for end in support)
    phrases = {
        None: f"random, with {moments}",
        "normal": f"normal, with {moments}",
        "uniform": f"uniform from {low} to {high}{suffix}",
        "triangular": f"triangular from {low} to {high}, with {moments}",
        "discrete": f"one of {count} values from {low} to {high}, with {moments}",
        "empirical": f"like the {count} measurements, with {moments}",
    }
    phrase = phrases[shape] if sd else f"held at {low}{suffix}"
    return f"In production, {name} is {phrase}."


def noise_is_correlated(name: str, other: str, correlation: float) -> str:
    return f"{name} and {other} have correlation {exact(correlation)}."


def noise_is_independent(*, but_for_correlations: bool) -> str:
    otherwise = "otherwise " if but_for_correlations else ""
    return f"The noise variables are {otherwise}independent of one another."


def setting_strays(name: str, sd: float) -> str:
    return f"{name} strays from its setting with a normal error of SD {exact(sd)}."


def dosing_errors(sds: Mapping[str, float]) -> str:
    errors = listed(f"{name} {number(sd, 3)}" for name, sd in sds.items())
    return (
        f"Components are dosed with independent normal errors (SD: {errors}) whatever their amount, even"
        " none, and the batch is then taken as the whole."
    )


def blocks_are_averaged(name: str) -> str:
    return f"Predictions average over the blocks of {name}, and leave out the differences between them."


def batches_are_new(blocks: Sequence[str]) -> str:
    return (
        f"In production, each {' and each '.join(blocks)} draws a new normal effect, from the same"
        f" distribution for every blend. The SD is that of one result from a new {' and '.join(blocks)}."
    )


def batch_effects_are_scaled(name: str, link_notation: str, cut: float | None) -> str:
    """`cut` is the number of SDs beyond which effects are left out, if any are."""
    text = f"For {name}, a batch's effect is on {link_notation}, so its size in {name} depends on the mean."
    return text if cut is None else f"{text} Effects beyond {exact(cut)} SDs are taken not to occur."


def binomial_trials(name: str, trials: float) -> str:
    return f"{name} is a proportion of {exact(trials)} trials. `future_trials` changes that."


def capability_is_normal(name: str) -> str:
    return f"The chance out of specification and Cpk take {name} to be normally distributed."


def margin_in_steps(rule: str) -> str:
    return f"In whole steps, the rule was {rule}. `tolerance` sets that margin."
