"""What the variables of a rewritten model stand for."""

from collections.abc import Iterable, Mapping

from robustmix.errors import listed
from robustmix.formatting import exact


def slack_description(component: str) -> str:
    return f"Slack-variable form: the proportion of {component} is 1 less the others."


def pseudo_description(lower_bounds: Mapping[str, float], scale: float) -> str:
    bounds = ", ".join(f"{name} {exact(low)}" for name, low in lower_bounds.items())
    return (
        f"Pseudo-component form: each component stands for (proportion - lower bound)/{exact(scale)}. The"
        f" lower bounds are {bounds}."
    )


def correction_description(responses: Iterable[str]) -> str:
    return (
        f"The smooth correction to the mean of {listed(responses)} is added unchanged: it stays a function of"
        " the original proportions."
    )
