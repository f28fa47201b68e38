"""The report's tables as a workbook, with every digit."""

from typing import Any, TypeAlias

from robustmix.model.model import Model
from robustmix.model.variance_components import variance_components
from robustmix.optimization.whatifs import WhatIf, flat_row
from robustmix.optimization.window.result import Window
from robustmix.presentation.batches import components_legend, sources_legend
from robustmix.presentation.correction import as_added, correction_table, definition
from robustmix.presentation.data_read import read_lines
from robustmix.presentation.elements import Bullets
from robustmix.presentation.evidence import trust_in_recipe
from robustmix.presentation.model import coding, counted_results, shown_tables
from robustmix.presentation.recipes import (
    SE_OF_MEAN,
    TWO_PARTS,
    attainable_sentence,
    property_label,
    source_label,
)
from robustmix.presentation.recommendation import charge_sentence, verdict
from robustmix.presentation.window import promise_elements, proof_sentence, ranges_title, shortfall
from robustmix.reporting.findings import Findings
from robustmix.results.fits import CoefficientTable
from robustmix.tables.writing import to_xlsx

_Rows: TypeAlias = list[list[Any]]  # a sheet's cells, with its header first
_NO_INTERVAL = (None, None)


def workbook(findings: Findings) -> bytes:
    sheets = {
        "Recipe": _recipe_sheet(findings),
        "Expected": _prediction_sheet(findings),
        "What-if": _sweep_sheet(findings.sweep),
        "Coefficients": _coefficient_sheet(findings.model),
        "Notes": _note_sheet(findings),
    }
    if rows := _correction_sheet(findings.model):
        sheets["Correction"] = rows
    if findings.study.random_blocks:
        sheets["Sources"] = _source_sheet(findings)
        sheets["Variance components"] = _component_sheet(findings.model)
    if findings.shown_window:
        sheets["Window"] = _window_sheet(findings.window, findings.shown_window)
    return to_xlsx(sheets)


def _window_sheet(window: Window, shown: Window) -> _Rows:
    assert shown.ranges is not None and shown.recipe is not None and shown.worst is not None
    at_recipe, at_worst = (
        {**each.blend, **each.process, **(each.properties or {})} for each in (shown.recipe, shown.worst)
    )
    ranges = shown.ranges | shown.properties
    rows: _Rows = [["variable", "recipe", "from", "to", "worst recipe"]]
    rows += [
        [name, value, *ranges.get(name, _NO_INTERVAL), at_worst[name]] for name, value in at_recipe.items()
    ]
    if shown.within_rules and shown.within_rules.ranges:
        narrower = shown.within_rules.ranges | shown.within_rules.properties
        added: _Rows = [["from, within the other rules", "to, within the other rules"]]
        added += [[*narrower.get(name, _NO_INTERVAL)] for name in at_recipe]
        rows = [[*row, *cells] for row, cells in zip(rows, added, strict=True)]
    lines = [ranges_title(shown), *([shortfall(window)] if window.nearly_best else [])]
    for element in promise_elements(shown):
        lines.append(f"{'; '.join(element.items)}." if isinstance(element, Bullets) else str(element))
    return _beside(rows, [*lines, proof_sentence(shown)])


def _recipe_sheet(findings: Findings) -> _Rows:
    result = findings.result
    recipe = findings.recipe
    batch = findings.batch
    name_header = "variable" if result.blend else "nearest blend (it misses the rules)"
    batch_header = f"for a batch of {batch.size:g} {batch.unit}".strip()
    rows: _Rows = [[name_header, "amount", batch_header, "90% low", "90% high"]]
    if recipe is None:
        return _beside(rows, _trust_lines(findings))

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
    rows += [
        [property_label(findings.study, name), value] for name, value in (recipe.properties or {}).items()
    ]
    return _beside(rows, _trust_lines(findings))


def _trust_lines(findings: Findings) -> list[str]:
    trust = trust_in_recipe(findings.result)
    return list(filter(None, [trust.title, trust.finding, *trust.critical, trust.advice, trust.others]))


def _beside(rows: _Rows, lines: list[str]) -> _Rows:
    """A table with a title and its text in a last column, so that they are seen and no cell moves."""
    header, first, *rest = rows if len(rows) > 1 else [*rows, []]
    padding = [None] * (len(header) - len(first))
    return [[*header, lines[0]], [*first, *padding, " ".join(lines[1:])], *rest]


def _prediction_sheet(findings: Findings) -> _Rows:
    recipe = findings.recipe
    header = ["response", "target", "mean", "SD", "variance", "out of spec"]
    header += ["mean 90% low", "mean 90% high", "SD 90% low", "SD 90% high"]
    if findings.doubted:
        header += [SE_OF_MEAN, "evidence", "predicted R²"]
    rows: _Rows = [header]
    if recipe is None:
        return rows
    for name, prediction in recipe.responses.items():
        moments = [prediction.mean, prediction.sd, prediction.variance]
        interval_ends = [
            *(prediction.mean_interval or _NO_INTERVAL),
            *(prediction.sd_interval or _NO_INTERVAL),
        ]
        rows.append([name, prediction.target, *moments, prediction.out_of_spec, *interval_ends])
        if findings.doubted:
            evidence = findings.result.evidence[name]
            rows[-1] += [prediction.mean_se, evidence.verdict, evidence.predicted_r_squared]
    return rows


