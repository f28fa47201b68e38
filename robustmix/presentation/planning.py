"""A design and a confirmation, in words."""

from collections.abc import Iterator

from robustmix.errors import listed
from robustmix.formatting import number, percent, to_sd
from robustmix.planning.run_sheet import Design
from robustmix.presentation.elements import Bullets, Element, Heading, TextTable
from robustmix.results.confirmation import FEWEST_RUNS, Confirmation, ResponseCheck, StatisticCheck

_DESIGN_NAMES = {
    "d": "D-optimal design",
    "i": "I-optimal design",
    "loss": "Runs to make the recommendation surer",
    "lattice": "Simplex-lattice design",
    "centroid": "Simplex-centroid design",
    "vertices": "Extreme-vertices design",
}
_VERDICTS = {
    "confirmed": "Confirmed: the new runs agree with the model.",
    "not_confirmed": (
        "Not confirmed: the new runs disagree with the model. Add them to the data and fit again."
    ),
    "too_few_runs": (
        f"Too few runs to tell. Nothing disagrees with the model so far; make at least {FEWEST_RUNS}."
    ),
}


def design_elements(design: Design) -> list[Element]:
    rows = [[_sheet_cell(value) for value in run.values()] for run in design.runs]
    name = _DESIGN_NAMES[design.criterion or design.kind]
    elements: list[Element] = [
        Heading(f"{name}: {len(rows)} runs (seed {design.seed})"),
        TextTable(list(design.runs[0]), rows, text_columns=0),
    ]
    if facts := list(_design_facts(design)):
        elements.append(Bullets(facts))
    return elements


def _sheet_cell(value: float | str | None) -> str:
    if value is None:
        return ""
    return f"{value:z.5g}" if isinstance(value, float) else str(value)


def _design_facts(design: Design) -> Iterator[str]:
    if design.mean_terms:
        yield f"The mean is planned for {len(design.mean_terms)} terms: {listed(design.mean_terms)}."
    if design.efficiency is not None:
        yield (
            f"{(design.criterion or 'd').upper()}-efficiency: {percent(design.efficiency)} of the bound that"
            " the continuous optimum sets."
        )
    if design.detectable_sd_ratio:
        ratios = listed(f"{name} {number(ratio, 2)}" for name, ratio in design.detectable_sd_ratio.items())
        yield (
            "Dispersion: a 5% test has an 80% chance to detect that the SD changes by this factor, from a"
            f" variable's lowest to its highest: {ratios}."
        )
    if design.expected_loss_reduction is not None:
        yield (
            f"By a linear approximation, these runs remove {design.expected_loss_reduction:.0%} of the loss"
            " that comes from uncertainty in the models."
        )


def confirmation_elements(confirmation: Confirmation) -> list[Element]:
    rows = []
    for name, response in confirmation.responses.items():
        rows.append([f"{name} average", *_check_cells(response, response.mean)])
        if response.sd:
            rows.append([f"{name} SD", *_check_cells(response, response.sd)])
    return [
        Heading(_VERDICTS[confirmation.verdict]),
        TextTable(["", "", "runs", "observed", "predicted", "prediction interval"], rows, text_columns=2),
        f"If the model is right, the chance of any false alarm is {100 * confirmation.alpha:g}%. A difference"
        " smaller than an interval's width can go unseen.",
    ]


def _check_cells(response: ResponseCheck, check: StatisticCheck) -> list[str]:
    if check.inside:
        finding = "as predicted"
    elif check.observed > check.predicted:
        finding = "too high"
    else:
        finding = "too low"
    sd = response.predicted_sd
    interval = " to ".join(to_sd(end, sd) for end in check.interval)
    return [finding, str(response.n), to_sd(check.observed, sd), to_sd(check.predicted, sd), interval]
