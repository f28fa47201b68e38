"""What a design is for: the study's region and variables, and the terms that it must be able to estimate."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import InputError, listed
from robustmix.jmmd import glm
from robustmix.model.structure import ModelStructure
from robustmix.optimization.analysis.conflicts import conflict
from robustmix.optimization.geometry import geometry
from robustmix.optimization.goals import Goal
from robustmix.optimization.problem import Problem, Space
from robustmix.optimization.solvers.solve import Effort, solve
from robustmix.planning import blends
from robustmix.results.status import Status
from robustmix.study import terms as vocabulary
from robustmix.study.layout import Layout
from robustmix.study.region import Region
from robustmix.study.study import Study
from robustmix.study.terms import CONSTANT, Term

MOST_CANDIDATES = 5000
_MOST_SETTINGS = 4096


@dataclass(frozen=True)
class DesignProblem:
    study: Study
    layout: Layout

    @cached_property
    def region(self) -> Region:
        """The region. An empty one is refused, with the rules that conflict."""
        region = Region.of(self.study)
        problem = Problem(Space(region), (), (), Goal())
        if geometry(region) is None or (
            problem.space.is_discrete and solve(problem, Effort(starts=3)).status == Status.INFEASIBLE
        ):
            rules = "; ".join(conflict(problem, Effort()).rules)
            raise self.study.error(
                "mixture", f"no blend can be made. With the total, these rules conflict: {rules}. Ease one."
            )
        return region

    @cached_property
    def structures(self) -> list[ModelStructure]:
        return [ModelStructure.of(self.study, self.layout, name) for name in self.study.response]

    @cached_property
    def mean_terms(self) -> list[Term]:
        """The listed terms or, where they will be selected, those that are most likely to matter."""
        layout, selection, terms = self.layout, self.study.selection, list[Term]()
        stated = selection.model_fields_set
        blend = vocabulary.scheffe(layout, selection.mixture if "mixture" in stated else "quadratic")
        usual = blend + vocabulary.crossed(
            vocabulary.scheffe(layout, "linear"), vocabulary.process_terms(layout, "linear")
        )
        usual += vocabulary.process_terms(layout, selection.process)[1:]
        for submodel in (structure.mean for structure in self.structures):
            if not submodel.is_selected:
                terms += submodel.terms
            else:
                listed_ = (
                    submodel.linear
                    + submodel.forced
                    + (submodel.candidates if selection.candidates is not None else ())
                )
                terms += [submodel.terms[index] for index in listed_] + (
                    usual if selection.candidates is None else []
                )
        return self._without_blocks(terms)

    @cached_property
    def dispersion_terms(self) -> list[Term]:
        """The listed terms, or the linear blending terms where they will be selected. None for a constant."""
        terms = []
        for submodel in (structure.dispersion for structure in self.structures):
            terms += (
                [submodel.terms[index] for index in submodel.linear + submodel.forced]
                if submodel.is_selected
                else list(submodel.terms)
            )
        terms = self._without_blocks(terms)
        return [] if terms == [CONSTANT] else terms

    @property
    def dispersion_is_listed(self) -> bool:
        return any(
            len(structure.dispersion.terms) > 1
            and not structure.dispersion.is_selected
            and not structure.dispersion.known
            for structure in self.structures
        )

    def _without_blocks(self, terms: Iterable[Term]) -> list[Term]:
        blocks = set(self.layout.of_kind("block"))
        return [term for term in dict.fromkeys(terms) if not blocks & set(term.slots)]

    @cached_property
    def levels(self) -> list[Array]:
        """For each noise and process variable, its levels as coded rows: as many as its terms need."""
        found, terms = [], self.mean_terms + self.dispersion_terms
        for name in (*self.study.noise, *self.study.process):
            slots = self.layout.by_name[name]
            rows = np.eye(len(self.layout.slots))[list(slots)]
            if self.layout.slots[slots[0]].level is None:
                rows = (
                    np.linspace(-1, 1, 1 + max(1, *(term.slots.count(slots[0]) for term in terms)))[:, None]
                    * rows
                )
            found.append(rows)
        return found

    def settings(self, rng: np.random.Generator | None = None) -> Array:
        """Every combination of levels or, with `rng`, a sample if there are very many."""
        if (count := prod(map(len, self.levels))) <= _MOST_SETTINGS:
            return np.array([sum(rows, np.zeros(len(self.layout.slots))) for rows in product(*self.levels)])
        if rng is None:
            raise InputError(
                f"the variables have {count:,} combinations of levels, too many to cross. Ask for an optimal"
                " design."
            )
        return np.sum([rows[rng.integers(len(rows), size=_MOST_SETTINGS)] for rows in self.levels], axis=0)

    def crossed(self, mixes: Array, settings: Array, rng: np.random.Generator | None = None) -> Array:
        """Each blend at each setting or, with `rng`, a sample if there are very many."""
        count = len(mixes) * len(settings)
        picks = (
            np.arange(count)
            if rng is None or count <= MOST_CANDIDATES
            else np.sort(rng.choice(count, MOST_CANDIDATES, replace=False))
        )
        points = settings[picks % len(settings)]
        points[:, : self.layout.size] = mixes[picks // len(settings)]
        return points

    def candidates(self, rng: np.random.Generator) -> Array:
        mixes = blends.candidates(
            self.region, max(term.split(self.layout)[0].degree for term in self.mean_terms), rng
        )
        if not len(mixes):
            raise self.study.error(
                "mixture", "no blend in whole steps was found that meets the rules. Use a finer `step`."
            )
        return self.crossed(mixes, self.settings(rng), rng)

    def estimable(self, terms: list[Term], points: Array) -> tuple[list[Term], list[str]]:
        """The terms that these points can tell apart, and the names of the others that add to the model."""
        columns = vocabulary.columns(terms, points)
        lost = glm.aliases(columns)
        redundant = glm.aliases(vocabulary.columns(terms, self.layout.anywhere(4 * len(terms) + 50)))
        return [t for i, t in enumerate(terms) if i not in lost], [
            terms[i].spell(self.layout) for i in lost if i not in redundant
        ]

    def uniform_points(self, rng: np.random.Generator, count: int = 4000) -> Array:
        """Points spread evenly over the region and the variables' ranges, by hit-and-run from many starts."""
        shape, size = geometry(self.region), self.layout.size
        assert shape is not None
        rows, limits = blends.faces(self.region)
        mixes = (shape.points(rng, count) + shape.vertices.mean(axis=0)) / 2
        for _ in range(8 * size):
            way = (
                rng.standard_normal((count, 6, 1))
                * np.subtract(*shape.vertices[rng.integers(len(shape.vertices), size=(2, count, 6))])
            ).sum(axis=1)
            rate, room = way @ rows.T, np.maximum(limits - mixes @ rows.T, 0)
            reach = room / np.where(np.abs(rate) > 1e-12, rate, np.nan)
            ahead, behind = (np.where(sign * rate > 1e-12, sign * reach, 1e3).min(axis=1) for sign in (1, -1))
            mixes = mixes + rng.uniform(-behind, ahead)[:, None] * way
        points = np.zeros((count, len(self.layout.slots)))
        for levels in self.levels:
            is_numeric = np.count_nonzero(levels.any(axis=0)) == 1
            points += (
                rng.uniform(-1, 1, (count, 1)) * levels[-1]
                if is_numeric
                else levels[rng.integers(len(levels), size=count)]
            )
        points[:, :size] = mixes
        return points

    def too_few(self, runs: int, least: int, terms: list[Term]) -> InputError:
        parts = [f"{len(terms)} mean terms ({listed((term.spell(self.layout) for term in terms), 8)})"]
        parts += ["the dispersion terms"] * self.dispersion_is_listed + ["the blocks"] * bool(
            self.study.block
        )
        return InputError(
            f"runs: {runs} are too few. For {' and '.join(parts)}, the least number of runs is {least}. Ask"
            " for more, or list fewer terms in the study."
        )
