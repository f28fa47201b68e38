"""The account of a selection: `jmmd`'s column numbers, turned into the study's terms."""

import math
from collections.abc import Iterator, Sequence

from robustmix.jmmd.selection import Averaging, Step
from robustmix.jmmd.shrinkage import GROUPS
from robustmix.model.structure import ModelStructure
from robustmix.results.fits import SelectionStep, Shrinkage, SmoothCorrection, TermSelection

_WORTH_LISTING = 0.1  # the inclusion probability from which a term that was left out is reported


def term_selection(
    structure: ModelStructure,
    steps: Sequence[Step],
    averaging: Averaging | None,
    mean: tuple[int, ...],
    dispersion: tuple[int, ...],
) -> TermSelection:
    """`mean` and `dispersion` are the terms that were chosen."""
    is_auto = structure.method == "auto"
    return TermSelection(
        method=structure.method,
        mean_criterion=None if is_auto else structure.options.mean_criterion,
        dispersion_criterion=None if is_auto else structure.options.dispersion_criterion,
        iteration=None,
        steps=list(_steps(structure, steps)),
        shrinkage=_shrinkage(structure, averaging, mean, dispersion) if averaging else None,
    )


def _steps(structure: ModelStructure, steps: Sequence[Step]) -> Iterator[SelectionStep]:
    current: list[str] = []
    for step in steps:
        submodel = structure.mean if step.model == "mean" else structure.dispersion
        if not submodel.is_selected:
            continue
        names = [submodel.terms[index].spell(structure.layout) for index in step.terms]
        tried = current + names if step.action == "add" else names
        if step.accepted:
            current = tried
        yield SelectionStep(
            iteration=step.iteration,
            model=step.model,
            action=step.action,
            term=names[0] if step.action == "add" else None,
            terms=tried,
            criterion=_finite(step.criterion),
            r_squared=_finite(step.r_squared),
            deviance=_finite(step.deviance),
            statistic=_finite(step.statistic),
            p_value=_finite(step.p_value),
            accepted=bool(step.accepted),
        )


def _finite(value: float | None) -> float | None:
    """JSON has no NaN or infinity."""
    return float(value) if value is not None and math.isfinite(value) else None


def _shrinkage(
    structure: ModelStructure, averaging: Averaging, mean: tuple[int, ...], dispersion: tuple[int, ...]
) -> Shrinkage:
    # Rounded, so that terms whose chances differ by rounding error keep their order on every machine.
    likeliest_first = sorted(averaging.inclusion_probabilities.items(), key=lambda item: -round(item[1], 9))
    mean_only = Shrinkage(
        candidates=averaging.candidates,
        mean_effective_df=float(averaging.mean_df),
        inclusion={
            structure.mean.terms[index].spell(structure.layout): float(chance)
            for index, chance in likeliest_first
            if chance >= _WORTH_LISTING or index in mean
        },
        shrinkage=None,
        dispersion_effective_df=None,
        prior_sd=None,
        probability_constant=None,
    )
    if (smooth := averaging.smooth) is not None:
        lengths = {str(structure.layout.slots[slot]): length for slot, length in smooth.lengths.items()}
        correction = SmoothCorrection(
            in_equation=smooth.bumps > 0,
            bumps=smooth.bumps,
            sd=smooth.sd,
            share=smooth.share,
            lengths=lengths,
        )
        mean_only = mean_only.replace(correction=correction)
    shrunk = averaging.shrunk
    if shrunk is None:
        return mean_only
    is_constant = dispersion == (0,)  # the constant is the first of the dispersion's terms
    effective_df = 0.0 if is_constant else float(shrunk.effective_df)
    return mean_only.replace(
        shrinkage=1 - effective_df / max(averaging.dispersion_df, 1),
        dispersion_effective_df=effective_df,
        prior_sd=dict(zip(GROUPS, shrunk.prior_sds.tolist(), strict=True)),
        probability_constant=float(shrunk.probability_constant),
    )
