"""The fitted model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from robustmix.display import Displayed, Summary
from robustmix.errors import InputError, listed, suggest
from robustmix.files import PathLike
from robustmix.model import storage
from robustmix.model.diagnostics import Diagnostics, diagnose
from robustmix.model.equations import Fitted
from robustmix.model.failures import errors_at
from robustmix.model.forms import Form, pseudo_form, slack_form
from robustmix.model.prediction import Prediction, predict
from robustmix.model.summary import summarise
from robustmix.moments.expressions import Moments
from robustmix.moments.surface import Surface, Template
from robustmix.moments.variation import Variation
from robustmix.study.layout import Layout
from robustmix.study.region import Region
from robustmix.study.runs import Runs
from robustmix.study.study import Study
from robustmix.study.terms import Term

if TYPE_CHECKING:
    import pandas as pd

    from robustmix.tables.reading import TableLike


@dataclass(frozen=True, repr=False, eq=False)
class Model(Displayed):
    """The mean and dispersion models of a study's responses. `fit` makes one, and `load` reads one.

    `study` is the study with its ranges and levels filled in from the data.
    """

    study: Study
    fitted: Mapping[str, Fitted]
    runs: Runs | None
    warnings: tuple[str, ...]
    _surfaces: dict[tuple[str, frozenset[str], bool], Surface] = field(default_factory=dict, init=False)

    @classmethod
    def load(cls, path: PathLike) -> Model:
        """Read a saved model."""
        return cls(*storage.load(path))

    def save(self, path: PathLike) -> None:
        """Write the model as JSON that stands alone: it carries the study and the data."""
        storage.save(path, self.study, self.fitted, self.runs, self.warnings)

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.study, self.fitted, self.runs, self.warnings)

    @property
    def data(self) -> pd.DataFrame | None:
        """The runs that the model was fitted to."""
        import pandas as pd

        return None if self.runs is None else pd.DataFrame(self.runs.record)

    def predict(self, points: TableLike) -> Prediction:
        """Each response's mean and variance at each row, over the noise that the row leaves out."""
        return predict(self, points)

    def moments(self, response: str | None = None, *, method: Literal["exact", "delta"] = "exact") -> Moments:
        """A response's mean and variance over the noise, as sympy expressions."""
        if method not in ("exact", "delta"):
            raise InputError(f"method must be 'exact' or 'delta', not {method!r}.")
        name, layout = self.response_name(response), self.layout
        surface = self.surface(name, delta=method == "delta")
        rng = np.random.default_rng(0)
        lower = Region.of(self.study).bounds[0]
        probes = rng.uniform(-1, 1, (32, len(layout.slots)))
        probes[:, : layout.size] = lower + (1 - lower.sum()) * rng.dirichlet(np.full(layout.size, 0.5), 32)
        with errors_at(self.study, f"response.{name}"):
            surface = surface.settled(probes if self.runs is None else self.runs.coded[:200], strict=False)
            if not np.isfinite(surface(probes).variance).any():
                raise InputError(f"{surface.why_undefined(probes[0])}.")
        return Moments(name, surface, layout)

    def diagnostics(self, response: str | None = None) -> Diagnostics:
        """A response's fit statistics, tests and residuals."""
        name = self.response_name(response)
        if self.runs is None:
            raise InputError('diagnostics need data. Add data = "FILE" to the study and fit it again.')
        with errors_at(self.study, f"response.{name}"):
            return diagnose(self.study, self.layout, self.runs, name, self.fitted[name])

    def slack_form(self, component: str) -> Form:
        """The same model with one component written as the total less the others."""
        return slack_form(self, component)

    def pseudo_form(self) -> Form:
        """The same model in L-pseudo-components, which stretch the lower bounds' simplex to a whole one."""
        return pseudo_form(self)

    def to_dict(self) -> dict[str, Any]:
        responses = {}
        for name, fitted in self.fitted.items():
            response = self.study.response[name]
            checks = self.diagnostics(name).to_dict() if self.runs else {}
            responses[name] = {
                "family": response.family,
                "link": response.link_name,
                "n": checks.pop("n", 0),
                "r_squared": checks.pop("r_squared", None),
                "mean": fitted.mean.table(self.layout, tests=not fitted.exact),
                "dispersion": fitted.dispersion.table(self.layout, tests=not fitted.exact),
                "selection": fitted.selection and fitted.selection.model_dump(),
                **checks,
            }
        return {"responses": responses, "warnings": list(self.warnings)}

    def summary(self) -> Summary:
        """The statistician's tables."""
        return summarise(self)

    # What follows serves the other layers.

    @cached_property
    def layout(self) -> Layout:
        return Layout.of(self.study)

    def response_name(self, name: str | None) -> str:
        if name is None and len(self.fitted) > 1:
            raise InputError(f"the study has several responses. Name one of: {listed(self.fitted)}.")
        if name is not None and name not in self.fitted:
            raise InputError(f"'{name}' is not a response. {suggest(str(name), self.fitted)}")
        return name or next(iter(self.fitted))

    def trials(self, name: str) -> float:
        """The number of trials behind a predicted binomial proportion, and 1 for other families."""
        response = self.study.response[name]
        if response.future_trials or not isinstance(response.trials, str):
            return float(response.future_trials or response.trials or 1)
        if self.runs is None:
            raise self.study.error(
                f"response.{name}", "without data, the number of trials is unknown. Add `future_trials`."
            )
        return float(np.median(self.runs.responses[name].trials))

    def surface(self, name: str, given: frozenset[str] = frozenset(), *, delta: bool = False) -> Surface:
        """A response's moments, with the `given` noise and block variables held still."""
        if (name, given, delta) not in self._surfaces:
            mean, dispersion = self.fitted[name].mean, self.fitted[name].dispersion
            template = self.template(name, mean.terms, dispersion.terms, given, delta=delta)
            self._surfaces[name, given, delta] = template.bind(mean.coefficients, dispersion.coefficients)
        return self._surfaces[name, given, delta]

    def template(
        self,
        name: str,
        mean: Sequence[Term],
        dispersion: Sequence[Term],
        given: frozenset[str] = frozenset(),
        *,
        delta: bool = False,
    ) -> Template:
        """A response's moments for any coefficients of these terms."""
        response, trials = self.study.response[name], self.trials(name)
        with errors_at(self.study, f"response.{name}"):
            variation = Variation(self.study, self.layout, given)
            return Template(
                variation, response.family, response.link_name, mean, dispersion, trials=trials, delta=delta
            )
