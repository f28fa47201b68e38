"""What a study asks to have fitted for one response, as terms and as the arrays that `jmmd` takes."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import InputError, listed
from robustmix.jmmd import glm
from robustmix.jmmd.auto import shrink_dispersion
from robustmix.jmmd.batches import Batches, BatchVariance, separable, with_zeros
from robustmix.jmmd.criteria import CONVENTIONS, StepwiseOptions
from robustmix.jmmd.families import Family, get_family
from robustmix.jmmd.glm import Sample
from robustmix.jmmd.joint import fit_joint
from robustmix.jmmd.mixed import fit_mixed
from robustmix.jmmd.scans import Pool
from robustmix.jmmd.selection import Selected, Side
from robustmix.jmmd.stepwise import select_stepwise
from robustmix.model.submodel import Submodel, submodel_of
from robustmix.study import terms as vocabulary
from robustmix.study.layout import Layout
from robustmix.study.region import Region
from robustmix.study.stated_rules import region_of
from robustmix.study.study import Study
from robustmix.study.terms import Term

MAX_CELLS = 100_000_000  # runs × terms
_MOST_CROSSED = 1_000_000  # pairs of batches
_LARGEST_LOG = 600  # exp overflows at 709


@dataclass(frozen=True)
class ModelStructure:
    """One response's family, its two submodels, and how their terms are to be chosen."""

    family: Family
    mean: Submodel
    dispersion: Submodel
    method: str
    options: StepwiseOptions
    layout: Layout
    has_correction: bool
    region: Region
    normal_noise_sds: dict[int, float]  # by slot, coded
    random_blocks: tuple[str, ...]
    known_variances: tuple[float, ...] | None  # theirs, if the study gives them

    @classmethod
    def of(cls, study: Study, layout: Layout, name: str) -> Self:
        response = study.response[name]
        selection = study.selection
        options = StepwiseOptions(
            CONVENTIONS["published" if selection.method == "published" else "stepwise"],
            selection.mean_criterion,
            selection.dispersion_criterion,
            selection.alpha,
            selection.initial_test,
            study.fit.estimator == "reml",
        )
        mean = submodel_of(study, layout, name, "mean")
        dispersion = submodel_of(study, layout, name, "dispersion")
        known = response.variance_components
        return cls(
            get_family(response.family, response.link_name),
            mean,
            dispersion,
            selection.method,
            options,
            layout,
            selection.correction,
            region_of(study),
            _normal_noise_sds(study, layout),
            tuple(study.random_blocks),
            None if known is None else tuple(known[block] for block in study.random_blocks),
        )

    @property
    def needs_data(self) -> bool:
        return self.mean.known is None or self.dispersion.known is None

    @property
    def selects(self) -> bool:
        return self.mean.is_selected or self.dispersion.is_selected

    @property
    def averages(self) -> bool:
        """Whether the mean is `auto`'s posterior."""
        return self.method == "auto" and self.mean.is_selected

    def pools(self, coded: Array) -> tuple[Pool, Pool]:
        """Both models' columns at these runs."""
        count = max(len(self.mean.terms), len(self.dispersion.terms))
        if count * len(coded) > MAX_CELLS:
            raise InputError(
                f"{count} terms on {len(coded)} runs is over the limit of {MAX_CELLS:,} numbers. "
                "Lower `mixture` or `process` under [selection]."
            )
        mean_columns = vocabulary.columns(self.mean.terms, coded).T
        if self.dispersion.terms == self.mean.terms:  # as under stepwise selection, where they may be large
            dispersion_columns = mean_columns
        else:
            dispersion_columns = vocabulary.columns(self.dispersion.terms, coded).T
        return self.mean.pool(mean_columns), self.dispersion.pool(dispersion_columns)

    def check(self, mean: Pool, dispersion: Pool) -> None:
        """Refuse terms that these runs cannot estimate."""
        if np.abs(dispersion.offset).max() > _LARGEST_LOG:
            raise InputError("its dispersion overflows. The coefficients are for log φ: take logarithms.")
        runs = mean.columns.shape[1]
        mean_start = mean.linear + mean.forced
        # Selection may leave the dispersion a constant, so its linear terms need no runs of their own.
        dispersion_count = len(dispersion.forced) + (1 if dispersion.linear else 0)
        needed = len(mean_start) + max(dispersion_count, 1)
        if runs < needed:
            raise InputError(
                f"too few runs: there are {runs}, and {len(mean_start)} mean terms with the dispersion need"
                f" at least {needed}. Add runs, or use fewer terms."
            )
        _refuse_aliases("mean", self.mean, mean, mean_start, self.layout)
        _refuse_aliases(
            "dispersion", self.dispersion, dispersion, dispersion.linear + dispersion.forced, self.layout
        )

    def estimate(self, sample: Sample, mean: Pool, dispersion: Pool) -> Selected:
        """Select the terms that are open, and fit both models. It is not for one that `averages`."""
        self._check_method(sample)
        kept = separable(sample.batches) if self.known_variances is None else []
        selected = self._selected(sample.with_groupings(kept), mean, dispersion)
        variances = with_zeros(selected.fit.batch_variances, kept, len(sample.batches))
        if self.known_variances is not None:
            variances = tuple(map(BatchVariance, self.known_variances))
        return replace(selected, fit=replace(selected.fit, batch_variances=variances))

    def _check_method(self, sample: Sample) -> None:
        if sample.is_plain or self.method == "auto" or not self.selects:
            return
        what = f"the random block {listed(self.random_blocks)}" if sample.batches else "censored results"
        raise InputError(
            f"the {self.method} method tests terms as if the runs were independent and exactly measured, so"
            f' it cannot take {what}. Set method = "auto" under [selection], or list the terms of both `mean`'
            " and `dispersion`."
        )

    def _selected(self, sample: Sample, mean: Pool, dispersion: Pool) -> Selected:
        if self.selects and self.method == "auto":
            return shrink_dispersion(sample, mean, dispersion)
        if self.selects:
            return select_stepwise(sample, mean, dispersion, self.options)
        fit = (fit_joint if sample.is_plain else fit_mixed)(
            sample,
            mean.linear_predictor(mean.forced),
            dispersion.linear_predictor(dispersion.forced),
            reml=self.options.reml,
        )
        return Selected(mean.forced, dispersion.forced, fit)


