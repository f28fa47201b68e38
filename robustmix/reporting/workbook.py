"""The report's tables as a workbook, with every digit."""

from typing import Any

from robustmix.model.summary import coding
from robustmix.optimization import summary as words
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
            for name, amount in recipe["blend"].items()
        ]
        amounts += [[name, value, None, *ranges.get(name, ())] for name, value in recipe["process"].items()]
        for name, entry in recipe["responses"].items():
            numbers = [entry.get(key) for key in ("target", "mean", "sd", "variance", "out_of_spec")]
            expected.append([name, *numbers, *entry.get("mean_interval", ()), *entry.get("sd_interval", ())])
    coefficients: list[list[Any]] = [["response", "model", "term", "estimate", "std. error", "t or z", "p"]]
    for name, fitted in findings.model.fitted.items():
        for side, equation in (("mean", fitted.mean), ("log dispersion", fitted.dispersion)):
            table = equation.table(findings.model.layout, tests=not fitted.exact)
            keys = ("coefficients", "std_errors", "t_values", "p_values")
            coefficients += [
                [name, side, term, *(table[key].get(term) for key in keys)] for term in table["coefficients"]
            ]
    records = [row.record() for row in findings.sweep or ()]
    notes = [
        ["kind", "note"],
        ["status", words.verdict(result) if result.blend else f"Status: {result.status}."],
    ]
    for kind, lines in (
        ("conflict", result.conflict or ()),
        ("attainable", [words.reach(study, row) for row in result.attainable]),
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
