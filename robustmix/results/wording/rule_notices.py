"""Notices on ratios, properties and `confidence`."""

from robustmix.formatting import exact, percent
from robustmix.results.notice import Notice, NoticeCode, notice


def ratio_undefined(rule: str) -> Notice:
    return notice(
        NoticeCode.RATIO_UNDEFINED,
        f"At this recipe, {rule} divides by zero, and holds only as it does when multiplied out. If that is"
        " not meant, give the denominator a `min`.",
    )


def property_target_in_steps(name: str) -> Notice:
    return notice(
        NoticeCode.PROPERTY_TARGET_IN_STEPS,
        f"The target of {name} is held exactly, which few blends in whole steps can do. Give it a"
        " `tolerance`, and a better recipe may be allowed.",
    )


def rule_out_of_scale(rule: str, total: float) -> Notice:
    return notice(
        NoticeCode.RULE_OUT_OF_SCALE,
        f"No blend reaches the limit in {rule}, whatever its bounds. Check the rule's units: here the amounts"
        f" of a blend add up to {exact(total)}.",
    )


def spec_is_no_limit(name: str, out_of_spec: float) -> Notice:
    return notice(
        NoticeCode.SPEC_IS_NO_LIMIT,
        f"At this recipe, {name} is out of specification {percent(out_of_spec)} of the time. Neither `spec`"
        f" nor `in_spec` limits the search. Give {name} a `min` or a `max` well inside its specification, or"
        " use --objective out_of_spec.",
    )


def confidence_unused(is_estimated: bool) -> Notice:
    why = (
        "It applies to a fitted response's min, max, max_sd and tolerance, and the study has none. An exact"
        " target cannot hold with a chance: give it a `tolerance`."
        if is_estimated
        else "The coefficients are given, so the models have no error to allow for."
    )
    return notice(NoticeCode.CONFIDENCE_UNUSED, f"`confidence` changes nothing. {why}")


def confidence_after_selection(name: str) -> Notice:
    return notice(
        NoticeCode.CONFIDENCE_AFTER_SELECTION,
        f"The standard error of {name} takes its selected terms as the true ones, so its limits hold less"
        ' often than `confidence` says. Under method = "auto", the doubt about the terms is counted.',
    )


def confidence_out_of_reach(limit: str, confidence: float) -> Notice:
    return notice(
        NoticeCode.CONFIDENCE_OUT_OF_REACH,
        f"The nearest blend meets {limit} as predicted, but not with a chance of {exact(confidence)}. Ease"
        " the limit, lower `confidence`, or add runs with `robustmix design --augment`.",
    )
