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

from robustmix import display
from robustmix.display import Block, Grid, Summary, exact, number, percent
from robustmix.model import summary as tables
from robustmix.model.diagnostics import SLIP
from robustmix.optimization import summary as words
from robustmix.optimization.formulation import main_response
from robustmix.optimization.whatifs import WhatIfRow
from robustmix.reporting import maps, style, typeset
from robustmix.reporting.findings import Findings
from robustmix.reporting.style import Panel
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
    own = [warning for warning in result.warnings if warning not in model.warnings]
    sweep = findings.sweep
    aim = findings.recipe["responses"][findings.swept]["mean"] if findings.recipe else 0.0
    aim = aim if study.response[findings.swept].target is None else study.response[findings.swept].target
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
        words=words,
        tables=tables,
        typeset=typeset,
        display=display,
        blocks=_blocks,
        named=style.named,
        main=main_response(study),
        recipe=_recipe(findings),
        gains=list(_gains(findings)),
        caveats=sorted([*own, *model.warnings], key=lambda warning: SLIP not in warning)[:_CAVEATS],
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
                    _slider_row(findings, row, amounts)
                    for row, amounts in zip(sweep, _amounts(findings), strict=True)
                ]
                if sweep
                else []
            ),
            "start": (
                min(range(len(sweep)), key=lambda index: abs((sweep[index].target or 0.0) - (aim or 0.0)))
                if sweep
                else 0
            ),
        },
    )


def _clean(value: Any) -> Any:
    return display.printable(value) if type(value) is str and "\n" not in value else value


def _blocks(*blocks: Block) -> Markup:
    return Markup(
        Summary.of(blocks)
        ._repr_html_()
        .replace("<table>", '<div class="scroll"><table>')
        .replace("</table>", "</table></div>")
    )


def _plotted(panel: Panel) -> dict[str, Any]:
    figure = json.loads(panel.figure.to_json(engine="json"))
    return {"data": figure["data"], "layout": figure["layout"], "moves": panel.moves, "note": panel.note}


def _recipe(findings: Findings) -> dict[str, Any] | None:
    study, recipe, result = findings.study, findings.recipe, findings.result
    if recipe is None:
        return None
    (amounts,), (size, unit) = words.amounts(study, [recipe["blend"]]), findings.batch
    ranges = result.blend_intervals or {}
    rows = []
    for (name, amount), shown in zip(recipe["blend"].items(), amounts, strict=True):
        ends = words.rough(ranges[name], "–") if ranges else ""
        rows.append(
            {
                "label": study.label(name),
                "amount": shown,
                "share": amount / study.mixture.total,
                "range": ends,
            }
        )
    settings = [(style.named(study, name), words.setting(value)) for name, value in recipe["process"].items()]
    return {
        "rows": rows,
        "settings": settings,
        "batch": exact(size),
        "batch_unit": unit,
        **{k: recipe[k] for k in ("responses", "cost")},
    }


def _gains(findings: Findings) -> Iterator[str]:
    """What changes from the current recipe, in sentences."""
    study, result = findings.study, findings.result
    if not result.current:
        return
    for name, entry in result.responses.items():
        now, unit = result.current["responses"][name], words.unit_of(study, name)
        change = entry["sd"] / now["sd"] - 1
        text = (
            f"{study.label(name)}: the SD goes from {number(now['sd'], 3)} to {number(entry['sd'], 3)}{unit}"
            f" ({change:+z.0%})"
        )
        text += (
            f", and the mean from {display.to_sd(now['mean'], now['sd'])} to"
            f" {display.to_sd(entry['mean'], entry['sd'])}{unit}."
        )
        yield text + (
            f" Out of specification: from {percent(now['out_of_spec'])} to {percent(entry['out_of_spec'])}."
            if "out_of_spec" in entry
            else ""
        )
    if result.cost is not None:
        yield (
            f"The cost per unit of blend goes from {number(result.current['cost'], 3)} to"
            f" {number(result.cost, 3)}."
        )


def _amounts(findings: Findings) -> list[list[str]]:
    rows = findings.sweep or ()
    shown = iter(words.amounts(findings.study, [row.blend for row in rows if row.blend]))
    return [next(shown) if row.blend else ["–"] * findings.model.layout.size for row in rows]


def _slider_row(findings: Findings, row: WhatIfRow, amounts: list[str]) -> dict[str, Any]:
    study = findings.study
    cells = amounts + [words.setting(row.process[name]) if row.blend else "–" for name in study.process]
    for name in study.response:
        entry = row.responses.get(name)
        cells += [display.to_sd(entry["mean"], entry["sd"]), number(entry["sd"], 3)] if entry else ["–", "–"]
    cells += [number(row.cost, 3) if row.blend else "–"] * bool(findings.question.problem.prices)
    status = {
        "optimal": "proven best",
        "feasible": "best found, not proven",
        "infeasible": "no blend reaches this",
        "unknown": "no blend found",
    }
    outside = any(
        "outside what the experiment covered" in w and w.startswith("The recipe") for w in row.warnings
    )
    shares = [amount / study.mixture.total for amount in (row.blend or {}).values()]
    return {
        "target": row.target,
        "label": exact(row.target or 0.0),
        "cells": cells,
        "shares": shares,
        "status": status[row.status] + "; an extrapolation" * outside,
    }


def _controls(findings: Findings, name: str) -> Grid | None:
    study, entry = findings.study, findings.result.responses[name]
    rows = [
        [
            study.label(source),
            display.to_sd(held[name]["mean"], entry["sd"]),
            number(held[name]["sd"], 3),
            f"{held[name]['sd'] / entry['sd'] - 1:+z.0%}",
        ]
        for source, held in findings.controls.items()
    ]
    unit = words.unit_of(study, name).strip()
    header = [
        "held steady",
        "mean" + f" ({unit})" * bool(unit),
        "SD" + f" ({unit})" * bool(unit),
        "change in SD",
    ]
    return (
        Grid(
            header,
            [["nothing", display.to_sd(entry["mean"], entry["sd"]), number(entry["sd"], 3), ""], *rows],
        )
        if rows
        else None
    )


def _repeat(findings: Findings) -> dict[str, Any]:
    content, runs, bootstrap = findings.study.to_dict(), findings.model.runs, findings.result.bootstrap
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
    command += ["--bootstrap", str(bootstrap["resamples"] if bootstrap else 0)] * bool(runs)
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
