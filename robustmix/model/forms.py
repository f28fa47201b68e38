"""A fitted model rewritten with a slack variable or in pseudo-components. Its predictions do not change."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from robustmix.arrays import Array
from robustmix.display import Block, Displayed, Heading, Summary, exact
from robustmix.errors import InputError, suggest
from robustmix.jmmd.families import get_family
from robustmix.model.equations import Equation
from robustmix.model.prediction import Prediction, read_settings
from robustmix.model.summary import wald_grid
from robustmix.moments.polynomials import Polynomial, times, total
from robustmix.study.layout import Layout
from robustmix.study.region import Region
from robustmix.study.runs import read_other
from robustmix.study.terms import CONSTANT, Term

if TYPE_CHECKING:
    from robustmix.model.model import Model
    from robustmix.tables.reading import TableLike

Rewrite: TypeAlias = Callable[[Term], Iterator[tuple[Term, float]]]


@dataclass(frozen=True, repr=False, eq=False)
class Form(Displayed):
    """A model's equations in other terms. In them a component stands for (proportion - origin)/scale."""

    description: str
    origin: Mapping[str, float]
    scale: float
    _equations: Mapping[str, tuple[Equation, Equation]]
    _model: Model

    def predict(self, points: TableLike) -> Prediction:
        """The mean and φ·V(μ) from these equations, at rows that give every variable in the study's units."""
        model, table = self._model, read_other(self._model.study, points)
        coded, notes = read_settings(model, table)
        for index in np.flatnonzero(np.isnan(coded).any(axis=0)):
            raise InputError(
                f"{table.source}: a form needs '{model.layout.slots[index].name}' in every row. Add it."
            )
        blend = coded[:, : model.layout.size]
        blend[:] = (blend - list(self.origin.values())) / self.scale
        means, variances = {}, {}
        for name, (mean, dispersion) in self._equations.items():
            response = model.study.response[name]
            family = get_family(response.family, response.link_name)
            means[name] = family.link.inverse(mean(coded))
            variances[name] = np.exp(dispersion(coded)) * family.variance(means[name]) / model.trials(name)
        return Prediction(means, variances, tuple(table.rows), tuple(notes))

    def to_dict(self) -> dict[str, Any]:
        layout = self._model.layout
        responses = {
            name: {
                side: equation.table(layout, tests=not self._model.fitted[name].exact)
                for side, equation in zip(("mean", "dispersion"), equations, strict=True)
            }
            for name, equations in self._equations.items()
        }
        return {
            "description": self.description,
            "origin": dict(self.origin),
            "scale": self.scale,
            "responses": responses,
        }

    def summary(self) -> Summary:
        blocks: list[Block] = [self.description]
        for name, tables in self.to_dict()["responses"].items():
            for side, table in tables.items():
                blocks += [Heading(f"{name}: {side} model"), wald_grid(table)]
        return Summary.of(blocks)


def slack_form(model: Model, component: str) -> Form:
    names = list(model.study.mixture.components)
    if component not in names:
        raise InputError(f"the slack variable '{component}' is not a component. {suggest(component, names)}")
    slack = names.index(component)
    lines: list[Polynomial] = [{(index,): 1.0} for index in range(len(names))]
    lines[slack] = {(): 1.0} | {(index,): -1.0 for index in range(len(names)) if index != slack}

    def rewrite(blend: Term) -> Iterator[tuple[Term, float]]:
        return ((Term(monomial), value) for monomial, value in _substituted(blend, lines).items())

    description = f"Slack-variable form: the proportion of {component} is 1 less the others."
    return _form(model, description, np.zeros(len(names)), rewrite)


def pseudo_form(model: Model) -> Form:
    origin = Region.of(model.study).bounds[0]
    size, scale = len(origin), 1 - float(origin.sum())
    if scale < 1e-9:
        raise model.study.error(
            "mixture", "the lower bounds use up the total, so there are no pseudo-components."
        )
    lines: list[Polynomial] = [
        total([((), float(low)), ((index,), scale)]) for index, low in enumerate(origin)
    ]

    def rewrite(blend: Term) -> Iterator[tuple[Term, float]]:
        """Back to Scheffé's terms: the constant is the sum of the components, and x² is x(1 - the others)."""
        if blend == CONSTANT:
            yield blend, 1.0
            return
        yield blend, scale**blend.degree
        for monomial, value in _substituted(blend, lines).items():
            if not monomial:
                yield from ((Term((index,)), value) for index in range(size))
            elif len(monomial) == 2 < blend.degree and monomial[0] == monomial[1]:
                own = Term(monomial[:1])
                yield own, value
                yield from ((own * Term((index,)), -value) for index in range(size) if index != monomial[0])
            elif len(monomial) < blend.degree:
                yield Term(monomial), value

    shifted = ", ".join(
        f"{slot.name} {exact(low)}" for slot, low in zip(model.layout.slots, origin, strict=False)
    )
    description = (
        f"Pseudo-component form: each component stands for (proportion - lower bound)/{exact(scale)}. The"
        f" lower bounds are {shifted}."
    )
    return _form(model, description, origin, rewrite)


def _substituted(blend: Term, lines: list[Polynomial]) -> Polynomial:
    pieces = ((times(*(lines[slot] for slot in slots)), sign) for slots, sign in blend.monomials().items())
    return total((monomial, sign * value) for piece, sign in pieces for monomial, value in piece.items())


def _form(model: Model, description: str, origin: Array, rewrite: Rewrite) -> Form:
    equations = {
        name: (
            _rewritten(fitted.mean, model.layout, rewrite),
            _rewritten(fitted.dispersion, model.layout, rewrite),
        )
        for name, fitted in model.fitted.items()
    }
    origins = dict(zip(model.study.mixture.components, origin.tolist(), strict=True))
    return Form(description, origins, 1 - float(origin.sum()), equations, model)


def _rewritten(equation: Equation, layout: Layout, rewrite: Rewrite) -> Equation:
    """The new coefficients are a linear map of the old, which carries their covariance over too."""
    rows: dict[Term, Array] = defaultdict(lambda: np.zeros(len(equation.terms)))
    for index, term in enumerate(equation.terms):
        blend, rest = term.split(layout)
        for new, value in rewrite(blend):
            rows[new * rest][index] += value
    terms = sorted(
        (term for term, row in rows.items() if np.abs(row).max() > 1e-14),
        key=lambda term: (term.split(layout)[1].degree, term.split(layout)[1], term.degree, term),
    )
    matrix = np.array([rows[term] for term in terms])
    covariance = None if equation.covariance is None else matrix @ equation.covariance @ matrix.T
    return Equation(tuple(terms), matrix @ equation.coefficients, covariance, equation.df)
