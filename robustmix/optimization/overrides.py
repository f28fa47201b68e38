"""A caller's own target and options, in place of the study's."""

from collections.abc import Mapping
from typing import Any

from robustmix.errors import InputError, suggest
from robustmix.optimization.aims import main_response
from robustmix.study.study import Study
from robustmix.values import is_number


def overridden(
    study: Study, target: Any, objective: str | None, time_limit: float | None, **others: Any
) -> Study:
    """The study with a caller's own target and keys of [optimize]. None leaves one as it is.

    `target` is a number, or a mapping from responses to numbers.
    """
    options = {"objective": objective, "time_limit": time_limit, **others}
    changes: dict[tuple[str, ...], Any] = {
        ("optimize", key): value for key, value in options.items() if value is not None
    }
    if changes:
        # First, because the objective decides which response a bare target is for.
        study = study.changed(changes)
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
    main = main_response(study)
    with_target = [name for name, response in study.response.items() if response.target is not None]
    if main in with_target or not with_target or study.optimize.objective in ("variance", "loss"):
        return main
    return with_target[0]
