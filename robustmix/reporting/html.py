"""The report as one HTML file that needs no network."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from robustmix import formatting
from robustmix.optimization.aims import main_response
from robustmix.optimization.whatifs import Front
from robustmix.presentation import (
    batches,
    bootstrap,
    correction,
    diagnostics,
    evidence,
    recipes,
    recommendation,
    selection,
    window,
)
from robustmix.presentation import model as model_tables
from robustmix.presentation.data_read import read_lines
from robustmix.presentation.elements import Element, TextTable
from robustmix.presentation.rendering import element_html, item_html
from robustmix.presentation.whatif import traded_label, whatif_elements
from robustmix.reporting import first_screen, maps, slider, typeset
from robustmix.reporting.figure_json import to_json
from robustmix.reporting.findings import Findings
from robustmix.reporting.profiler.making import make_profiler
from robustmix.reporting.reproduction import reproduction
from robustmix.reporting.scripts import linked
from robustmix.reporting.sources import held_steady_table
from robustmix.reporting.style import Panel


def page(findings: Findings, panels: dict[str, Panel]) -> str:
    """The page. `panels` has every figure, with the map's for its first slice only."""
    study = findings.study
    result = findings.result
    labels = [study.label(name) for name in study.mixture.components]
    slices = maps.slices(findings)
    profiler = make_profiler(findings)
    if profiler.data:  # it draws the traces itself, through any blend
        panels = {name: panel for name, panel in panels.items() if not name.startswith("trace.")}
    # A figure's element is known by a number, as its name has the user's text in it.
    figure_numbers = {name: number for number, name in enumerate(panels)}
    caveats = first_screen.caveats(findings)
    return _template("report.html").render(
        profiler=profiler,
        # With more components a map is only a slice, which nearly every move would leave.
        profiler_map=f"map.{main_response(study)}.sd" if len(labels) == 3 else None,
        findings=findings,
        study=study,
        result=result,
        model=findings.model,
        main_response=main_response(study),
        title=first_screen.title(result),
        basis=first_screen.basis(findings),
        read_lines=read_lines(result.data_read),
        recipe=first_screen.recipe_card(findings),
        changes_from_current=first_screen.changes_from_current(result),
        trust=evidence.trust_in_recipe(result),
        proof=first_screen.proof(findings),
        caveats=caveats[: first_screen.MOST_CAVEATS],
        more_caveats=len(caveats) - first_screen.MOST_CAVEATS,
        panels=panels,
        figure_numbers=figure_numbers,
        slice_names=[", ".join(labels[index] for index in components) for components in slices],
        most_in_slices=maps.MOST_IN_SLICES,
        held_steady={name: held_steady_table(findings, name) for name in result.responses},
        reproduction=reproduction(findings),
        plotly=Markup(get_plotlyjs()),
        script_data=_script_data(findings, panels, slices, figure_numbers),
    )


def front_page(front: Front, panels: dict[str, Panel]) -> str:
    """The page of a trade-off."""
    first, second = (traded_label(front[0].study, each) for each in front.traded)
    return _template("front.html").render(
        title=f"Trade-off: {first} against {second}",
        panels=panels,
        summary=whatif_elements(front),
        warnings=front.warnings,
        plotly=Markup(get_plotlyjs()),
        script_data={"figures": list(map(_panel_json, panels.values())), "slices": [{}]},
    )


def _template(name: str) -> Template:
    """A page, with the modules and functions that it calls."""
    environment = Environment(
        loader=PackageLoader("robustmix.reporting", "page"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_without_control_characters,
    )
    environment.globals.update(
        script=Markup(linked("report.js")),
        recipes=recipes,
        batches=batches,
        recommendation=recommendation,
        bootstrap=bootstrap,
        model_tables=model_tables,
        selection=selection,
        diagnostics=diagnostics,
        evidence=evidence,
        correction=correction,
        window_text=window,
        typeset=typeset,
        with_code=_with_code,
        formatting=formatting,
        elements=_elements_html,
        item=lambda text: Markup(item_html(text)),
        label_with_unit=recipes.label_with_unit,
        specification_phrase=first_screen.specification_phrase,
    )
    return environment.get_template(name)


def _without_control_characters(value: Any) -> Any:
    """A value on its way into the page. Markup is left alone, and so is text of several lines: the study."""
    is_plain_line = type(value) is str and "\n" not in value
    return formatting.printable(value) if is_plain_line else value


def _with_code(text: str) -> Markup:
    """A sentence of ours in which a command stands between backticks."""
    pieces = text.split("`")
    return Markup().join(
        Markup("<code>{}</code>").format(piece) if index % 2 else piece for index, piece in enumerate(pieces)
    )


def _elements_html(*elements: Element) -> Markup:
    """A summary's elements in the page. A wide table scrolls by itself, so that the page fits a phone."""
    parts = []
    for element in elements:
        html = element_html(element)
        parts.append(f'<div class="scroll">{html}</div>' if isinstance(element, TextTable) else html)
    return Markup("\n".join(parts))


def _script_data(
    findings: Findings,
    panels: dict[str, Panel],
    slices: list[tuple[int, ...]],
    figure_numbers: dict[str, int],
) -> dict[str, Any]:
    """The JSON that report.js reads. The map's figures are under "slices", and null under "figures"."""
    first_slice = {name: panel for name, panel in panels.items() if name.startswith(maps.PANEL_PREFIXES)}
    other_slices = [maps.panels(findings, components) for components in slices[1:]]
    return {
        "figures": [None if name in first_slice else _panel_json(panel) for name, panel in panels.items()],
        "slices": [
            {figure_numbers[name]: _panel_json(panel) for name, panel in slice_panels.items()}
            for slice_panels in (first_slice, *other_slices)
        ],
        "rows": slider.slider_rows(findings),
        "start": slider.starting_position(findings),
    }


def _panel_json(panel: Panel) -> dict[str, Any]:
    figure = to_json(panel.figure)
    return {
        "data": figure["data"],
        "layout": figure["layout"],
        "moves": panel.ring_positions,
        "note": panel.note,
        "placement": to_json(panel.placement),
    }