def _source_sheet(findings: Findings) -> _Rows:
    rows: _Rows = [["response", "source", "variance at the recipe", "SD", "share"]]
    for name, prediction in findings.result.responses.items():
        for each in prediction.sources or ():
            label = source_label(findings.study, each.source, prediction)
            rows.append([name, label, each.variance, each.variance**0.5, each.share])
    return rows


def _component_sheet(model: Model) -> _Rows:
    rows: _Rows = [
        ["response", "block", "batches", "link", "variance", "SD", "variance 90% low", "variance 90% high"]
    ]
    for name, fitted in model.fitted.items():
        for block, each in variance_components(model, name).items():
            place = [name, block, each.batches, fitted.family.link.name]
            rows.append([*place, each.variance, each.variance**0.5, *(each.interval or _NO_INTERVAL)])
    return rows


def _sweep_sheet(sweep: WhatIf | None) -> _Rows:
    if not sweep:
        return [["no target can be reached"]]
    records = [flat_row(row) for row in sweep]
    header = list(records[0])
    return [header, *(list(record.values()) for record in records)]


def _coefficient_sheet(model: Model) -> _Rows:
    records: list[dict[str, Any]] = []
    for response, fitted in model.fitted.items():
        tables = shown_tables(fitted, model.layout)
        for submodel, table in (("mean", tables.mean), ("log dispersion", tables.dispersion)):
            place = {"response": response, "model": submodel}
            columns = _coefficient_columns(table)
            for term in table.coefficients:
                cells = {title: column.get(term) for title, column in columns.items()}
                records.append(place | {"term": term} | cells)
            if submodel == "mean" and fitted.mean.correction:
                records.append(
                    place | {"term": as_added(fitted.mean.correction, model.layout), "estimate": 1}
                )
    return _as_rows(records)


def _coefficient_columns(table: CoefficientTable) -> dict[str, dict[str, float]]:
    if table.is_posterior:
        return {
            "estimate": table.coefficients,
            "posterior SD": table.std_errors,
            "chance active": table.chance_active or {},
            "chance of sign": table.chance_sign or {},
        }
    return {
        "estimate": table.coefficients,
        "std. error": table.std_errors,
        "t or z": table.t_values,
        "p": table.p_values,
        **({"df": table.term_df} if table.term_df else {}),
    }


def _as_rows(records: list[dict[str, Any]]) -> _Rows:
    """A table with a column for each key that any record has."""
    header = list(dict.fromkeys(key for record in records for key in record))
    return [header, *([record.get(key) for key in header] for record in records)]


def _correction_sheet(model: Model) -> _Rows:
    """Each correction's table, under a header of its own that starts with its response's name."""
    rows: _Rows = []
    for response, fitted in model.fitted.items():
        if fitted.mean.correction:
            table = correction_table(fitted.mean.correction, model.layout)
            rows += [[response, *table.header[1:]], *table.rows, []]
    return rows


def _note_sheet(findings: Findings) -> _Rows:
    result = findings.result
    notes_by_kind = {
        "evidence": _trust_lines(findings),
        "status": [verdict(result) if result.blend else f"Status: {result.status}."],
        "data": read_lines(result.data_read),
        "doubt": [f"{TWO_PARTS} {charge_sentence(result)}".rstrip()] if findings.doubted else [],
        "conflict": result.conflict or [],
        "attainable": [attainable_sentence(findings.study, each) for each in result.attainable],
        "warning": result.warnings,
        "assumption": result.assumptions,
        "results": _result_notes(findings.model),
        "batches": _batch_notes(findings.model),
        "coding": coding(findings.model.layout),
        "correction": [
            f"{name}: {line}"
            for name, fitted in findings.model.fitted.items()
            if fitted.mean.correction
            for line in definition(fitted.mean.correction)
        ],
    }
    rows: _Rows = [["kind", "note"]]
    for kind, notes in notes_by_kind.items():
        rows += [[kind, note] for note in notes]
    return rows


def _result_notes(model: Model) -> list[str]:
    """The responses whose results are not all single measured values."""
    responses = model.runs.responses if model.runs else {}
    return [
        f"{name}: {counted_results(observed)}."
        for name, observed in responses.items()
        if observed.censoring is not None or observed.is_summarised is not None
    ]


def _batch_notes(model: Model) -> list[str]:
    if not model.study.random_blocks:
        return []
    return [
        sources_legend(model.study),
        *(f"{name}: {components_legend(model, name)}" for name in model.fitted),
    ]
