import json
import subprocess
import sys

import numpy as np
import plotly.graph_objects as go
import pytest

import robustmix as rm
from robustmix.reporting.figure_json import to_json
from tests.support import ROOT, study

TWO_COMPONENTS = study({"mean": {"a": 1, "b": 3}, "dispersion": {"1": 0}, "target": 2}, ["a", "b"])


def plotlys_json(figure):
    """plotly refuses a property that it lacks, and spells out a shorthand that plotly.js would not read."""
    written = json.loads(go.Figure(figure["data"], figure["layout"]).to_json(engine="json"))
    written["layout"]["template"].pop("data")  # it pads an empty template with a trace of no properties
    return written


@pytest.fixture
def bread(published):
    return rm.report(published, bootstrap=20, certify=False)


@pytest.fixture
def two_components():
    return rm.report(rm.fit(TWO_COMPONENTS), certify=False)


@pytest.mark.parametrize("report", ["bread", "tablet", "two_components"])
def test_the_pages_figures_are_as_plotly_would_write_them(report, request):
    made = request.getfixturevalue(report)
    for name, panel in made._panels.items():
        assert to_json(panel.figure) == plotlys_json(panel.figure), name


@pytest.mark.parametrize(
    "values",
    [
        np.array([-128, 127]),
        np.array([1, 128]),
        np.array([1, 2**15]),
        np.array([0.5, np.nan]),
        np.arange(6, dtype=np.float32).reshape(2, 3).T,
        np.array([]),
        [np.float64(1), np.nan, np.inf, None],
    ],
)
def test_arrays_are_as_plotly_would_write_them(values):
    figure = {"data": [{"type": "contour", "z": values}], "layout": {}}
    assert to_json(figure["data"]) == plotlys_json(figure)["data"]


def test_the_page_loads_no_library_that_it_does_not_need():
    script = "import sys, robustmix.reporting.report; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True, cwd=ROOT
    )
    assert {"pandas", "scipy.stats", "openpyxl", "plotly.graph_objects"}.isdisjoint(loaded.stdout.split())