def _normal_noise_sds(study: Study, layout: Layout) -> dict[int, float]:
    sds = {}
    for name, noise in study.noise.items():
        (slot,) = layout.by_name[name]
        if noise.shape == "normal" and noise.sd:
            sds[slot] = noise.sd / layout.slots[slot].half_range
    return sds


def _refuse_aliases(
    side: Side, submodel: Submodel, pool: Pool, chosen: tuple[int, ...], layout: Layout
) -> None:
    aliased = glm.aliases(pool.design(chosen))
    if not aliased:
        return
    names = [submodel.terms[index].spell(layout) for index in chosen]
    reasons = []
    for index, others in list(aliased.items())[:8]:
        what = (
            f"a combination of {listed(names[other] for other in others)}" if others else "zero in every run"
        )
        reasons.append(f"{names[index]} is {what}")
    fix = f"Remove {listed(names[index] for index in aliased)}, or add runs at other blends and settings."
    if any(submodel.terms[chosen[index]] in vocabulary.scheffe(layout, "linear") for index in aliased):
        fix += " A component that never varies needs `fixed` at that amount in the study."
    raise InputError(
        f"these runs cannot tell its {side} terms apart (they are aliased): {'; '.join(reasons)}. {fix}"
    )


def refuse_large_crossing(names: tuple[str, ...], batches: Batches | None) -> None:
    """Crossed blocks take a dense table of the one's batches by the other's."""
    if batches is None or batches.is_nested or math.prod(batches.counts) <= _MOST_CROSSED:
        return
    first, second = batches.counts
    raise InputError(
        f"the random blocks {listed(names)} are crossed, and {first:,} by {second:,} batches is over the"
        f" limit of {_MOST_CROSSED:,} pairs. If one lies within the other, name the outer in the inner's"
        " `same`. Or remove one."
    )


def refuse_confounded(layout: Layout, coded: Array, mean: Submodel) -> None:
    """Selection would pass over a variable that changes only with the blocks, and so call it harmless."""
    if not (mean.is_selected and layout.of_kind("block")):
        return
    always_in = [mean.terms[index] for index in mean.linear] + vocabulary.block_terms(layout)
    is_unused = layout.unused_types(coded)
    for slot in layout.of_kind("noise", "process"):
        used = coded[~is_unused[:, slot], slot]
        if not (len(used) and np.ptp(used)):
            continue
        alone = Term((slot,))
        columns = vocabulary.columns(
            [*always_in, alone * vocabulary.components_lacking(alone, layout)], coded
        )
        if len(always_in) in glm.aliases(columns):  # the last column, which is the variable's
            raise InputError(
                f"{layout.slots[slot].name} changes only from block to block, so its effect is aliased with"
                " theirs. Remove the block from the study, or list the mean's terms."
            )
