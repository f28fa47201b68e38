"""The statistician's tables for a fitted model."""

from robustmix.formatting import exact, fixed, number, p_value, to_sd
from robustmix.model.forms import Form
from robustmix.model.model import Model
from robustmix.presentation.diagnostics import fit_findings
from robustmix.presentation.elements import Bullets, Element, Heading, TextTable
from robustmix.presentation.selection import selection_elements
from robustmix.results.fits import CoefficientTable
from robustmix.results.wording.model_notices import described
from robustmix.study.layout import Layout


def model_elements(model: Model) -> list[Element]:
    elements: list[Element] = []
    for name, fitted in model.fitted.items():
        response = model.study.response[name]
        diagnostics = model.diagnostics(name) if model.runs else None
        family = response.family.replace("_", " ")
        title = f"{model.study.label(name)}: {family} family, {response.link_name} link"
        if diagnostics:
            title += f", {diagnostics.n} runs"
        elements += [Heading(title), how_fitted(model, name)]
        if fitted.selection:
            elements += selection_elements(fitted.selection)
        elements += equation_elements(model, name)
        if diagnostics:
            elements += [Heading("Fit"), Bullets(fit_findings(diagnostics))]
    return [*elements, Heading("Coding"), Bullets(coding(model.layout))]


def form_elements(form: Form) -> list[Element]:
    elements: list[Element] = [form.description]
    for name, tables in form.responses.items():
        elements += [Heading(f"{name}: mean model"), wald_table(tables.mean)]
        elements += [Heading(f"{name}: dispersion model"), wald_table(tables.dispersion)]
    return elements


def equation_elements(model: Model, name: str, *, brief: bool = False) -> list[Element]:
    tables = model.fitted[name].tables(model.layout)
    elements: list[Element] = []
    for title, table in (("Mean model", tables.mean), ("Dispersion model, for log φ", tables.dispersion)):
        elements += [Heading(title), wald_table(table, brief=brief)]
        if table.linear_test:
            test = described(table.linear_test)
            elements.append(f"Joint test that the linear blending coefficients are equal: {test}.")
    return elements


def how_fitted(model: Model, name: str) -> str:
    fitted = model.fitted[name]
    equations = {"mean": fitted.mean, "dispersion": fitted.dispersion}
    given = [side for side, equation in equations.items() if equation.covariance is None]
    if len(given) == 2:
        return "The coefficients were given in the study, not fitted."
    if fitted.selection and fitted.selection.shrinkage:
        text = (
            "The estimates of the models that it chose are posterior means, shrunk from those of least"
            " squares."
        )
    elif fitted.dispersion.df is not None:  # only the single pass gives the dispersion t tests
        text = "Estimated in the accepted iteration's single pass, as in the paper."
    else:
        text = f"Estimated by {model.study.fit.estimator.upper()}, run to convergence."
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


def wald_table(table: CoefficientTable, *, brief: bool = False) -> TextTable:
    """A `brief` one has the digits that each standard error deserves."""
    if not table.std_errors:
        rows = [[term, exact(value)] for term, value in table.coefficients.items()]
        return TextTable(["term", "coefficient"], rows)
    rows = [
        [
            term,
            to_sd(estimate, table.std_errors[term]) if brief else number(estimate, 6),
            number(table.std_errors[term], 3 if brief else 4),
            fixed(table.t_values.get(term), 2 if brief else 3),
            p_value(table.p_values.get(term)),
        ]
        for term, estimate in table.coefficients.items()
    ]
    return TextTable(["term", "estimate", "std. error", "t" if table.df else "z", "p"], rows)
