"""The report's tables as a workbook, with every digit."""

from typing import Any, TypeAlias

from robustmix.model.model import Model
from robustmix.optimization.whatifs import WhatIf, flat_row
from robustmix.presentation.model import coding
from robustmix.presentation.recipes import attainable_sentence
from robustmix.presentation.recommendation import verdict
from robustmix.reporting.findings import Findings
from robustmix.results.recipes import Recipe
from robustmix.tables.writing import to_xlsx

_Rows: TypeAlias = list[list[Any]]  # a sheet's cells, with its header first


def workbook(findings: Findings) -> bytes:
    return to_xlsx(
        {
            "Recipe": _recipe_sheet(findings),
            "Expected": _prediction_sheet(findings.recipe),
            "What-if": _sweep_sheet(findings.sweep),
            "Coefficients": _coefficient_sheet(findings.model),
            "Notes": _note_sheet(findings),
        }
    )


def _recipe_sheet(findings: Findings) -> _Rows:
    result = findings.result
    recipe = findings.recipe
    batch = findings.batch
    name_header = "variable" if result.blend else "nearest blend (it misses the rules)"
    batch_header = f"for a batch of {batch.size:g} {batch.unit}".strip()
    rows: _Rows = [[name_header, "amount", batch_header, "90% low", "90% high"]]
    if recipe is None:
        return rows

    blend_intervals = result.blend_intervals or {}
    for name, amount in recipe.blend.items():
        in_batch = amount / findings.study.mixture.total * batch.size
        rows.append([name, amount, in_batch, *blend_intervals.get(name, ())])
    process_intervals = result.process_intervals or {}
    for name, setting in recipe.process.items():
        interval = process_intervals.get(name)
        # A categorical variable has the shares of its levels in place of an interval.
        ends = interval if isinstance(interval, list) else []
        rows.append([name, setting, None, *ends])
    return rows


def _prediction_sheet(recipe: Recipe | None) -> _Rows:
    header = ["response", "target", "mean", "SD", "variance", "out of spec"]
    header += ["mean 90% low", "mean 90% high", "SD 90% low", "SD 90% high"]
    rows: _Rows = [header]
    if recipe is None:
        return rows
    for name, prediction in recipe.responses.items():
        moments = [prediction.mean, prediction.sd, prediction.variance]
        interval_ends = [*(prediction.mean_interval or ()), *(prediction.sd_interval or ())]
        rows.append([name, prediction.target, *moments, prediction.out_of_spec, *interval_ends])
    return rows


def _sweep_sheet(sweep: WhatIf | None) -> _Rows:
    if not sweep:
        return [["no target can be reached"]]
    records = [flat_row(row) for row in sweep]
    header = list(records[0])
    return [header, *(list(record.values()) for record in records)]


def _coefficient_sheet(model: Model) -> _Rows:
    rows: _Rows = [["response", "model", "term", "estimate", "std. error", "t or z", "p"]]
    for response, fitted in model.fitted.items():
        tables = fitted.tables(model.layout)
        for submodel, table in (("mean", tables.mean), ("log dispersion", tables.dispersion)):
            columns = (table.coefficients, table.std_errors, table.t_values, table.p_values)
            for term in table.coefficients:
                rows.append([response, submodel, term, *(column.get(term) for column in columns)])
    return rows


def _note_sheet(findings: Findings) -> _Rows:
    result = findings.result
    notes_by_kind = {
        "status": [verdict(result) if result.blend else f"Status: {result.status}."],
        "conflict": result.conflict or [],
        "attainable": [attainable_sentence(findings.study, each) for each in result.attainable],
        "warning": result.warnings,
        "assumption": result.assumptions,
        "coding": coding(findings.model.layout),
    }
    rows: _Rows = [["kind", "note"]]
    for kind, notes in notes_by_kind.items():
        rows += [[kind, note] for note in notes]
    return rows
