"""A fitted model rewritten with a slack variable or in pseudo-components. Its predictions do not change."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import InputError, suggest
from robustmix.jmmd.families import get_family
from robustmix.model.core import ModelCore
from robustmix.model.equations import Equation, Fitted
from robustmix.model.failures import errors_at
from robustmix.model.prediction import raise_to_zero, read_coded_points
from robustmix.moments.functions import NUMPY
from robustmix.moments.mean_error import squared_slope
from robustmix.moments.polynomials import Polynomial, collect, multiply
from robustmix.moments.surface import Template, Values
from robustmix.moments.variation import Variation
from robustmix.results.displayed import Displayed
from robustmix.results.fits import CoefficientTables
from robustmix.results.prediction import Prediction
from robustmix.results.record import plain
from robustmix.results.wording.forms import correction_description, pseudo_description, slack_description
from robustmix.study.data_read import what_was_read
from robustmix.study.layout import Layout
from robustmix.study.runs import read_other
from robustmix.study.stated_rules import region_of
from robustmix.study.terms import CONSTANT, Term

if TYPE_CHECKING:
    from robustmix.tables.reading import TableLike

Rewrite: TypeAlias = Callable[[Term], Iterator[tuple[Term, float]]]

_CANCELLED = 1e-14  # what is left of an old coefficient's share in a new one, where its parts cancel


@dataclass(frozen=True, repr=False, eq=False)
class Form(Displayed):
    """A model's equations in other terms. `Model.slack_form` and `Model.pseudo_form` make one.

    Attributes
    ----------
    description : str
        What its variables stand for.
    origin : dict[str, float]
        A component stands for (proportion - origin)/scale.
    scale : float
        That scale.
    responses : dict[str, CoefficientTables]
        Each response's two tables.

    Examples
    --------
    >>> import robustmix as rm
    >>> rm.fit("examples/bread/published.toml").pseudo_form().origin
    {'tjalve': 0.25, 'folke': 0.0, 'hard_red_spring': 0.0}
    """

    description: str
    origin: Mapping[str, float]
    scale: float
    _equations: Mapping[str, Fitted]
    _model: ModelCore

    @property
    def responses(self) -> dict[str, CoefficientTables]:
        """Each response's two tables, in this form's terms."""
        return {name: fitted.tables(self._model.layout) for name, fitted in self._equations.items()}

    def predict(self, points: TableLike) -> Prediction:
        """The mean and φ·V(μ) from these equations, which equal the model's own.

        With random blocks, the moments are those in a new batch.

        Parameters
        ----------
        points : dict, DataFrame or path
            Every variable, the noise too, in the study's units.

        Returns
        -------
        Prediction
            The moments at each point.

        Examples
        --------
        >>> import robustmix as rm
        >>> model = rm.fit("examples/bread/published.toml")
        >>> first_run = model.data[:1]
        >>> own = model.pseudo_form().predict(first_run).mean["volume"]
        >>> bool(abs(own - model.predict(first_run).mean["volume"]).max() < 1e-9)
        True
        """
        model = self._model
        table = read_other(model.study, points)
        coded, notices = read_coded_points(model, table)
        missing = np.flatnonzero(np.isnan(coded).any(axis=0))
        if missing.size:
            name = model.layout.slots[missing[0]].name
            raise InputError(f"{table.source}: a form needs '{name}' in every row. Add it.")
        size = model.layout.size
        rewritten = coded.copy()
        rewritten[:, :size] = (coded[:, :size] - list(self.origin.values())) / self.scale
        means = {}
        variances = {}
        mean_ses = {}
        for name, fitted in self._equations.items():
            response = model.study.response[name]
            family = get_family(response.family, response.link_name)
            log_phi = fitted.dispersion(rewritten)
            eta = fitted.mean(rewritten)
            if correction := model.fitted[name].mean.correction:
                eta += correction(coded)
            if model.study.random_blocks:
                values = _in_new_batch(model, name, eta, log_phi)
                means[name] = values.mean
                variances[name] = values.variance
                batch_variance = float(model.batch_variances(name).sum())
                slope = np.sqrt(squared_slope(NUMPY, family.link.name, values.mean, batch_variance))
            else:
                means[name] = family.link.inverse(eta)
                variances[name] = np.exp(log_phi) * family.variance(means[name]) / model.trials(name)
                slope = np.abs(family.link.inverse_derivative(eta))
            doubt = model.fitted[name].mean_doubt
            eta_se = 0.0 if doubt is None else np.sqrt(doubt.variance(coded))
            mean_ses[name] = slope * eta_se
        notices += raise_to_zero(model, means)
        return Prediction(
            means,
            variances,
            tuple(table.rows),
            tuple(notices),
            mean_ses,
            data_read=model.data_read,
            points_read=what_was_read(model.study, table, subject="the points"),
        )

    def to_dict(self) -> dict[str, Any]:
        """The form's part of the JSON of `robustmix fit`.

        Returns
        -------
        dict
            The attributes, in plain dicts and lists.

        Examples
        --------
        >>> import robustmix as rm
        >>> list(rm.fit("examples/bread/published.toml").pseudo_form().to_dict())
        ['description', 'origin', 'scale', 'responses']
        """
        return {
            "description": self.description,
            "origin": dict(self.origin),
            "scale": self.scale,
            "responses": plain(self.responses),
        }


def _in_new_batch(model: ModelCore, name: str, eta: Array, log_phi: Array) -> Values:
    """The moments over the batches' effects alone, at these values of the two predictors."""
    response = model.study.response[name]
    predictors = np.column_stack([eta, log_phi])
    with errors_at(model.study, f"response.{name}"):
        # Each predictor has one term, which is its own column of `predictors`.
        template = Template(
            Variation(model.study, model.layout),
            response.family,
            response.link_name,
            mean=[{(0,): 1.0}],
            dispersion=[{(1,): 1.0}],
            trials=model.trials(name),
        )
        surface = template.bind(np.ones(1), np.ones(1), batch_variances=model.batch_variances(name))
        return surface.with_converged_quadrature(predictors)(predictors)


