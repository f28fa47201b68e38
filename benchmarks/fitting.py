"""A fit for the benchmarks that score thousands of recipes, and read no verdict on the evidence."""

from dataclasses import replace
from typing import Any

import robustmix as rm
from robustmix.model.evidence import unchecked


def fit_unchecked(study: dict[str, Any], data: Any) -> rm.Model:
    """`rm.fit`, without the refits of left-out runs. They cost twenty fits, and change no recipe."""
    model = rm.fit(study, data)
    fitted = {name: replace(each, evidence=unchecked(0, "no_data")) for name, each in model.fitted.items()}
    return replace(model, fitted=fitted)
