"""The statistician's tables for a fitted model."""

from robustmix.formatting import exact, fixed, number, p_value, to_sd
from robustmix.model.forms import Form
from robustmix.model.model import Model
from robustmix.presentation.correction import WHERE_THE_NUMBERS_ARE, as_added, definition
from robustmix.presentation.diagnostics import fit_findings
from robustmix.presentation.elements import Bullets, Element, Heading, TextTable
from robustmix.presentation.evidence import finding, trust_elements, trust_in
from robustmix.presentation.selection import selection_elements
from robustmix.results.fits import CoefficientTable
from robustmix.results.wording.model_notices import described
from robustmix.study.layout import Layout

_CREDIBLE_LEVELS = (0.95, 0.99, 0.999)
_POSTERIOR_LEGEND = (
    "Beside a posterior SD, the estimate is a posterior mean. A chance is the posterior's, that the term is"
    " in the true model or that its coefficient has this sign. It is not a significance test. A term of"
    " the equation also stands in for like terms that are left out, so its estimate can be sure where its"
    " chance of being active is low."
)


def model_elements(model: Model) -> list[Element]:
    elements = trust_elements(trust_in(model.study, model.evidence, model.notices))
    for name, fitted in model.fitted.items():
        response = model.study.response[name]
        diagnostics = model.diagnostics(name) if model.runs else None
        family = response.family.replace("_", " ")
        title = f"{model.study.label(name)}: {family} family, {response.link_name} link"
        if diagnostics:
            title += f", {diagnostics.n} runs"
        elements += [Heading(title), how_fitted(model, name)]
        if diagnostics and len(model.fitted) > 1:
            elements.append(finding(model.study, name, model.evidence[name]))
        if fitted.selection:
            elements += selection_elements(fitted.selection)
        elements += equation_elements(model, name)
        if fitted.mean.correction:
            lines = [*definition(fitted.mean.correction), WHERE_THE_NUMBERS_ARE]
            elements += [Heading("The smooth correction"), Bullets(lines)]
        if diagnostics:
            elements += [Heading("Fit"), Bullets(fit_findings(diagnostics))]
    return [*elements, Heading("Coding"), Bullets(coding(model.layout))]


def form_elements(form: Form) -> list[Element]:
    elements: list[Element] = [form.description]
    for name, tables in form.responses.items():
        elements += [Heading(f"{name}: mean model"), coefficient_table(tables.mean)]
        elements += [Heading(f"{name}: dispersion model"), coefficient_table(tables.dispersion)]
    return elements


def equation_elements(model: Model, name: str, *, brief: bool = False) -> list[Element]:
    fitted = model.fitted[name]
    tables = fitted.tables(model.layout, as_selected=True)
    correction = fitted.mean.correction
    elements: list[Element] = [Heading("Mean model"), coefficient_table(tables.mean, brief=brief)]
    if correction:
        # The correction can tilt the mean as the linear terms do, so comparing those would say nothing.
        elements.append(
            f"The mean model is these terms + {as_added(correction, model.layout)}. That smooth correction"
            " shares each effect with them, so a coefficient means little alone."
        )
    else:
        elements += _linear_blending(tables.mean)
    elements += [
        Heading("Dispersion model, for log φ"),
        coefficient_table(tables.dispersion, brief=brief),
        *_linear_blending(tables.dispersion),
    ]
    if any(table.chance_sign for table in (tables.mean, tables.dispersion)):
        elements.append(_POSTERIOR_LEGEND)
    return elements


def _linear_blending(table: CoefficientTable) -> list[str]:
    """Whether the linear blending coefficients differ."""
    test = table.linear_test
    if test is None:
        return []
    if not table.is_posterior:
        return [f"Joint test that the linear blending coefficients are equal: {described(test)}."]
    excluding = [level for level in _CREDIBLE_LEVELS if test.p_value < 1 - level]
    where = (
        f"outside the {100 * excluding[-1]:g}%" if excluding else f"inside the {100 * _CREDIBLE_LEVELS[0]:g}%"
    )
    return [f"Equal linear blending coefficients lie {where} credible region."]


def how_fitted(model: Model, name: str) -> str:
    fitted = model.fitted[name]
    equations = {"mean": fitted.mean, "dispersion": fitted.dispersion}
    given = [side for side, equation in equations.items() if equation.covariance is None]
    if len(given) == 2:
        return "The coefficients were given in the study, not fitted."
    was_shrunk = bool(fitted.selection and fitted.selection.shrinkage)
    if was_shrunk:
        text = (
            "The estimates of the models that it chose are posterior means, shrunk from those of least"
            " squares."
        )
    elif fitted.dispersion.df is not None:  # only the single pass gives the dispersion t tests
        text = "Estimated in the accepted iteration's single pass, as in the paper."
    else:
        text = f"Estimated by {model.study.fit.estimator.upper()}, run to convergence."
    if fitted.selection:
        text = f"Terms selected by the {fitted.selection.method} method. {text}"
        if not (was_shrunk and any(equation.is_posterior for equation in equations.values())):
            text += " Standard errors and p-values do not allow for the selection."
    if fitted.family_was_chosen:
        text += " The study names no family, and the runs favour this one over the normal."
    if fitted.never_negative:
        text += " No run is negative, so where the equation falls below 0, the mean is given as 0."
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


def coefficient_table(table: CoefficientTable, *, brief: bool = False) -> TextTable:
    """The Wald table, or the posterior's. A `brief` one has the digits that each standard error deserves."""
    if not table.std_errors:
        rows = [[term, exact(value)] for term, value in table.coefficients.items()]
        return TextTable(["term", "coefficient"], rows)
    if table.is_posterior:
        spread = "posterior SD"
        title = "chance active" if table.chance_active else "chance of sign"
        chances = table.chance_active or table.chance_sign or {}
        further = {title: {term: _chance(chance) for term, chance in chances.items()}}
    else:
        spread = "std. error"
        further = {
            "t" if table.df else "z": {
                term: fixed(t, 2 if brief else 3) for term, t in table.t_values.items()
            },
            "p": {term: p_value(p) for term, p in table.p_values.items()},
        }
    rows = [
        [
            term,
            to_sd(estimate, table.std_errors[term]) if brief else number(estimate, 6),
            number(table.std_errors[term], 3 if brief else 4),
            *(column.get(term, "-") for column in further.values()),
        ]
        for term, estimate in table.coefficients.items()
    ]
    return TextTable(["term", "estimate", spread, *further], rows)


def _chance(value: float) -> str:
    if value >= 0.995:
        return ">0.99"
    return "<0.01" if value < 0.005 else fixed(value, 2)
