"""What a study asks to have fitted for one response, as terms and as the arrays that `jmmd` takes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import InputError, listed
from robustmix.jmmd import glm
from robustmix.jmmd.auto import select_auto
from robustmix.jmmd.criteria import CONVENTIONS, StepwiseOptions
from robustmix.jmmd.families import Family, get_family
from robustmix.jmmd.glm import Sample
from robustmix.jmmd.joint import fit_joint
from robustmix.jmmd.scans import Pool
from robustmix.jmmd.selection import Selected
from robustmix.jmmd.stepwise import select
from robustmix.model.failures import errors_at
from robustmix.study import terms as vocabulary
from robustmix.study.layout import Layout
from robustmix.study.sections import Selection
from robustmix.study.study import Study
from robustmix.study.terms import CONSTANT, Term

MAX_CELLS = 100_000_000  # runs × terms
_ANYWHERE = 400
_MOST_IN_PAIRS = 20  # components up to which auto gives the dispersion a term for each pair


@dataclass(frozen=True)
class Submodel:
    """The terms that the mean or the dispersion may have. The tuples of numbers point into `terms`."""

    terms: tuple[Term, ...]
    known: tuple[float, ...] | None = None
    forced: tuple[int, ...] = ()
    linear: tuple[int, ...] = ()
    candidates: tuple[int, ...] = ()
    parents: dict[int, frozenset[int]] = field(default_factory=dict)
    orders: tuple[tuple[int, int], ...] = ()

    @property
    def is_selected(self) -> bool:
        return bool(self.linear)

    def pool(self, columns: Array) -> Pool:
        if self.known is not None:
            return Pool(columns, np.array(self.known) @ columns)
        constant = self.terms.index(CONSTANT) if CONSTANT in self.terms else -1
        offset = np.zeros(columns.shape[1])
        return Pool(
            columns,
            offset,
            self.forced,
            constant,
            self.linear,
            self.candidates,
            self.parents,
            np.array(self.orders),
        )

    def all_coefficients(self, chosen: Sequence[int], estimates: Array) -> Array:
        """A coefficient for each of `terms`, zero for those that were not chosen."""
        vector = np.zeros(len(self.terms)) if self.known is None else np.array(self.known)
        vector[list(chosen)] = estimates
        return vector


@dataclass(frozen=True)
class ModelStructure:
    family: Family
    mean: Submodel
    dispersion: Submodel
    method: str
    options: StepwiseOptions
    layout: Layout

    @classmethod
    def of(cls, study: Study, layout: Layout, name: str) -> Self:
        response, selection = study.response[name], study.selection
        options = StepwiseOptions(
            CONVENTIONS["published" if selection.method == "published" else "stepwise"],
            selection.mean_criterion,
            selection.dispersion_criterion,
            selection.alpha,
            selection.initial_test,
            study.fit.estimator == "reml",
        )
        mean, dispersion = (_submodel(study, layout, name, side) for side in ("mean", "dispersion"))
        return cls(
            get_family(response.family, response.link_name),
            mean,
            dispersion,
            selection.method,
            options,
            layout,
        )

    @property
    def needs_data(self) -> bool:
        return self.mean.known is None or self.dispersion.known is None

    @property
    def selects(self) -> bool:
        return self.mean.is_selected or self.dispersion.is_selected

    def pools(self, coded: Array) -> tuple[Pool, Pool]:
        """Both models' columns at these runs."""
        count = max(len(self.mean.terms), len(self.dispersion.terms))
        if count * len(coded) > MAX_CELLS:
            raise InputError(
                f"{count} terms on {len(coded)} runs is over the limit of {MAX_CELLS:,} numbers. "
                "Lower `mixture` or `process` under [selection]."
            )
        columns = vocabulary.columns(self.mean.terms, coded).T
        shared = self.dispersion.terms == self.mean.terms
        others = columns if shared else vocabulary.columns(self.dispersion.terms, coded).T
        mean = self.mean.pool(columns)
        if self.method == "auto" and self.mean.is_selected:
            mean = replace(
                mean, anywhere=vocabulary.columns(self.mean.terms, self.layout.anywhere(_ANYWHERE)).T
            )
        return mean, self.dispersion.pool(others)

    def check(self, mean: Pool, dispersion: Pool) -> None:
        """Refuse terms that these runs cannot estimate."""
        runs, layout = mean.columns.shape[1], self.layout
        first = mean.linear + mean.forced
        second = ((dispersion.constant,) if dispersion.linear else ()) + dispersion.forced
        needed = len(first) + max(len(second), 1)
        if runs < needed:
            raise InputError(
                f"too few runs: there are {runs}, and {len(first)} mean terms with the dispersion need at "
                f"least {needed}. Add runs, or use fewer terms."
            )
        _refuse_aliases("mean", self.mean, mean, first, layout)
        _refuse_aliases(
            "dispersion", self.dispersion, dispersion, dispersion.linear + dispersion.forced, layout
        )

    def estimate(self, sample: Sample, mean: Pool, dispersion: Pool) -> Selected:
        if self.selects and self.method == "auto":
            return select_auto(sample, mean, dispersion)
        if self.selects:
            return select(sample, mean, dispersion, self.options)
        parts = mean.part(mean.forced), dispersion.part(dispersion.forced)
        return Selected(mean.forced, dispersion.forced, fit_joint(sample, *parts, reml=self.options.reml))


