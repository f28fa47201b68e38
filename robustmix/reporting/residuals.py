"""The paper's diagnostic plots, six for the mean and four for the dispersion, each with its reading."""

from collections.abc import Iterator
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from scipy import special

from robustmix.arrays import Array
from robustmix.errors import listed
from robustmix.formatting import p_phrase
from robustmix.model.model import Model
from robustmix.places import ColumnNumber, place_noun
from robustmix.presentation.recipes import label_with_unit
from robustmix.reporting import style
from robustmix.reporting.residual_statistics import normal_scores, shapiro_wilk_p_value, skewness, spearman
from robustmix.reporting.style import Figure, Look, Panel, Trace
from robustmix.results.diagnostics import per_run, run_places
from robustmix.study.study import Study

_LEVEL = 0.05  # of the test behind each plot's reading
_SYMMETRIC = 0.5  # a skewness smaller than this is not remarked on
_NEGLIGIBLE = 1e-9  # a range that is only rounding error
_FEWEST_RESIDUALS = 3  # that the Shapiro–Wilk test takes
_FEWEST_RUNS_FOR_CURVATURE = 5

_HEIGHT = 230
_MOST_LETTERED_TICKS = 8
_MOST_POINTS = 3000
_EXTREME_POINTS = 100  # are drawn as well, where the rest are sampled
_CENSORED_SYMBOLS = {-1: "triangle-down-open", 1: "triangle-up-open"}
_CROWDED = 300  # from this many points, they are drawn smaller


class _Submodel(StrEnum):
    """A half of the joint model. The value is a part of its figures' names."""

    MEAN = "mean"
    DISPERSION = "dispersion"


class _Residuals(NamedTuple):
    """One submodel's residuals, with the x to plot them against and each run's row in the data.

    In a transposed table `rows` holds `ColumnNumber`s, and so does `x` where it is the rows.
    `sides` is −1 or 1 where a result is censored below or above, and else 0.
    """

    values: Array
    x: Array
    x_title: str
    rows: Array
    sides: Array

    def where(self, kept: Array) -> "_Residuals":
        return _Residuals(self.values[kept], self.x[kept], self.x_title, self.rows[kept], self.sides[kept])


def diagnostic_panels(model: Model, response: str) -> dict[str, Panel]:
    if model.runs is None or model.fitted[response].exact:
        return {}
    diagnostics = model.diagnostics(response)
    runs = {**per_run(diagnostics), "row": run_places(diagnostics)}
    if model.fitted[response].never_negative:  # its link is the identity
        runs |= {key: np.maximum(runs[key], 0.0) for key in ("fitted", "linear_predictor")}
    runs.setdefault("censored", np.zeros(len(runs["row"]), int))
    by_submodel = {
        _Submodel.MEAN: _mean_panels(model.study, response, runs),
        _Submodel.DISPERSION: _dispersion_panels(runs),
    }
    return {
        f"diagnostics.{response}.{submodel}.{name}": panel._replace(
            note=" ".join([panel.note, *_what_points_are(runs, submodel, name)])
        )
        for submodel, panels in by_submodel.items()
        for name, panel in panels.items()
    }


def _what_points_are(runs: dict[str, Array], submodel: _Submodel, panel: str) -> Iterator[str]:
    """Sentences for a panel whose points are not each one run as it was measured."""
    is_of_mean = submodel is _Submodel.MEAN
    if "replicates" in runs and panel in ("residuals", "normal_plot", "histogram"):
        noun = place_noun(runs["row"][0])
        yield f"Each is of one {noun}'s {'mean' if is_of_mean else 'SD'}, since the replicates are not known."
    if "batch_effect" in runs and is_of_mean and panel in ("residuals", "link"):
        yield "The fitted values include each batch's own effect."
    if not runs["censored"].any():
        return
    if is_of_mean and panel in ("cooks_distance", "residuals", "link"):
        yield "Triangles are censored results, at what is expected beyond their limits."
    else:
        yield "Censored results are left out."


def _mean_panels(study: Study, response: str, runs: dict[str, Array]) -> dict[str, Panel]:
    x_title = label_with_unit(study, response, "fitted ")
    residuals = _Residuals(
        runs["standardized_residual"], runs["fitted"], x_title, runs["row"], runs["censored"]
    )
    residual_panels = _residual_panels(residuals, _Submodel.MEAN)
    against_fitted = residual_panels.pop("residuals")
    return {
        "cooks_distance": _influence_panel(runs["cooks_distance"], runs["row"], runs["censored"]),
        "residuals": against_fitted,
        "link": _link_panel(study, response, runs),
        **residual_panels,
    }


def _dispersion_panels(runs: dict[str, Array]) -> dict[str, Panel]:
    residuals = _Residuals(
        runs["dispersion_residual"], runs["dispersion"], "fitted dispersion φ", runs["row"], runs["censored"]
    )
    return _residual_panels(residuals, _Submodel.DISPERSION)


