"""The report as one HTML file that needs no network."""

import hashlib
import json
import platform
import shlex
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

import tomli_w
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from robustmix import formatting
from robustmix.formatting import exact, number, percent, printable, to_sd
from robustmix.optimization.formulation import main_response
from robustmix.optimization.whatifs import WhatIfRow
from robustmix.presentation import bootstrap, diagnostics, recipes, recommendation, selection
from robustmix.presentation import model as model_tables
from robustmix.presentation.bootstrap import amount_range
from robustmix.presentation.elements import Element, TextTable
from robustmix.presentation.recipes import amounts, format_setting, unit_of
from robustmix.presentation.rendering import element_html
from robustmix.presentation.whatif import sweep_amounts
from robustmix.reporting import maps, style, typeset
from robustmix.reporting.findings import Findings
from robustmix.reporting.style import Panel
from robustmix.results.notice import NoticeCode, Severity, texts
from robustmix.version import __version__

_LIBRARIES = ("numpy", "scipy", "sympy", "cvxpy", "pyomo", "pyscipopt", "plotly")
_CAVEATS = 4


def page(findings: Findings, panels: dict[str, Panel]) -> str:
    study, result, model = findings.study, findings.result, findings.model
    names = list(map(study.label, study.mixture.components))
    slices = [(chosen, maps.panels(findings, chosen)) for chosen in maps.slices(findings)[1:]]
    slices.insert(
        0,
        (
            maps.slices(findings)[0],
            {key: p for key, p in panels.items() if key.startswith(("map.", "overlay"))},
        ),
    )
    numbers = {key: index for index, key in enumerate(panels)}
    sweep = findings.sweep
    aim = study.response[findings.swept].target
    if aim is None:
        aim = findings.recipe.responses[findings.swept].mean if findings.recipe else 0.0
    environment = Environment(
        loader=PackageLoader("robustmix.reporting", "page"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_clean,
    )
    return environment.get_template("report.html").render(
        findings=findings,
        study=study,
        result=result,
        model=model,
        recipes=recipes,
        recommendation=recommendation,
        bootstrap=bootstrap,
        model_tables=model_tables,
        selection=selection,
        diagnostics=diagnostics,
        typeset=typeset,
        formatting=formatting,
        elements=_elements,
        named=style.named,
        main=main_response(study),
        recipe=_recipe(findings),
        gains=list(_gains(findings)),
        caveats=_caveats(findings)[:_CAVEATS],
        more_caveats=len(result.warnings) - _CAVEATS,
        panels=panels,
        numbers=numbers,
        slice_names=[", ".join(names[index] for index in chosen) for chosen, _ in slices],
        most_in_slices=maps.MOST_IN_SLICES,
        controls={name: _controls(findings, name) for name in result.responses},
        repeat=_repeat(findings),
        plotly=Markup(get_plotlyjs()),
        data={
            "figures": [None if key in slices[0][1] else _plotted(panel) for key, panel in panels.items()],
            "slices": [{numbers[key]: _plotted(panel) for key, panel in own.items()} for _, own in slices],
            "rows": (
                [
                    _slider_row(findings, row, shown)
                    for row, shown in zip(sweep, sweep_amounts(sweep), strict=True)
                ]
                if sweep
                else []
            ),
            "start": (
                min(range(len(sweep)), key=lambda index: abs((sweep[index].target or 0.0) - aim))
                if sweep
                else 0
            ),
        },
    )


def _clean(value: Any) -> Any:
    return printable(value) if type(value) is str and "\n" not in value else value


def _elements(*elements: Element) -> Markup:
    """A summary's elements in the page. A wide table scrolls by itself, so that the page fits a phone."""
    parts = []
    for element in elements:
        html = element_html(element)
        parts.append(f'<div class="scroll">{html}</div>' if isinstance(element, TextTable) else html)
    return Markup("\n".join(parts))


def _caveats(findings: Findings) -> list[str]:
    """The notices in the order of the first screen: critical ones, then the recipe's, then the model's."""
    of_model = findings.model.notices
    of_recipe = [each for each in findings.result.notices if each not in of_model]
    return texts(sorted([*of_recipe, *of_model], key=lambda each: each.severity != Severity.CRITICAL))


def _plotted(panel: Panel) -> dict[str, Any]:
    figure = json.loads(panel.figure.to_json(engine="json"))
    return {"data": figure["data"], "layout": figure["layout"], "moves": panel.moves, "note": panel.note}


def _recipe(findings: Findings) -> dict[str, Any] | None:
    study, recipe, result = findings.study, findings.recipe, findings.result
    if recipe is None:
        return None
    (shown_amounts,) = amounts(study, [recipe.blend])
    size, unit = findings.batch
    ranges = result.blend_intervals or {}
    rows = []
    for (name, amount), shown in zip(recipe.blend.items(), shown_amounts, strict=True):
        ends = amount_range(ranges[name], "–") if ranges else ""
        rows.append(
            {
                "label": study.label(name),
                "amount": shown,
                "share": amount / study.mixture.total,
                "range": ends,
            }
        )
    settings = [(style.named(study, name), format_setting(value)) for name, value in recipe.process.items()]
    return {
        "rows": rows,
        "settings": settings,
        "batch": exact(size),
        "batch_unit": unit,
        "responses": recipe.responses,
        "cost": recipe.cost,
    }


def _gains(findings: Findings) -> Iterator[str]:
    """What changes from the current recipe, in sentences."""
    study, result = findings.study, findings.result
    if not result.current:
        return
    for name, entry in result.responses.items():
        now, unit = result.current.responses[name], unit_of(study, name)
        change = entry.sd / now.sd - 1
        text = (
            f"{study.label(name)}: the SD goes from {number(now.sd, 3)} to {number(entry.sd, 3)}{unit}"
            f" ({change:+z.0%})"
        )
        text += f", and the mean from {to_sd(now.mean, now.sd)} to {to_sd(entry.mean, entry.sd)}{unit}."
        if now.out_of_spec is not None and entry.out_of_spec is not None:
            text += f" Out of specification: from {percent(now.out_of_spec)} to {percent(entry.out_of_spec)}."
        yield text
    if result.cost is not None:
        yield (
            f"The cost per unit of blend goes from {number(result.current.cost, 3)} to"
            f" {number(result.cost, 3)}."
        )


def _slider_row(findings: Findings, row: WhatIfRow, shown: list[str] | None) -> dict[str, Any]:
    study = findings.study
    cells = list(shown or ["–"] * findings.model.layout.size)
    cells += [format_setting(row.process[name]) if row.blend else "–" for name in study.process]
    for name in study.response:
        entry = row.responses.get(name)
        cells += [to_sd(entry.mean, entry.sd), number(entry.sd, 3)] if entry else ["–", "–"]
    cells += [number(row.cost, 3) if row.blend else "–"] * bool(findings.question.problem.prices)
    status = {
        "optimal": "proven best",
        "feasible": "best found, not proven",
        "infeasible": "no blend reaches this",
        "unknown": "no blend found",
    }
    outside = any(each.code == NoticeCode.RECIPE_EXTRAPOLATES for each in row.notices)
    shares = [amount / study.mixture.total for amount in (row.blend or {}).values()]
    return {
        "target": row.target,
        "label": exact(row.target or 0.0),
        "cells": cells,
        "shares": shares,
        "status": status[row.status] + "; an extrapolation" * outside,
    }


def _controls(findings: Findings, name: str) -> TextTable | None:
    study, entry = findings.study, findings.result.responses[name]
    rows = [
        [
            study.label(source),
            to_sd(held[name].mean, entry.sd),
            number(held[name].sd, 3),
            f"{held[name].sd / entry.sd - 1:+z.0%}",
        ]
        for source, held in findings.controls.items()
    ]
    unit = unit_of(study, name).strip()
    header = [
        "held steady",
        "mean" + f" ({unit})" * bool(unit),
        "SD" + f" ({unit})" * bool(unit),
        "change in SD",
    ]
    return (
        TextTable(
            header,
            [["nothing", to_sd(entry.mean, entry.sd), number(entry.sd, 3), ""], *rows],
        )
        if rows
        else None
    )


def _repeat(findings: Findings) -> dict[str, Any]:
    content = findings.study.to_dict()
    runs = findings.model.runs
    resamples = findings.result.bootstrap.resamples if findings.result.bootstrap else 0
    for noise in content.get("noise", {}).values():
        if "file" in noise:  # a reader needs the file's name, and not the author's folders or every value
            noise |= {"file": Path(noise["file"]).name}
            del noise["values"]
    if "data" in content:
        content["data"] = Path(content["data"]).name
    command = ["robustmix", "report", "study.toml", "-o", "report.html", "--seed", str(findings.seed)]
    command += ["--data", "DATA"] * bool(runs and "data" not in content) + ["--no-certify"] * (
        not findings.certify
    )
    command += ["--bootstrap", str(resamples)] * bool(runs)
    versions = {"robustmix": __version__, "Python": platform.python_version()} | {
        n: metadata.version(n) for n in _LIBRARIES
    }
    return {
        "study": tomli_w.dumps(content, indent=2),
        "command": shlex.join(command),
        "versions": ", ".join(f"{name} {version}" for name, version in versions.items()),
        "hash": runs and (runs.sha256 or hashlib.sha256(json.dumps(runs.record).encode()).hexdigest()),
        "hashed": "the data file" if runs and runs.sha256 else "the data's columns, as JSON",
    }
