"""The statistician's tables for a fitted model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from robustmix.display import (
    Block,
    Bullets,
    Grid,
    Heading,
    Summary,
    exact,
    fixed,
    number,
    p_value,
    percent,
    to_sd,
)
from robustmix.jmmd.inference import Test
from robustmix.model.diagnostics import described
from robustmix.model.equations import SelectionRecord, ShrinkageRecord, StepRecord
from robustmix.study.layout import Layout

if TYPE_CHECKING:
    from robustmix.model.model import Model

_CRITERIA = {"r2": "R²(1)", "r2_sqrt_n": "R²(√n)", "r2_log_n": "R²(log n)", "eaic": "EAIC", "aicc": "AICc"}


def summarise(model: Model) -> Summary:
    blocks: list[Block] = []
    for name, fitted in model.fitted.items():
        response = model.study.response[name]
        checks = model.diagnostics(name) if model.runs else None
        title = (
            f"{model.study.label(name)}: {response.family.replace('_', ' ')} family, {response.link_name}"
            " link"
        )
        blocks += [Heading(title + (f", {checks.n} runs" if checks else "")), how_fitted(model, name)]
        if fitted.selection:
            blocks += selection_blocks(fitted.selection)
        blocks += equation_blocks(model, name)
        if checks:
            blocks += [Heading("Fit"), Bullets(checks.findings())]
    return Summary.of([*blocks, Heading("Coding"), Bullets(coding(model.layout))])


def equation_blocks(model: Model, name: str, *, brief: bool = False) -> list[Block]:
    fitted, blocks = model.fitted[name], list[Block]()
    for title, equation in (("Mean model", fitted.mean), ("Dispersion model, for log φ", fitted.dispersion)):
        table = equation.table(model.layout, tests=not fitted.exact)
        blocks += [Heading(title), wald_grid(table, brief=brief)]
        if table["linear_test"]:
            test = described(Test(**table["linear_test"]))
            blocks.append(f"Joint test that the linear blending coefficients are equal: {test}.")
    return blocks


def how_fitted(model: Model, name: str) -> str:
    fitted = model.fitted[name]
    given = [side for side in ("mean", "dispersion") if getattr(fitted, side).covariance is None]
    if len(given) == 2:
        return "The coefficients were given in the study, not fitted."
    text = f"Estimated by {model.study.fit.estimator.upper()}, run to convergence."
    if fitted.dispersion.df is not None:
        text = "Estimated in the accepted iteration's single pass, as in the paper."
    if fitted.selection and fitted.selection.shrinkage:
        text = (
            "The estimates of the models that it chose are posterior means, shrunk from those of least"
            " squares."
        )
    if fitted.selection:
        text = (
            f"Terms selected by the {fitted.selection.method} method. {text} Standard errors and p-values do"
            " not allow for the selection."
        )
    return text + "".join(f" The {side} coefficients were given in the study." for side in given)


def coding(layout: Layout) -> list[str]:
    lines = ["Components enter as proportions."]
    for slots in layout.by_name.values():
        slot = layout.slots[slots[0]]
        if slot.level is not None:
            lines.append(f"{slot} is 1 at that level and 0 at the others.")
        elif slot.kind != "component":
            lines.append(f"{slot} is -1 at {exact(slot.natural(-1))} and 1 at {exact(slot.natural(1))}.")
    return lines


def wald_grid(table: dict[str, Any], *, brief: bool = False) -> Grid:
    """A Wald table. A `brief` one has the digits that each standard error deserves."""
    estimates = table["coefficients"]
    if not table["std_errors"]:
        return Grid(["term", "coefficient"], [[term, exact(value)] for term, value in estimates.items()])
    rows = [
        [
            term,
            to_sd(value, table["std_errors"][term]) if brief else number(value, 6),
            number(table["std_errors"][term], 4 - brief),
            fixed(table["t_values"].get(term), 3 - brief),
            p_value(table["p_values"].get(term)),
        ]
        for term, value in estimates.items()
    ]
    return Grid(["term", "estimate", "std. error", "t" if table["df"] else "z", "p"], rows)


def selection_blocks(selection: SelectionRecord) -> list[Block]:
    if selection.mean_criterion is None or selection.dispersion_criterion is None:
        return _averaging_blocks(selection.steps, selection.shrinkage) if selection.shrinkage else []
    criteria = {
        "mean": _CRITERIA[selection.mean_criterion],
        "dispersion": _CRITERIA[selection.dispersion_criterion],
    }
    rows, stage = [], None
    for step in selection.steps:
        first, stage = (step.iteration, step.model) != stage, (step.iteration, step.model)
        decimals = 4 if criteria[step.model].startswith("R") else 2
        rows.append(
            [
                f"{step.iteration} {step.model}" if first else "",
                _action(step),
                "" if step.action == "initial_test" else fixed(step.criterion, decimals),
                "" if step.r_squared is None else fixed(step.r_squared, 4),
                (
                    ""
                    if step.deviance is None
                    else number(step.deviance, 5)
                    if step.deviance < 100
                    else fixed(step.deviance, 2)
                ),
                "" if step.statistic is None else fixed(step.statistic, 2),
                "" if step.p_value is None else p_value(step.p_value),
            ]
        )
    legend = (
        f"The criterion is {criteria['mean']} for the mean and {criteria['dispersion']} for the dispersion,"
        f" whose tests are F and χ². The mean model of iteration {selection.iteration} was accepted."
    )
    if selection.method == "published":
        legend += " R² here follows the paper's conventions, and is not the fit's quality."
    header = ["iteration", "step", "criterion", "R²(1)", "deviance", "F or χ²", "p"]
    return [Heading("Selection steps"), Grid(header, rows, words=2), legend]


def _averaging_blocks(steps: list[StepRecord], report: ShrinkageRecord) -> list[Block]:
    added = {step.term: step.criterion for step in steps if step.term}
    rows = [
        [term, fixed(report.inclusion.get(term), 2), percent(share or 0.0)] for term, share in added.items()
    ]
    rows += [
        [term, fixed(chance, 2), "left out"]
        for term, chance in report.inclusion.items()
        if term not in added and chance >= 0.3
    ][:5]
    blocks: list[Block] = []
    if report.candidates:
        blocks.append(
            f"The mean is an average over models made from the {report.candidates} candidates that the runs"
            f" can estimate. It uses {report.mean_effective_df:.1f} degrees of freedom. Terms join the linear"
            " ones until they reproduce it."
        )
    blocks += [Grid(["term", "chance of being active", "average reproduced"], rows)] if rows else []
    if report.shrinkage is not None:
        blocks.append(
            f"The dispersion is shrunk {100 * report.shrinkage:.0f}% of the way to a constant: its terms use"
            f" {fixed(report.dispersion_effective_df, 1)} degrees of freedom. The posterior chance that it is"
            f" constant is {fixed(report.probability_constant, 2)}."
        )
    return [Heading("Selection and shrinkage"), *blocks] if blocks else []


def _action(step: StepRecord) -> str:
    if step.action == "initial_test":
        return "initial test"
    if step.action == "start":
        return "start: constant" if step.terms[:1] == ["1"] else "start: linear terms"
    return f"+ {step.term}" + ("" if step.accepted else " (rejected)")