def _influence_panel(cooks_distances: Array, rows: Array, sides: Array) -> Panel:
    noun = place_noun(rows[0])
    influential = rows[cooks_distances > 1]
    if influential.size == 1:
        reading = f"{noun.title()} {influential[0]} is above 1: the fit leans on it."
    elif influential.size:
        reading = f"{noun.title()}s {listed(influential, 5)} are above 1: the fit leans on them."
    else:
        largest = np.nanargmax(cooks_distances)
        reading = (
            f"The largest is {cooks_distances[largest]:.2f}, at {noun} {rows[largest]}."
            " No value is above 1, so no single run drives the fit."
        )
    figure = _scatter(rows, cooks_distances, rows, noun, "Cook's distance", sides)
    return Panel("Cook's distance", figure, reading)


def _link_panel(study: Study, response: str, runs: dict[str, Array]) -> Panel:
    """The working response z = η + (y - μ)·dη/dμ against η. Under the right link it follows z = η."""
    eta = runs["linear_predictor"]
    working_response = runs["working_response"]
    p_value = _curvature_p_value(eta, working_response)
    if p_value is None:
        reading = "The fitted mean hardly varies, so the link cannot be judged."
    elif p_value < _LEVEL:
        reading = f"It bends ({p_phrase(p_value)}): another link may suit better."
    else:
        reading = f"It is straight ({p_phrase(p_value)} for a bend), as it should be if the link is right."

    if study.response[response].link_name == "identity":  # then η is μ, and z is y
        x_title = label_with_unit(study, response, "fitted ")
        y_title = label_with_unit(study, response, "observed ")
    else:
        x_title = "linear predictor"
        y_title = "adjusted dependent variable"
    figure = _scatter(eta, working_response, runs["row"], x_title, y_title, runs["censored"])
    figure["data"].append(_straight_line(eta, intercept=0, slope=1))
    return Panel("Check of the link", figure, reading)


def _residual_panels(residuals: _Residuals, submodel: _Submodel) -> dict[str, Panel]:
    """The four plots that both submodels have, or the first alone if there is too little to judge from."""
    residuals = residuals.where(np.isfinite(residuals.values))
    exact = residuals.values[residuals.sides == 0]
    if len(exact) < _FEWEST_RESIDUALS or np.ptp(exact) < _NEGLIGIBLE:
        figure = _scatter(
            residuals.x, residuals.values, residuals.rows, residuals.x_title, "residual", residuals.sides
        )
        reading = "Too few runs have residuals that differ to judge from."
        return {"residuals": Panel("Residuals", figure, reading)}
    if _is_constant(residuals.x):
        x_title = f"{place_noun(residuals.rows[0])} (the fitted value is constant)"
        residuals = residuals._replace(x=residuals.rows, x_title=x_title)
    # An expected residual has the right mean, but neither the spread nor the shape of a measured one.
    measured = residuals.where(residuals.sides == 0)
    return {
        "residuals": _curvature_panel(residuals, submodel),
        "absolute_residuals": _absolute_residual_panel(measured),
        "normal_plot": _normal_plot_panel(measured),
        "histogram": _histogram_panel(measured.values),
    }


def _curvature_panel(residuals: _Residuals, submodel: _Submodel) -> Panel:
    p_value = _curvature_p_value(residuals.x.astype(float), residuals.values)
    if p_value is None:
        reading = "They show no curve."
    elif p_value < _LEVEL:
        reading = f"They curve ({p_phrase(p_value)}): the {submodel} model may lack a term."
    else:
        reading = f"They show no curve ({p_phrase(p_value)})."
    if submodel is _Submodel.DISPERSION:
        reading += " Most lie a little below zero, as is usual for a gamma model."
    figure = _scatter(
        residuals.x, residuals.values, residuals.rows, residuals.x_title, "deviance residual", residuals.sides
    )
    figure["layout"]["shapes"] = [style.reference_line(0)]
    return Panel("Residuals", figure, reading)


def _absolute_residual_panel(residuals: _Residuals) -> Panel:
    """The residuals' sizes, with Spearman's rank correlation as the test of a trend."""
    sizes = np.abs(residuals.values)
    trend = spearman(residuals.x.astype(float), sizes)
    if trend.p_value < _LEVEL:
        direction = "rises" if trend.correlation > 0 else "falls"
        reading = (
            f"Their size {direction} from left to right ({p_phrase(trend.p_value)}): the model misses some of"
            " the spread."
        )
    else:
        reading = "Their size shows no trend, so the spread is modelled well enough."
    figure = _scatter(residuals.x, sizes, residuals.rows, residuals.x_title, "|deviance residual|")
    return Panel("Absolute residuals", figure, reading)


def _normal_plot_panel(residuals: _Residuals) -> Panel:
    """The sorted residuals against their normal scores."""
    values = residuals.values
    p_value = shapiro_wilk_p_value(values)
    verb = "depart from" if p_value < _LEVEL else "follow"
    reading = f"They {verb} the line (Shapiro–Wilk {p_phrase(p_value)})."

    order = np.argsort(values)
    quantiles = normal_scores(len(values))
    figure = _scatter(quantiles, values[order], residuals.rows[order], "normal quantile", "deviance residual")
    figure["data"].append(_straight_line(quantiles, intercept=values.mean(), slope=values.std()))
    return Panel("Normal plot", figure, reading)