def slack_form(model: ModelCore, component: str) -> Form:
    """Substitute x_slack = 1 - Σ(the other components) in every term."""
    names = list(model.study.mixture.components)
    if component not in names:
        raise InputError(f"the slack variable '{component}' is not a component. {suggest(component, names)}")
    slack = names.index(component)
    substitutes: list[Polynomial] = [{(index,): 1.0} for index in range(len(names))]
    substitutes[slack] = {(): 1.0} | {(index,): -1.0 for index in range(len(names)) if index != slack}

    def rewrite(blend: Term) -> Iterator[tuple[Term, float]]:
        return ((Term(monomial), value) for monomial, value in _substituted(blend, substitutes).items())

    return _form(model, slack_description(component), np.zeros(len(names)), rewrite)


def pseudo_form(model: ModelCore) -> Form:
    """Substitute xᵢ = Lᵢ + (1 - ΣL)·x'ᵢ in every term, with L the lower bounds."""
    origin = region_of(model.study).bounds[0]
    size = len(origin)
    scale = 1 - float(origin.sum())
    if scale < 1e-9:
        raise model.study.error(
            "mixture", "the lower bounds use up the total, so there are no pseudo-components."
        )
    substitutes: list[Polynomial] = [
        collect([((), float(low)), ((index,), scale)]) for index, low in enumerate(origin)
    ]

    def rewrite(blend: Term) -> Iterator[tuple[Term, float]]:
        """Back to Scheffé's terms: the constant is the sum of the components, and x² is x(1 - the others)."""
        if blend == CONSTANT:
            yield blend, 1.0
            return
        yield blend, scale**blend.degree
        for monomial, value in _substituted(blend, substitutes).items():
            if not monomial:
                yield from ((Term((index,)), value) for index in range(size))
            elif blend.degree > 2 and len(monomial) == 2 and monomial[0] == monomial[1]:
                squared = Term(monomial[:1])
                others = (Term((index,)) for index in range(size) if index != monomial[0])
                yield squared, value
                yield from ((squared * other, -value) for other in others)
            elif len(monomial) < blend.degree:
                yield Term(monomial), value

    lower_bounds = dict(zip(model.study.mixture.components, origin.tolist(), strict=True))
    return _form(model, pseudo_description(lower_bounds, scale), origin, rewrite)


def _substituted(blend: Term, substitutes: list[Polynomial]) -> Polynomial:
    """A blending term as a polynomial, with each component replaced by its substitute."""
    pieces = (
        (multiply(*(substitutes[slot] for slot in slots)), sign) for slots, sign in blend.monomials().items()
    )
    return collect((monomial, sign * value) for piece, sign in pieces for monomial, value in piece.items())


def _form(model: ModelCore, description: str, origin: Array, rewrite: Rewrite) -> Form:
    equations = {
        name: replace(
            fitted,
            mean=_rewritten(fitted.mean, model.layout, rewrite),
            dispersion=_rewritten(fitted.dispersion, model.layout, rewrite),
        )
        for name, fitted in model.fitted.items()
    }
    origins = dict(zip(model.study.mixture.components, origin.tolist(), strict=True))
    corrected = [name for name, fitted in model.fitted.items() if fitted.mean.correction is not None]
    if corrected:
        description += f" {correction_description(corrected)}"
    return Form(description, origins, 1 - float(origin.sum()), equations, model)


def _rewritten(equation: Equation, layout: Layout, rewrite: Rewrite) -> Equation:
    """The new coefficients are a linear map of the old, which carries their covariance over too.

    If the map is A, they are Aβ, with the covariance AVA'. A correction is not rewritten, and is left out.
    Satterthwaite's degrees of freedom carry over only to a multiple of one old coefficient.
    """
    rows: dict[Term, Array] = defaultdict(lambda: np.zeros(len(equation.terms)))
    for index, term in enumerate(equation.terms):
        blend, rest = term.split(layout)
        for new, value in rewrite(blend):
            rows[new * rest][index] += value

    def reading_order(term: Term) -> tuple[int, Term, int, Term]:
        """The blend alone first, and then its products with each of the other variables."""
        _, rest = term.split(layout)
        return rest.degree, rest, term.degree, term

    # A term whose parts cancel is left out.
    terms = sorted((term for term, row in rows.items() if np.abs(row).max() > _CANCELLED), key=reading_order)
    matrix = np.array([rows[term] for term in terms])
    covariance = None if equation.covariance is None else matrix @ equation.covariance @ matrix.T
    term_df = None
    if equation.term_df is not None:
        is_part = np.abs(matrix) > _CANCELLED
        term_df = np.where(is_part.sum(axis=1) == 1, equation.term_df[is_part.argmax(axis=1)], np.nan)
    coefficients = matrix @ equation.coefficients
    return Equation(
        tuple(terms), coefficients, covariance, equation.df, equation.is_posterior, term_df=term_df
    )
