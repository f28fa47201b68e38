"""The fitted model."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import InputError
from robustmix.files import PathLike, check_output
from robustmix.model import storage
from robustmix.model.core import ModelCore
from robustmix.model.diagnostics import diagnose, with_evidence, with_poor_prediction
from robustmix.model.equations import Fitted
from robustmix.model.evidence import folds_to_refit, unchecked, weigh
from robustmix.model.failures import errors_at
from robustmix.model.forms import Form, pseudo_form, slack_form
from robustmix.model.left_out import CrossValidation, OutOfTimeError, Refits
from robustmix.model.prediction import predict
from robustmix.model.variance_components import variance_components
from robustmix.moments.expressions import Moments
from robustmix.results.diagnostics import Diagnostics, fit_fields
from robustmix.results.displayed import Displayed
from robustmix.results.evidence import Evidence
from robustmix.results.fits import ResponseFit
from robustmix.results.notice import Notice, NoticeCode, critical, texts
from robustmix.results.prediction import Prediction
from robustmix.results.record import plain
from robustmix.study.stated_rules import region_of

if TYPE_CHECKING:
    import pandas as pd

    from robustmix.tables.reading import TableLike


@dataclass(frozen=True, repr=False, eq=False)
class Model(ModelCore, Displayed):
    """The mean and dispersion models of a study's responses. `fit` makes one, and `load` reads one.

    Attributes
    ----------
    study : Study
        The study, with its ranges and levels filled in from the data.
    responses : dict[str, ResponseFit]
        Each response's coefficient tables, variance components, selection and fit statistics.
    evidence : dict[str, Evidence]
        How well each response's model predicts runs that were left out. That takes up to 50 refits, which
        are made once, when this or the notices, the responses or the diagnostics are first read.
    data : pandas.DataFrame or None
        The runs that it was fitted to. None if its coefficients were given without data.
    data_read : DataRead or None
        The file, sheet, rows and columns that they were read from. None if they did not come from a file, or
        if the model was saved without it.
    notices : tuple[Notice, ...]
        How the data were read, and what is amiss with the fit.
    critical_notices : tuple[Notice, ...]
        Those to check before any result is used.
    warnings : tuple[str, ...]
        The notices' sentences.

    Examples
    --------
    >>> import robustmix as rm
    >>> model = rm.fit("examples/bread/published.toml")
    >>> list(model.responses["volume"].mean.coefficients)[:3]
    ['tjalve', 'folke', 'hard_red_spring']
    """

    _known_notices: Sequence[Notice]
    # These caches are parameters, so that `replace` with another target or noise keeps them.
    _diagnostics: dict[tuple[str, Fitted], Diagnostics] = field(default_factory=dict)
    _evidence: dict[tuple[str, Fitted], Evidence] = field(default_factory=dict)
    _refits: dict[tuple[str, Fitted], Refits] = field(default_factory=dict)

    @classmethod
    def load(cls, path: PathLike) -> Model:
        """Read a model that this or an earlier release saved.

        Parameters
        ----------
        path : path
            The model file.

        Returns
        -------
        Model
            It predicts what it did when it was saved.

        Raises
        ------
        InputError
            If the file is damaged, or was saved by a later release.

        Examples
        --------
        >>> import robustmix as rm
        >>> rm.fit("examples/bread/published.toml").save("model.json")
        >>> len(rm.Model.load("model.json").data)
        90
        """
        return cls(*storage.load(path))

    def save(self, path: PathLike) -> None:
        """Write the model as JSON that stands alone: it carries the study and the data.

        Parameters
        ----------
        path : path
            The file to write or replace.

        Raises
        ------
        InputError
            If the file cannot be written, or is the study or its data.

        Examples
        --------
        >>> import robustmix as rm
        >>> rm.fit("examples/bread/published.toml").save("model.json")
        """
        check_output(path, (), self.study.files())  # first, since the evidence takes many refits
        fitted = {name: replace(one, evidence=self.evidence[name]) for name, one in self.fitted.items()}
        storage.save(path, self.study, fitted, self.runs, self.notices)

    def __reduce__(self) -> tuple[Any, ...]:
        # The compiled moments cannot be pickled, and are compiled again when they are needed.
        return Model, (self.study, self.fitted, self.runs, self._known_notices, {}, self._evidence)

    @cached_property
    def responses(self) -> dict[str, ResponseFit]:
        """Each response's coefficient tables, selection and fit statistics."""
        return {name: self._response_fit(name) for name in self.fitted}

    @property
    def evidence(self) -> dict[str, Evidence]:
        """How well each response's model predicts runs that were left out."""
        return {name: self._evidence_for(name) for name in self.fitted}

    @cached_property
    def notices(self) -> tuple[Notice, ...]:
        """How the data were read, and what is amiss with the fit."""
        return notices_given(self, self.evidence)

    @property
    def critical_notices(self) -> tuple[Notice, ...]:
        """The notices to check before any result is used. Unlike `notices`, they take no refit."""
        return tuple(critical(self._known_notices))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The notices' sentences."""
        return tuple(texts(self.notices))

    @property
    def data(self) -> pd.DataFrame | None:
        """The runs that the model was fitted to."""
        import pandas as pd

        return None if self.runs is None else pd.DataFrame(self.runs.record)

    def predict(self, points: TableLike) -> Prediction:
        """Predict each response's mean and variance.

        Parameters
        ----------
        points : dict, DataFrame or path
            One point, or a row for each: the components and the process settings, in the study's units. The
            prediction is over the noise variables and fixed blocks that a row leaves out. With random blocks
            it is always for a new batch, and a column that names batches is ignored.

        Returns
        -------
        Prediction
            The moments at each point. Its notices start with the model's critical ones.

        Raises
        ------
        InputError
            If a point is incomplete, or the model has no finite moments there.

        Examples
        --------
        >>> import robustmix as rm
        >>> model = rm.fit("examples/bread/published.toml")
        >>> blend = {"tjalve": 1, "folke": 0, "hard_red_spring": 0}
        >>> model.predict(blend).mean["volume"].round()
        array([489.])
        """
        return predict(self, points, self.critical_notices)

    def moments(self, response: str | None = None, *, method: Literal["exact", "delta"] = "exact") -> Moments:
        """A response's mean and variance over the noise, as sympy expressions.

        Parameters
        ----------
        response : str, optional
            Its name. It may be left out if the study has one response.
        method : {"exact", "delta"}, default "exact"
            The delta method is a first-order approximation about the noise's mean.

        Returns
        -------
        Moments
            E(Y) and Var(Y), in the study's units.

        Raises
        ------
        InputError
            If the moments do not exist under this noise.

        Examples
        --------
        >>> import robustmix as rm
        >>> moments = rm.fit("examples/bread/published.toml").moments("volume")
        >>> round(float(moments.mean.subs({"tjalve": 1, "folke": 0, "hard_red_spring": 0})))
        489
        """
        if method not in ("exact", "delta"):
            raise InputError(f"method must be 'exact' or 'delta', not {method!r}.")
        name = self.response_name(response)
        surface = self.surface(name, delta=method == "delta")
        probes = self._probes()
        with errors_at(self.study, f"response.{name}"):
            # The expressions hold one quadrature rule, so it must be fine enough where they will be used.
            points = probes if self.runs is None else self.runs.coded[:200]
            surface = surface.with_converged_quadrature(points, strict=False)
            if not np.isfinite(surface(probes).variance).any():
                raise InputError(f"{surface.why_undefined(probes[0])}.")
        return Moments(name, surface, self.layout, lambda: self.mean_error(name))

    def diagnostics(self, response: str | None = None) -> Diagnostics:
        """A response's fit statistics, tests and residuals.

        Parameters
        ----------
        response : str, optional
            Its name. It may be left out if the study has one response.

        Returns
        -------
        Diagnostics
            Its `to_frame` has a row for each run.

        Raises
        ------
        InputError
            If the model has no data.

        Examples
        --------
        >>> import robustmix as rm
        >>> round(rm.fit("examples/bread/published.toml").diagnostics().adjusted_r_squared, 2)
        0.81
        """
        name = self.response_name(response)
        if self.runs is None:
            raise InputError('diagnostics need data. Add data = "FILE" to the study and fit it again.')
        return with_evidence(self._diagnose(name), self.fitted[name], self._evidence_for(name))

    def slack_form(self, component: str) -> Form:
        """The same model, with one component written as the total less the others.

        Parameters
        ----------
        component : str
            The slack variable.

        Returns
        -------
        Form
            Its equations have a constant, and lack that component.

        Examples
        --------
        >>> import robustmix as rm
        >>> form = rm.fit("examples/bread/published.toml").slack_form("folke")
        >>> "folke" in form.responses["volume"].mean.coefficients
        False
        """
        return slack_form(self, component)

    def pseudo_form(self) -> Form:
        """The same model in L-pseudo-components, which stretch the lower bounds' simplex to a whole one.

        Returns
        -------
        Form
            In its equations a component stands for (proportion - lower bound)/scale.

        Examples
        --------
        >>> import robustmix as rm
        >>> rm.fit("examples/bread/published.toml").pseudo_form().scale
        0.75
        """
        return pseudo_form(self)

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `robustmix fit`.

        Returns
        -------
        dict
            The responses, the evidence, the notices and what was read, in plain dicts and lists.

        Examples
        --------
        >>> import robustmix as rm
        >>> list(rm.fit("examples/bread/published.toml").to_dict())
        ['responses', 'evidence', 'warnings', 'notices', 'data_read']
        """
        return plain(
            {
                "responses": self.responses,
                "evidence": self.evidence,
                "warnings": self.warnings,
                "notices": self.notices,
                "data_read": self.data_read,
            }
        )

    def _diagnose(self, name: str) -> Diagnostics:
        assert self.runs is not None
        fitted = self.fitted[name]
        if (name, fitted) not in self._diagnostics:
            with errors_at(self.study, f"response.{name}"):
                self._diagnostics[name, fitted] = diagnose(self.study, self.layout, self.runs, name, fitted)
        return self._diagnostics[name, fitted]

    def _evidence_for(self, name: str, stop_at: float = math.inf) -> Evidence:
        fitted = self.fitted[name]
        if self.runs is None:
            return unchecked(0, "no_data")
        if fitted.evidence is not None:
            return fitted.evidence
        if (name, fitted) not in self._evidence:
            try:
                self._evidence[name, fitted] = weigh(self._validation(name, stop_at), self._diagnose(name))
            except OutOfTimeError:
                return unchecked(len(self.runs.responses[name].values), "out_of_time")
        return self._evidence[name, fitted]

    def _validation(self, name: str, stop_at: float = math.inf) -> CrossValidation:
        assert self.runs is not None
        fitted = self.fitted[name]
        validation = CrossValidation.of(self.study, self.layout, self.runs, name, fitted)
        return replace(validation, refits=self._refits.setdefault((name, fitted), Refits()), stop_at=stop_at)

    def _response_fit(self, name: str) -> ResponseFit:
        response = self.study.response[name]
        fitted = self.fitted[name]
        tables = fitted.tables(self.layout, as_selected=True)
        components = variance_components(self, name)
        without_data = ResponseFit(
            family=response.family,
            link=response.link_name,
            n=0,
            r_squared=None,
            mean=tables.mean,
            dispersion=tables.dispersion,
            selection=fitted.selection,
            variance_components={block: each.variance for block, each in components.items()},
        )
        if not self.runs:
            return without_data
        fit = without_data.replace(**fit_fields(self.diagnostics(name)))
        if not components:
            return fit
        return fit.replace(
            variance_intervals={block: each.interval for block, each in components.items() if each.interval},
            batches={block: each.batches for block, each in components.items()},
        )

    def _probes(self, count: int = 32) -> Array:
        """Seeded coded points above the lower bounds, with many near the edges, where moments fail first."""
        rng = np.random.default_rng(0)
        size = self.layout.size
        lower = region_of(self.study).bounds[0]
        probes = rng.uniform(-1, 1, (count, len(self.layout.slots)))
        probes[:, :size] = lower + (1 - lower.sum()) * rng.dirichlet(np.full(size, 0.5), count)
        return probes


def evidence_by(model: Model, stop_at: float) -> dict[str, Evidence]:
    """The evidence, but "unchecked" where its refits cannot end by this time on the monotonic clock.

    A later call goes on from the refits that this one has made.
    """
    return {name: model._evidence_for(name, stop_at) for name in model.fitted}


def notices_given(model: Model, evidence: Mapping[str, Evidence]) -> tuple[Notice, ...]:
    """The model's notices, with those that follow from this evidence."""
    notices = tuple(model._known_notices)
    if any(each.reason == "old_model" for each in evidence.values()):
        return notices
    # A model file holds those that were due when it was saved.
    notices = tuple(each for each in notices if each.code != NoticeCode.POOR_PREDICTION)
    for name, fitted in model.fitted.items():
        notices = with_poor_prediction(notices, name, fitted, evidence[name])
    return notices


def refits_ahead(model: Model) -> list[tuple[CrossValidation, Array]]:
    """Each refit that the evidence may yet need, as its response's runs and the mask of those left out."""
    refits = []
    for name, fitted in model.fitted.items():
        if model.runs is not None and fitted.evidence is None and (name, fitted) not in model._evidence:
            validation = model._validation(name)
            refits += [(validation, fold) for fold in folds_to_refit(validation, model._diagnose(name))]
    return refits