def _histogram_panel(residuals: Array) -> Panel:
    skew = skewness(residuals)
    if abs(skew) < _SYMMETRIC:
        shape = "roughly symmetric"
    elif skew > 0:
        shape = "skewed to the right"
    else:
        shape = "skewed to the left"
    reading = f"It is {shape}, from {residuals.min():z.1f} to {residuals.max():z.1f}."

    counts, edges = np.histogram(residuals, "sturges")
    midpoints = (edges[1:] + edges[:-1]) / 2
    bars = style.trace("bar", x=midpoints, y=counts, marker={"color": style.BLUE}, hoverinfo="y")
    figure = style.figure([bars], "deviance residual", "runs", height=_HEIGHT, bargap=0.06)
    return Panel("Histogram", figure, reading)


def _is_constant(x: Array) -> bool:
    return bool(np.ptp(x) <= _NEGLIGIBLE * np.abs(x).max())


def _curvature_p_value(x: Array, y: Array) -> float | None:
    """The p-value of a square term beside a straight line, if x has enough values to show one.

    This is the extra-sum-of-squares F test of least squares. With q₀, q₁, q₂ the orthonormal `basis` that
    comes from 1, x and x² in turn, and n runs,

        F = (q₂ᵀy)² / (‖y - Σₖ qₖ·qₖᵀy‖²/(n - 3)),  on 1 and n - 3 degrees of freedom.
    """
    if len(x) < _FEWEST_RUNS_FOR_CURVATURE or _is_constant(x):
        return None
    distinct_x = np.unique(((x - x.min()) / np.ptp(x)).round(6))
    if len(distinct_x) < 3:  # a parabola needs three
        return None
    standardised_x = (x - x.mean()) / x.std()
    basis, _ = np.linalg.qr(np.vander(standardised_x, 3, increasing=True))
    residual_df = len(x) - 3
    residual_mean_square = ((y - basis @ (y @ basis)) ** 2).sum() / residual_df
    if not residual_mean_square > 0:
        return None
    f_statistic = (y @ basis[:, 2]) ** 2 / residual_mean_square
    return float(special.fdtrc(1, residual_df, f_statistic))


def _scatter(
    x: Array, y: Array, rows: Array, x_title: str, y_title: str, sides: Array | None = None
) -> Figure:
    """A censored result is a triangle that points to its side of the limit."""
    noun = "column" if _are_columns(rows) else "row"
    x_axis = {}
    if _are_columns(x):
        ticks = x[:: len(x) // _MOST_LETTERED_TICKS + 1]
        x_axis = {"tickvals": ticks.astype(int), "ticktext": list(map(str, ticks))}
        x = x.astype(int)

    def points(drawn: Array, look: Look, remark: str = "") -> Trace:
        return style.trace(
            "scatter",
            x=x[drawn],
            y=y[drawn],
            customdata=list(map(str, rows[drawn])) if _are_columns(rows) else rows[drawn],
            mode="markers",
            marker=look,
            hovertemplate=f"{noun} %{{customdata}}{remark}<extra></extra>",
        )

    drawn = _points_to_draw(y)
    size = 5 if len(x) < _CROWDED else 3
    drawn_sides = np.zeros(len(drawn)) if sides is None else sides[drawn]
    traces = [points(drawn[drawn_sides == 0], {"size": size, "color": style.BLUE, "opacity": 0.7})]
    for side, symbol in _CENSORED_SYMBOLS.items():
        if side in drawn_sides:
            look = {"size": size + 3, "color": style.VERMILION, "symbol": symbol}
            traces.append(points(drawn[drawn_sides == side], look, ", censored"))
    return style.figure(traces, x_title, y_title, height=_HEIGHT, xaxis=x_axis)


def _are_columns(places: Array) -> bool:
    return len(places) > 0 and isinstance(places[0], ColumnNumber)


def _points_to_draw(y: Array) -> Array:
    """The indices of all the points or, of very many, of an even sample and the most extreme."""
    indices = np.arange(len(y))
    if len(y) <= _MOST_POINTS:
        return indices
    stride = len(y) // _MOST_POINTS + 1
    deviations = np.abs(np.nan_to_num(y - np.nanmedian(y)))
    most_extreme = np.argsort(-deviations)[:_EXTREME_POINTS]
    return np.union1d(indices[::stride], most_extreme)


def _straight_line(x: Array, intercept: float, slope: float) -> Trace:
    ends = np.array([x.min(), x.max()])
    return style.trace(
        "scatter",
        x=ends,
        y=intercept + slope * ends,
        mode="lines",
        line={"color": style.MUTED, "width": 1},
        hoverinfo="skip",
    )
