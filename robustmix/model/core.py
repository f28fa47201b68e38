"""The state of a fitted model, and its compiled moments.

Prediction, the forms and the checks of coverage build on this class, and the public `Model` builds on them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import InputError, listed, suggest
from robustmix.jmmd.families import get_family
from robustmix.model.equations import Fitted
from robustmix.model.failures import errors_at
from robustmix.model.probes import dosing_probes
from robustmix.moments.dosing import MILD, DosingPlan
from robustmix.moments.mean_error import MeanError
from robustmix.moments.response import FittedResponse
from robustmix.moments.screening import plan_dosing
from robustmix.moments.surface import Surface, Template
from robustmix.moments.variation import Variation
from robustmix.results.data_read import DataRead
from robustmix.study.layout import Layout
from robustmix.study.runs import Runs
from robustmix.study.study import Study
from robustmix.study.terms import Term


@dataclass(frozen=True, repr=False, eq=False)
class ModelCore:
    study: Study
    fitted: Mapping[str, Fitted]
    runs: Runs | None
    # Not a parameter, so that `replace` with another study starts with an empty cache.
    _surfaces: dict[tuple[str, frozenset[str], bool], Surface] = field(default_factory=dict, init=False)
    _mean_errors: dict[tuple[str, frozenset[str]], MeanError | None] = field(default_factory=dict, init=False)
    _plans: dict[tuple[str, frozenset[str]], DosingPlan] = field(default_factory=dict, init=False)

    @cached_property
    def layout(self) -> Layout:
        """Which column of a coded point each variable has."""
        return Layout.of(self.study)

    @property
    def data_read(self) -> DataRead | None:
        """What was read from the data file. None if there was none."""
        return None if self.runs is None else self.runs.data_read

    def response_name(self, name: str | None) -> str:
        """The response that a caller means. None will do if there is only one."""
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

    def batch_variances(self, name: str) -> Array:
        """A response's variance between the batches of each random block, in the study's order."""
        return self.fitted[name].batch_estimates

    def surface(self, name: str, given: frozenset[str] = frozenset(), *, delta: bool = False) -> Surface:
        """A response's moments, in a new batch, with the `given` noise and fixed blocks held still."""
        if (name, given, delta) not in self._surfaces:
            self._surfaces[name, given, delta] = self._surface_over(name, given, delta=delta)
        return self._surfaces[name, given, delta]

    def mean_error(self, name: str, given: frozenset[str] = frozenset()) -> MeanError | None:
        """The variance of the estimate of a response's mean. Coefficients that were given have none."""
        if (name, given) not in self._mean_errors:
            self._mean_errors[name, given] = self._mean_error_over(name, given)
        return self._mean_errors[name, given]

    def template(
        self,
        name: str,
        mean: Sequence[Term],
        dispersion: Sequence[Term],
        given: frozenset[str] = frozenset(),
        *,
        delta: bool = False,
        stretched: bool = False,
    ) -> Template:
        """A response's moments for any coefficients of these terms.

        Dosing error is carried as far as the fitted coefficients need, so it suits those that are near them.
        `Variation.stretched` says what `stretched` means.
        """
        response = self.study.response[name]
        trials = self.trials(name)
        correction = self.fitted[name].mean.correction
        with errors_at(self.study, f"response.{name}"):
            plan = MILD if delta else self._dosing_plan(name, given)
            variation = Variation(self.study, self.layout, given, plan)
            return Template(
                variation.stretched() if stretched else variation,
                response.family,
                response.link_name,
                mean,
                dispersion,
                trials=trials,
                delta=delta,
                factors=() if correction is None else correction.factors,
            )

    def _surface_over(
        self, name: str, given: frozenset[str], *, delta: bool, stretched: bool = False
    ) -> Surface:
        mean = self.fitted[name].mean
        dispersion = self.fitted[name].dispersion
        template = self.template(name, mean.terms, dispersion.terms, given, delta=delta, stretched=stretched)
        return template.bind(
            mean.coefficients,
            dispersion.coefficients,
            mean.correction,
            batch_variances=self.batch_variances(name),
        )

    def _mean_error_over(
        self, name: str, given: frozenset[str], *, stretched: bool = False
    ) -> MeanError | None:
        doubt = self.fitted[name].mean_doubt
        if doubt is None:
            return None
        with errors_at(self.study, f"response.{name}"):
            variation = Variation(self.study, self.layout, given, self._dosing_plan(name, given))
        return MeanError(
            variation.stretched() if stretched else variation,
            self.study.response[name].link_name,
            doubt,
            batch_variances=self.batch_variances(name),
        )

    def _dosing_plan(self, name: str, given: frozenset[str]) -> DosingPlan:
        if not any(component.sd for component in self.study.mixture.components.values()):
            return MILD
        if (name, given) not in self._plans:
            probes = dosing_probes(self.study, self.layout, self.runs)
            self._plans[name, given] = plan_dosing(
                lambda plan: Variation(self.study, self.layout, given, plan),
                fitted_response(self, name),
                probes,
            )
        return self._plans[name, given]


def stretched_moments(model: ModelCore, name: str, *, delta: bool) -> tuple[Surface, MeanError | None]:
    """A response's surface and mean's error, at points whose noise slots hold multiples of the SDs."""
    if not model.study.noise:
        return model.surface(name, delta=delta), model.mean_error(name)
    return (
        model._surface_over(name, frozenset(), delta=delta, stretched=True),
        model._mean_error_over(name, frozenset(), stretched=True),
    )


def fitted_response(model: ModelCore, name: str) -> FittedResponse:
    """A response's family and predictors, as the `moments` package takes them."""
    response = model.study.response[name]
    fitted = model.fitted[name]
    return FittedResponse(
        family=get_family(response.family, response.link_name),
        mean=fitted.mean.terms,
        beta=fitted.mean.coefficients,
        dispersion=fitted.dispersion.terms,
        gamma=fitted.dispersion.coefficients,
        trials=model.trials(name),
        correction=fitted.mean.correction,
        batch_variances=model.batch_variances(name),
    )
