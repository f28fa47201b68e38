"""The paper's diagnostic plots, six for the mean and four for the dispersion, each with its reading."""

import warnings

import numpy as np
import plotly.graph_objects as go
from scipy import stats

from robustmix.arrays import Array
from robustmix.errors import listed
from robustmix.formatting import p_phrase
from robustmix.model.model import Model
from robustmix.reporting import style
from robustmix.reporting.style import Panel

_MOST_POINTS = 3000
_HEIGHT = 230


def diagnostic_panels(model: Model, name: str) -> dict[str, Panel]:
    if model.runs is None or model.fitted[name].exact:
        return {}
    runs = {key: column.to_numpy() for key, column in model.diagnostics(name).to_frame().items()}
    rows, distance = runs["row"], runs["cooks_distance"]
    far = rows[distance > 1]
    influence = (
        f"Rows {listed(far, 5)} are above 1: the fit leans on them."
        if far.size
        else (
            f"The largest is {np.nanmax(distance):.2f}, at row {rows[np.nanargmax(distance)]}. No value is"
            " above 1, so no single run drives the fit."
        )
    )
    predictor, working = runs["linear_predictor"], runs["working_response"]
    bend = _bend(predictor, working)
    link = (
        "The fitted mean hardly varies, so the link cannot be judged."
        if bend is None
        else (
            f"It bends ({p_phrase(bend)}): another link may suit better."
            if bend < 0.05
            else f"It is straight ({p_phrase(bend)} for a bend), as it should be if the link is right."
        )
    )
    is_identity = model.study.response[name].link_name == "identity"
    fitted, spread = style.named(model.study, name, "fitted "), "fitted dispersion φ"
    scales = (
        (fitted, style.named(model.study, name, "observed "))
        if is_identity
        else ("linear predictor", "adjusted dependent variable")
    )
    linearity = _scatter(predictor, working, rows, *scales)
    linearity.add_trace(_straight(predictor, 0, 1))
    mean = _four(runs["fitted"], runs["standardized_residual"], rows, fitted, "mean")
    mean = {
        "cooks_distance": Panel(
            "Cook's distance", _scatter(rows, distance, rows, "row", "Cook's distance"), influence
        ),
        "residuals": mean.pop("residuals"),
        "link": Panel("Check of the link", linearity, link),
        **mean,
    }
    dispersion = _four(runs["dispersion"], runs["dispersion_residual"], rows, spread, "dispersion")
    return {
        f"diagnostics.{name}.{side}.{key}": panel
        for side, own in (("mean", mean), ("dispersion", dispersion))
        for key, panel in own.items()
    }


def _four(fitted: Array, residuals: Array, rows: Array, x_title: str, side: str) -> dict[str, Panel]:
    known = np.isfinite(residuals)
    fitted, residuals, rows = fitted[known], residuals[known], rows[known]
    if len(residuals) < 3 or np.ptp(residuals) < 1e-9:
        return {
            "residuals": Panel(
                "Residuals",
                _scatter(fitted, residuals, rows, x_title, "residual"),
                "Too few runs have residuals that differ to judge from.",
            )
        }
    is_flat = np.ptp(fitted) <= 1e-9 * np.abs(fitted).max()
    if is_flat:
        fitted, x_title = rows, "row (the fitted value is constant)"
    bend = _bend(fitted, residuals)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of constant input, and of samples over 5,000
        trend, normality = stats.spearmanr(fitted, np.abs(residuals)), float(stats.shapiro(residuals).pvalue)
    curve = (
        f"They curve ({p_phrase(bend)}): the {side} model may lack a term."
        if bend is not None and bend < 0.05
        else "They show no curve" + ("." if bend is None else f" ({p_phrase(bend)}).")
    )
    if side == "dispersion":
        curve += " Most lie a little below zero, as is usual for a gamma model."
    size = "Their size shows no trend, so the spread is modelled well enough."
    if trend.pvalue < 0.05:
        size = (
            f"Their size {'rises' if trend.statistic > 0 else 'falls'} from left to right"
            f" ({p_phrase(trend.pvalue)}): the model misses some of the spread."
        )
    shape = (
        f"They {'depart from' if normality < 0.05 else 'follow'} the line (Shapiro–Wilk"
        f" {p_phrase(normality)})."
    )
    skew = float(stats.skew(residuals))
    lean = "roughly symmetric" if abs(skew) < 0.5 else f"skewed to the {'right' if skew > 0 else 'left'}"
    order = np.argsort(residuals)
    quantiles = stats.norm.ppf((np.arange(len(order)) + 0.625) / (len(order) + 0.25))
    plot = _scatter(quantiles, residuals[order], rows[order], "normal quantile", "deviance residual")
    plot.add_trace(_straight(quantiles, residuals.mean(), residuals.std()))
    counts, edges = np.histogram(residuals, "sturges")
    bars = go.Bar(x=(edges[1:] + edges[:-1]) / 2, y=counts, marker_color=style.BLUE, hoverinfo="y")
    return {
        "residuals": Panel(
            "Residuals",
            _scatter(fitted, residuals, rows, x_title, "deviance residual").update_layout(
                shapes=[style.rule(0)]
            ),
            curve,
        ),
        "absolute_residuals": Panel(
            "Absolute residuals",
            _scatter(fitted, np.abs(residuals), rows, x_title, "|deviance residual|"),
            size,
        ),
        "normal_plot": Panel("Normal plot", plot, shape),
        "histogram": Panel(
            "Histogram",
            style.figure([bars], "deviance residual", "runs", height=_HEIGHT, bargap=0.06),
            f"It is {lean}, from {residuals.min():z.1f} to {residuals.max():z.1f}.",
        ),
    }


def _bend(x: Array, y: Array) -> float | None:
    """The p-value of a square term beside a straight line, if x has enough values to show one."""
    if (
        len(x) < 5
        or np.ptp(x) <= 1e-9 * np.abs(x).max()
        or len(np.unique(((x - x.min()) / np.ptp(x)).round(6))) < 3
    ):
        return None
    basis = np.linalg.qr(np.vander((x - x.mean()) / x.std(), 3, increasing=True))[0]
    left = ((y - basis @ (y @ basis)) ** 2).sum() / (len(x) - 3)
    return float(stats.f.sf((y @ basis[:, 2]) ** 2 / left, 1, len(x) - 3)) if left > 0 else None


def _scatter(x: Array, y: Array, rows: Array, x_title: str, y_title: str) -> style.Figure:
    """Of very many points, an even sample and the most extreme are drawn."""
    shown = np.arange(len(x))
    if len(x) > _MOST_POINTS:
        shown = np.union1d(
            shown[:: len(x) // _MOST_POINTS + 1],
            np.argsort(-np.abs(np.nan_to_num(y - np.nanmedian(y))))[:100],
        )
    look = {"size": 5 if len(x) < 300 else 3, "color": style.BLUE, "opacity": 0.7}
    points = go.Scatter(
        x=x[shown],
        y=y[shown],
        customdata=rows[shown],
        mode="markers",
        marker=look,
        hovertemplate="row %{customdata}<extra></extra>",
    )
    return style.figure([points], x_title, y_title, height=_HEIGHT)


def _straight(x: Array, intercept: float, slope: float) -> object:
    ends = np.array([x.min(), x.max()])
    return go.Scatter(
        x=ends,
        y=intercept + slope * ends,
        mode="lines",
        line={"color": style.MUTED, "width": 1},
        hoverinfo="skip",
    )
