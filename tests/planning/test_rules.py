"""Designs and added runs keep to optional components, groups, properties, ratios and products."""

import numpy as np
import pandas as pd
import pytest

import robustmix as rm
from tests.support import study

pytestmark = pytest.mark.usefixtures("without_refits")

COMPONENTS = {
    "a": {"min": 10},
    "b": {},
    "c": {"min": 5, "max": 30, "optional": True},
    "d": {"min": 10, "max": 40, "optional": True},
    "e": {"fixed": 4, "optional": True},
}


def content_of(mixture=None, **protein):
    return study(
        {"target": 20},
        COMPONENTS,
        {"total": 100, "constraints": ["a/b <= 3", "a*b <= 1500"]} | (mixture or {}),
        group={"extras": {"components": ["c", "d", "e"], "min_count": 1, "max_count": 2, "max": 55}},
        property={"protein": {"values": {"a": 10, "b": 4, "c": 30}} | (protein or {"min": 6})},
    )


def assert_rules_hold(runs):
    a, b, c, d, e = (runs[name].to_numpy() for name in COMPONENTS)
    slack = 1e-6
    assert a + b + c + d + e == pytest.approx(100)
    assert ((c == 0) | ((c > 5 - slack) & (c < 30 + slack))).all()
    assert ((d == 0) | ((d > 10 - slack) & (d < 40 + slack))).all() and set(e.round(6)) <= {0, 4}
    assert set(np.count_nonzero([c, d, e], axis=0)) <= {1, 2} and (c + d + e < 55 + slack).all()
    assert (a < 3 * b + slack).all() and (a * b < 1500 + 100 * slack).all() and (a > 10 - slack).all()
    assert (10 * a + 4 * b + 30 * c > 600 - 100 * slack).all()


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (content_of(), {}),
        (content_of({"step": 1}), {"criterion": "i"}),
        (content_of(target=9), {"runs": 16}),
        (content_of() | {"noise": {"z": {"low": 0, "high": 1}}}, {"hard_to_change": "blend"}),
    ],
)
def test_a_design_keeps_every_rule_and_tries_each_component_in_and_out(content, options):
    runs = rm.design(content, **options).to_frame()
    assert_rules_hold(runs)
    assert all(0 < (runs[name] > 0).mean() < 1 for name in "de")


def test_a_design_reaches_a_product_s_curved_boundary():
    runs = rm.design(study({}, ["a", "b", "c"], {"constraints": ["a*b <= 0.1"]}), 12).to_frame()
    assert (runs.a * runs.b).max() == pytest.approx(0.1)


def test_a_design_from_many_optional_components_can_estimate_each():
    components = {f"x{index}": {"min": 0.05, "max": 0.5, "optional": True} for index in range(20)}
    values = {name: float(index) for index, name in enumerate(components)}
    content = study({"mean": "linear", "dispersion": "constant"}, components, {"max_components": 4})
    planned = rm.design(content | {"property": {"p": {"values": values, "min": 9, "max": 10}}}, 30)
    runs = planned.to_frame()[list(components)].to_numpy()
    assert np.linalg.matrix_rank(runs) == 20 and np.count_nonzero(runs, axis=1).max() == 4
    assert runs[runs > 0].min() > 0.05 - 1e-9 and np.abs(runs @ np.arange(20) - 9.5).max() < 0.5 + 1e-6


def test_added_runs_keep_every_rule():
    content = content_of()
    content["response"]["y"] |= {"mean": "linear", "dispersion": "constant"}
    runs = rm.design(content, 14).to_frame()
    runs["y"] = np.random.default_rng(0).normal(0.1 * runs.a + 0.3 * runs.b + 0.2 * runs.c, 1)
    model = rm.fit(content, runs)
    assert_rules_hold(
        pd.concat([rm.design(model, 6, augment=True, criterion=each).to_frame() for each in (None, "d")])
    )


def test_a_classical_design_that_would_break_one_names_it():
    with pytest.raises(rm.InputError, match=r"would break .*extras min_count = 1.*Ask for an optimal design"):
        rm.design(content_of(), kind="vertices")
