"""What a study's objective is about, and what it makes of each target and standard error."""

from robustmix.model.model import Model
from robustmix.study.study import Study

EXTREME_MEANS = ("max_mean", "min_mean")
EXTREME_PROPERTIES = ("max_property", "min_property")
SPREAD_OBJECTIVES = ("variance", "loss", "out_of_spec")


def main_response(study: Study) -> str:
    """The response that the objective is about: the one named, or else the first that suits it."""
    if study.optimize.response:
        return study.optimize.response
    objective = study.optimize.objective
    for name, response in study.response.items():
        if objective == "out_of_spec":
            suits = response.spec is not None
        elif objective in EXTREME_MEANS:
            suits = response.target is None
        else:
            suits = response.target is not None
        if suits:
            return name
    return next(iter(study.response))


def main_property(study: Study) -> str:
    """The property that the objective is about: the one named, or the only one."""
    name = study.optimize.property or (next(iter(study.property)) if len(study.property) == 1 else None)
    if name is None:
        fix = (
            'Name it with property = "..." under [optimize].' if study.property else "Add a [property.NAME]."
        )
        raise study.error("optimize.objective", f"{study.optimize.objective} needs one property. {fix}")
    return name


def holds_target(study: Study, name: str) -> bool:
    """Whether the target is a constraint. Otherwise the objective has its own use for it, or none."""
    objective = study.optimize.objective
    response = study.response[name]
    if objective == "desirability":
        return not (response.desirability and response.desirability.goal == "target")
    return not (objective in ("loss", *EXTREME_MEANS) and name == main_response(study))


def is_charged(model: Model, study: Study, name: str) -> bool:
    """Whether the study counts the error of a response's mean. By default, only a posterior's counts."""
    if study.optimize.uncertainty is None:
        return model.fitted[name].doubt is not None
    return study.optimize.uncertainty == "charge" and model.mean_error(name) is not None
