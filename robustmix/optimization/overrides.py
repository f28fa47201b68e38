"""A caller's own target, objective and time limit, in place of the study's."""

from collections.abc import Mapping
from typing import Any

from robustmix.errors import InputError, suggest
from robustmix.optimization.formulation import main_response
from robustmix.study.study import Study
from robustmix.values import is_number


def overridden(study: Study, target: Any, objective: str | None, time_limit: float | None) -> Study:
    """The study with a caller's own target, objective and time limit."""
    settings = {("optimize", "objective"): objective, ("optimize", "time_limit"): time_limit}
    if any(value is not None for value in settings.values()):
        study = study.changed({key: value for key, value in settings.items() if value is not None})
    if target is None:
        return study
    targets = target if isinstance(target, Mapping) else {targeted_response(study): target}
    for name, value in targets.items():
        if name not in study.response:
            raise InputError(f"target: '{name}' is not a response. {suggest(str(name), study.response)}")
        if not is_number(value):
            raise InputError(f"target: {value!r} is not a finite number. For several targets, use whatif.")
    return study.changed({("response", name, "target"): float(value) for name, value in targets.items()})


def targeted_response(study: Study) -> str:
    """The response that a bare target is for."""
    main, having = main_response(study), [name for name, r in study.response.items() if r.target is not None]
    return (
        main
        if main in having or not having or study.optimize.objective in ("variance", "loss")
        else having[0]
    )
