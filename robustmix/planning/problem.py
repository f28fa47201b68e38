"""What a design is for: the study's region and variables, and the terms that it must be able to estimate."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import InputError
from robustmix.jmmd import glm
from robustmix.model.structure import ModelStructure
from robustmix.optimization.analysis.conflicts import conflict
from robustmix.optimization.effort import Effort
from robustmix.optimization.geometry import geometry
from robustmix.optimization.goals import Goal
from robustmix.optimization.problem import Problem, Space
from robustmix.optimization.solvers.solve import any_point
from robustmix.planning.candidates import candidate_blends
from robustmix.planning.pieces import Piece, pieces_of
from robustmix.planning.polytope import uniform_blends
from robustmix.results.status import Status
from robustmix.study import terms as vocabulary
from robustmix.study.layout import Layout
from robustmix.study.region import TOLERANCE, Region
from robustmix.study.stated_rules import region_of
from robustmix.study.study import Study
from robustmix.study.terms import CONSTANT, Term

_MOST_CANDIDATES = 5000
_MOST_LEVEL_COMBINATIONS = 4096
_UNIFORM_POINTS = 4000  # over which the I criterion averages
_FEWEST_UNIFORM_POINTS = 200


@dataclass(frozen=True)
class DesignProblem:
    """A study, as a design sees it. Points are coded, with a column for each of the layout's slots.

    `results_per_row` is above 1 where each row of the sheet will be a summary of replicates.
    """

    study: Study
    layout: Layout
    results_per_row: int = 1

    @property
    def region(self) -> Region:
        """The region. An empty one is refused, with the rules that conflict."""
        return self._region_and_blend[0]

    @cached_property
    def pieces(self) -> list[Piece]:
        return pieces_of(*self._region_and_blend)

    @cached_property
    def _region_and_blend(self) -> tuple[Region, Array | None]:
        """The blend is one in the region, if it took a search to show that there is one."""
        region = region_of(self.study)
        feasibility = Problem(Space(region), (), (), Goal())
        effort = Effort().within(self.study.optimize.time_limit)
        if region.is_polytope and geometry(region) is not None:
            return region, None
        solution = any_point(feasibility, effort)
        if solution.status == Status.INFEASIBLE:
            rules = "; ".join(conflict(feasibility, effort).rules)
            raise self.study.error(
                "mixture", f"no blend can be made. With the total, these rules conflict: {rules}. Ease one."
            )
        return region, solution.best.at if solution.best else None

    @cached_property
    def structures(self) -> list[ModelStructure]:
        return [ModelStructure.of(self.study, self.layout, name) for name in self.study.response]

    @cached_property
    def mean_terms(self) -> list[Term]:
        """The listed terms or, where they will be selected, those that are most likely to matter."""
        usual = self._usual_mean_terms()
        terms: list[Term] = []
        for structure in self.structures:
            mean = structure.mean
            if not mean.is_selected:
                terms += mean.terms
                continue
            terms += [mean.terms[position] for position in mean.linear + mean.forced]
            if self.study.selection.candidates is None:
                terms += usual
            else:
                terms += [mean.terms[position] for position in mean.candidates]
        return self._without_blocks(terms)

    def _usual_mean_terms(self) -> list[Term]:
        """A mixture model, each component times each other variable, and those variables' own terms."""
        layout = self.layout
        selection = self.study.selection
        # Unless the study states a mixture model, the design is for the quadratic one.
        mixture_model = selection.mixture if "mixture" in selection.model_fields_set else "quadratic"
        blending = vocabulary.scheffe(layout, mixture_model)
        interactions = vocabulary.crossed(
            vocabulary.scheffe(layout, "linear"), vocabulary.process_terms(layout, "linear"), layout
        )
        # The first process term is the constant, which the blending terms hold.
        return blending + interactions + vocabulary.process_terms(layout, selection.process)[1:]

    @cached_property
    def dispersion_terms(self) -> list[Term]:
        """The listed terms, or the linear blending terms where terms are selected. Empty for a constant."""
        terms: list[Term] = []
        for structure in self.structures:
            dispersion = structure.dispersion
            if dispersion.is_selected:
                terms += [dispersion.terms[position] for position in dispersion.linear + dispersion.forced]
            else:
                terms += dispersion.terms
        terms = self._without_blocks(terms)
        return [] if terms == [CONSTANT] else terms

    @property
    def dispersion_is_listed(self) -> bool:
        """Whether some response lists several dispersion terms, all of which its fit must then estimate."""
        return any(
            len(structure.dispersion.terms) > 1
            and not structure.dispersion.is_selected
            and not structure.dispersion.known
            for structure in self.structures
        )

    def _without_blocks(self, terms: Iterable[Term]) -> list[Term]:
        """The terms that involve no block, each once. Runs are dealt into blocks after they are chosen."""
        block_slots = set(self.layout.of_kind("block"))
        return [term for term in dict.fromkeys(terms) if block_slots.isdisjoint(term.slots)]

    @cached_property
    def levels(self) -> list[Array]:
        """For each noise and process variable, a row for each level, with 0 in the other variables' slots.

        A numeric variable has evenly spaced levels: one more than its highest power, and at least two.
        """
        terms = self.mean_terms + self.dispersion_terms
        levels = []
        for name in (*self.study.noise, *self.study.process):
            slots = self.layout.by_name[name]
            rows = np.eye(len(self.layout.slots))[list(slots)]
            if self.layout.slots[slots[0]].level is None:
                highest_power = max(1, *(term.slots.count(slots[0]) for term in terms))
                rows = np.linspace(-1, 1, highest_power + 1)[:, None] * rows
            levels.append(rows)
        return levels

    def level_combinations(self, rng: np.random.Generator | None = None) -> Array:
        """The full factorial in `levels`. If it is very large, a sample with `rng`, and an error without."""
        count = prod(map(len, self.levels))
        if count <= _MOST_LEVEL_COMBINATIONS:
            origin = np.zeros(len(self.layout.slots))
            return np.array([sum(rows, origin) for rows in product(*self.levels)])
        if rng is None:
            raise InputError(
                f"the variables have {count:,} combinations of levels, too many to cross. Ask for an optimal"
                " design."
            )
        sampled = [rows[rng.integers(len(rows), size=_MOST_LEVEL_COMBINATIONS)] for rows in self.levels]
        return np.sum(sampled, axis=0)

    def crossed(self, blends: Array, combinations: Array, rng: np.random.Generator | None = None) -> Array:
        """Each blend at each combination of levels or, with `rng`, a sample if there are very many."""
        count = len(blends) * len(combinations)
        if rng is None or count <= _MOST_CANDIDATES:
            pairs = np.arange(count)
        else:
            pairs = np.sort(rng.choice(count, _MOST_CANDIDATES, replace=False))
        points = combinations[pairs % len(combinations)]
        points[:, : self.layout.size] = blends[pairs // len(combinations)]
        return points

    def candidates(self, rng: np.random.Generator) -> Array:
        """The points from which runs are chosen."""
        region = self.region
        blend_degree = max(term.split(self.layout)[0].degree for term in self.mean_terms)
        blends = candidate_blends(region, self.pieces, blend_degree, rng)
        if not len(blends):
            fault = "in whole steps was found that meets the rules. Use a finer `step`, or ease a rule."
            if not region.steps:
                fault = "was found that meets the rules. Ease one of the products, or of the counts."
            raise self.study.error("mixture", f"no blend {fault}")
        return self.crossed(blends, self.level_combinations(rng), rng)

    def uniform_points(self, rng: np.random.Generator) -> Array:
        """A uniform sample of the region, the numeric variables' ranges and the others' levels."""
        blends = self._uniform_blends(rng)
        points = np.zeros((_UNIFORM_POINTS, len(self.layout.slots)))
        for rows in self.levels:
            is_numeric = np.count_nonzero(rows.any(axis=0)) == 1  # a categorical one has a slot a level
            if is_numeric:
                points += rng.uniform(-1, 1, (_UNIFORM_POINTS, 1)) * rows[-1]
            else:
                points += rows[rng.integers(len(rows), size=_UNIFORM_POINTS)]
        points[:, : self.layout.size] = blends
        return points

    def _uniform_blends(self, rng: np.random.Generator) -> Array:
        """The choices of components count alike, since a volume cannot compare those of different sizes."""
        count = -(-_UNIFORM_POINTS // len(self.pieces))
        blends = np.vstack([each.in_full(uniform_blends(each.polytope, count, rng)) for each in self.pieces])
        if not (self.region.has_choices or self.region.products):
            return blends
        allowed = blends[self.region.without("step").excess(blends) <= TOLERANCE]
        # A product that must equal a number leaves no volume, and the polytopes then stand for it.
        kept = allowed if len(allowed) >= _FEWEST_UNIFORM_POINTS else blends
        return np.resize(rng.permutation(kept), (_UNIFORM_POINTS, self.region.size))

    def block_contrasts(self, points: Array) -> Array:
        """The fixed blocks' columns, centred so that the mean's terms are of the average over the blocks."""
        contrasts = [np.empty((len(points), 0))]
        for name in self.study.fixed_blocks:
            slots = self.layout.by_name[name]
            contrasts.append(points[:, slots[1:]] - 1 / len(slots))
        return np.hstack(contrasts)

    def estimable(self, terms: list[Term], points: Array) -> list[Term]:
        """The terms that are not aliased with earlier ones at these points."""
        if not terms:
            return []
        aliased = glm.aliases(vocabulary.columns(terms, points))
        return [term for position, term in enumerate(terms) if position not in aliased]

    def not_estimable(self, terms: list[Term], points: Array) -> list[Term]:
        """The terms that are aliased at these points, apart from those that would be at any points."""
        aliased = glm.aliases(vocabulary.columns(terms, points))
        # With several times as many arbitrary points as terms, none is aliased by chance.
        anywhere = self.layout.anywhere(4 * len(terms) + 50)
        redundant = glm.aliases(vocabulary.columns(terms, anywhere))
        return [terms[position] for position in aliased if position not in redundant]
