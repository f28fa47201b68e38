"""The report's tables as a workbook, with every digit."""

from typing import Any

from robustmix.optimization.whatifs import flat_row
from robustmix.presentation.model import coding
from robustmix.presentation.recipes import attainable_sentence
from robustmix.presentation.recommendation import verdict
from robustmix.reporting.findings import Findings
from robustmix.tables.writing import to_xlsx


def workbook(findings: Findings) -> bytes:
    study, result, recipe = findings.study, findings.result, findings.recipe
    batch, unit = findings.batch
    ranges = (result.blend_intervals or {}) | {
        k: v for k, v in (result.process_intervals or {}).items() if isinstance(v, list)
    }
    amounts: list[list[Any]] = [
        [
            "variable" if result.blend else "nearest blend (it misses the rules)",
            "amount",
            f"for a batch of {batch:g} {unit}".strip(),
            "90% low",
            "90% high",
        ]
    ]
    expected: list[list[Any]] = [
        [
            "response",
            "target",
            "mean",
            "SD",
            "variance",
            "out of spec",
            "mean 90% low",
            "mean 90% high",
            "SD 90% low",
            "SD 90% high",
        ]
    ]
    if recipe:
        amounts += [
            [name, amount, amount / study.mixture.total * batch, *ranges.get(name, ())]
            for name, amount in recipe.blend.items()
        ]
        amounts += [[name, value, None, *ranges.get(name, ())] for name, value in recipe.process.items()]
        for name, entry in recipe.responses.items():
            numbers = [entry.target, entry.mean, entry.sd, entry.variance, entry.out_of_spec]
            expected.append([name, *numbers, *(entry.mean_interval or ()), *(entry.sd_interval or ())])
    coefficients: list[list[Any]] = [["response", "model", "term", "estimate", "std. error", "t or z", "p"]]
    for name, fitted in findings.model.fitted.items():
        tables = fitted.tables(findings.model.layout)
        for side, table in (("mean", tables.mean), ("log dispersion", tables.dispersion)):
            columns = (table.coefficients, table.std_errors, table.t_values, table.p_values)
            coefficients += [
                [name, side, term, *(column.get(term) for column in columns)] for term in table.coefficients
            ]
    records = [flat_row(row) for row in findings.sweep or ()]
    notes = [
        ["kind", "note"],
        ["status", verdict(result) if result.blend else f"Status: {result.status}."],
    ]
    for kind, lines in (
        ("conflict", result.conflict or ()),
        ("attainable", [attainable_sentence(study, row) for row in result.attainable]),
        ("warning", result.warnings),
        ("assumption", result.assumptions),
        ("coding", coding(findings.model.layout)),
    ):
        notes += [[kind, line] for line in lines]
    swept = (
        [list(records[0]), *(list(record.values()) for record in records)]
        if records
        else [["no target can be reached"]]
    )
    return to_xlsx(
        {
            "Recipe": amounts,
            "Expected": expected,
            "What-if": swept,
            "Coefficients": coefficients,
            "Notes": notes,
        }
    )