def _refuse_aliases(
    side: str, submodel: Submodel, pool: Pool, chosen: tuple[int, ...], layout: Layout
) -> None:
    found = glm.aliases(pool.design(chosen))
    if not found:
        return
    names = [submodel.terms[index].spell(layout) for index in chosen]
    reasons = [
        f"{names[index]} is "
        + (f"a combination of {listed(names[i] for i in others)}" if others else "zero in every run")
        for index, others in list(found.items())[:8]
    ]
    fix = f"Remove {listed(names[index] for index in found)}, or add runs at other blends and settings."
    if any(submodel.terms[chosen[index]] in vocabulary.scheffe(layout, "linear") for index in found):
        fix += " A component that never varies needs `fixed` at that amount in the study."
    raise InputError(
        f"these runs cannot tell its {side} terms apart (they are aliased): {'; '.join(reasons)}. {fix}"
    )


def refuse_hidden(layout: Layout, coded: Array, mean: Submodel) -> None:
    """Selection would pass over a variable that changes only with the blocks, and so call it harmless."""
    kept = [mean.terms[index] for index in mean.linear] + vocabulary.block_terms(layout)
    for slot in layout.of_kind("noise", "process") if mean.is_selected and layout.of_kind("block") else ():
        if np.ptp(coded[:, slot]) and len(kept) in glm.aliases(
            vocabulary.columns([*kept, Term((slot,))], coded)
        ):
            raise InputError(
                f"{layout.slots[slot].name} changes only from block to block, so its effect is aliased with"
                " theirs. Remove the block from the study, or list the mean's terms."
            )


def parse_terms(texts: Iterable[str], layout: Layout) -> list[Term]:
    found: dict[Term, str] = {}
    for text in texts:
        for term in vocabulary.parse_term(text, layout)[0]:
            if term in found:
                raise InputError(
                    f"'{found[term]}' and '{text}' are the same term, and so aliased. Remove one."
                )
            found[term] = text
    return list(found)


def parse_coefficients(table: dict[str, float], layout: Layout) -> dict[Term, float]:
    coefficients = []
    for text, value in table.items():
        terms, sign = vocabulary.parse_term(text, layout)
        if len(terms) > 1:
            example = terms[0].spell(layout)
            raise InputError(
                f"'{text}' stands for {len(terms)} terms. Give each a coefficient, as in '{example}'."
            )
        coefficients.append(sign * value)
    return dict(zip(parse_terms(table, layout), coefficients, strict=True))


def _submodel(study: Study, layout: Layout, name: str, side: str) -> Submodel:
    spec = getattr(study.response[name], side)
    blocks = vocabulary.block_terms(layout) if side == "mean" else []
    if spec is None:
        return _selected(study, layout, side, blocks)
    with errors_at(study, f"response.{name}.{side}"):
        if isinstance(spec, dict):
            table = parse_coefficients(spec, layout)
            return Submodel(tuple(table), known=tuple(table.values()))
        terms = vocabulary.named_model(spec, layout) if isinstance(spec, str) else parse_terms(spec, layout)
    terms += _unmentioned(blocks, terms, layout)
    return Submodel(tuple(terms), forced=tuple(range(len(terms))))


def _unmentioned(blocks: list[Term], terms: list[Term], layout: Layout) -> list[Term]:
    """The mean adjusts for every block, in the user's own terms if there are any."""
    mentioned = {layout.slots[slot].name for term in terms for slot in term.slots}
    return [term for term in blocks if layout.slots[term.slots[0]].name not in mentioned]


def _selected(study: Study, layout: Layout, side: str, blocks: list[Term]) -> Submodel:
    selection = study.selection
    linear = vocabulary.scheffe(layout, "linear")
    with errors_at(study, f"selection.force_{side}"):
        forced = parse_terms(getattr(selection, f"force_{side}"), layout)
        if CONSTANT in forced or set(linear) & set(forced):
            raise InputError(
                "the constant and the linear blending terms are where selection starts. Leave them out; "
                "initial_test = false always keeps the linear terms."
            )
    forced += _unmentioned(blocks, forced, layout)
    with errors_at(study, "selection" if selection.candidates is None else "selection.candidates"):
        offered = _offered(selection, layout, side)
    candidates = vocabulary.in_search_order(set(offered) - {CONSTANT, *linear, *forced}, layout)
    terms = (CONSTANT, *linear, *candidates, *forced)
    number = {term: index for index, term in enumerate(terms)}
    parents = {}
    if selection.hierarchy:
        parents = {number[t]: frozenset(number[p] for p in t.parents() if number.get(p)) for t in candidates}
    forced_at, linear_at, candidates_at = (
        tuple(number[t] for t in ts) for ts in (forced, linear, candidates)
    )
    orders = tuple((blend.degree, rest.degree) for blend, rest in (term.split(layout) for term in terms))
    return Submodel(terms, None, forced_at, linear_at, candidates_at, parents, orders)


def _offered(selection: Selection, layout: Layout, side: str) -> list[Term]:
    if selection.candidates is not None:
        return parse_terms(selection.candidates, layout)
    if selection.method == "auto" and side == "dispersion":
        curved = selection.mixture != "linear" and layout.size <= _MOST_IN_PAIRS
        blend = vocabulary.scheffe(layout, "quadratic" if curved else "linear")
        return blend + vocabulary.process_terms(layout, "linear", every_level=True)
    # Under auto a variable may also act on every blend alike, which takes one term and not one a component.
    blend = [CONSTANT] * (selection.method == "auto") + vocabulary.scheffe(layout, selection.mixture)
    return vocabulary.crossed(blend, vocabulary.process_terms(layout, selection.process, every_level=True))
