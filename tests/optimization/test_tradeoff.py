"""The Pareto front between two quantities, against a dense grid."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import robustmix as rm
from tests.support import X, crossed, lattice, noisy, paper_study, random_response, study, uniform_moments

PRICES = np.array([1.0, 2.5, 1.6])
CONTENTS = {"fat": np.array([3.0, 1.0, 8.0]), "protein": np.array([9.0, 14.0, 11.0])}
GRID = lattice(3, 150)


def content_of(response):
    components = {name: {"cost": price} for name, price in zip(X, PRICES, strict=True)}
    properties = {name: {"values": dict(zip(X, values, strict=True))} for name, values in CONTENTS.items()}
    return noisy(response, components=components, property=properties)


@settings(max_examples=8)
@given(
    st.integers(0, 10_000), st.permutations(["y.mean", "y.mean:min", "y.sd", "cost", "fat:min", "protein"])
)
def test_no_blend_of_a_dense_grid_betters_a_row_in_both(seed, names):
    pair = [names[0], next(name for name in names[1:] if name[:6] != names[0][:6])]
    response = random_response(seed)
    del response["target"]
    front = rm.whatif(rm.fit(content_of(response)), tradeoff=",".join(pair), frontier=5)

    def scores(blends):
        mean, variance = uniform_moments(response, blends)
        known = {"y.mean": -mean, "y.mean:min": mean, "y.sd": variance**0.5, "cost": blends @ PRICES}
        known |= {"fat:min": blends @ CONTENTS["fat"], "protein": -blends @ CONTENTS["protein"]}
        return np.column_stack([known[name] for name in pair])

    rows = scores(np.array([list(row.blend.values()) for row in front]))
    grid = scores(GRID)
    slack = 1e-3 * np.ptp(grid, axis=0)
    assert np.abs(rows) == pytest.approx(np.abs([list(row.vary.values()) for row in front]))
    assert not (grid[:, None] < rows - slack).all(axis=2).any()
    assert (rows.min(axis=0) < grid.min(axis=0) + slack).all()
    assert (np.diff(rows, axis=0) * [1, -1] > 0).all()
    assert {row.status for row in front} == {"optimal"}


def test_other_targets_hold_and_the_traded_one_is_set_aside():
    model = rm.fit(paper_study(components={"x1": {"cost": 1}, "x2": {"cost": 2}, "x3": {"cost": 3}}))
    held = rm.whatif(model, 520, tradeoff=("y.sd", "cost"), frontier=3)
    assert [row.responses["y"].mean for row in held] == pytest.approx([520] * 3)
    freed = rm.whatif(model, tradeoff="y.mean,y.sd", frontier=3)
    assert freed[0].vary["y.mean"] > 550 > 480 > freed[-1].vary["y.mean"]
    assert freed.directions == {"y.mean": "max", "y.sd": "min"}


def test_a_limit_on_one_side_says_which_way_is_better():
    content = content_of(random_response(1))
    del content["response"]["y"]["target"]
    content["property"]["fat"]["max"] = 6
    content["property"]["protein"]["min"] = 10
    front = rm.whatif(rm.fit(content), tradeoff="fat,protein")
    assert front.directions == {"fat": "min", "protein": "max"}
    assert [row.blend["x2"] for row in front] == [1] and "There is no trade-off" in front.summary()


def test_a_gap_in_the_front_leaves_no_dominated_or_repeated_row():
    components = {"a": {"cost": 1}, "b": {"cost": 3, "min": 0.6, "optional": True}}
    model = rm.fit(study({"mean": {"a": 0, "b": 10}, "dispersion": {"1": 0}}, components))
    front = rm.whatif(model, tradeoff="cost,y.mean")
    assert [row.blend["b"] for row in front] == pytest.approx([0, 0.6, 0.7, 0.8, 0.9, 1])
    assert list(front.to_frame()).count("cost") == 1 and "cost_" not in front.to_frame()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"tradeoff": "y.sd"}, "give two quantities"),
        ({"tradeoff": "y.sd,y.sd"}, "given twice"),
        ({"tradeoff": "y,cost"}, "Write y.mean or y.sd"),
        ({"tradeoff": "y.sd,protien"}, "Did you mean 'protein'"),
        ({"tradeoff": "y.sd:max,cost"}, "always the better"),
        ({"tradeoff": "y.sd,cost", "target": [1, 2]}, "y.target has 2"),
        ({"tradeoff": "y.sd,cost", "vary": {"fat.min": [9]}}, "these rules conflict: fat >= 9"),
    ],
)
def test_a_faulty_request_gets_one_message(arguments, words):
    with pytest.raises(rm.InputError, match=words):
        rm.whatif(rm.fit(content_of(random_response(1))), **arguments)


def test_the_command_prints_json_and_writes_a_page(run, tmp_path):
    arguments = ("whatif", "published.toml", "--tradeoff", "volume.sd,volume.mean", "--frontier", 3)
    done = run(*arguments, "--json", "-o", "front.html")
    rows = json.loads(done.out)
    assert [row["vary"]["volume.sd"] for row in rows] == [row["responses"]["volume"]["sd"] for row in rows]
    page = (tmp_path / "front.html").read_text(encoding="utf-8")
    assert "SD of volume (ml) against mean volume (ml)" in page and "figure-1" in page
    assert run("whatif", "published.toml", "--target", "500", "-o", "sweep.html").code == 2


def test_the_figure_has_the_rows(published):
    front = rm.whatif(published, tradeoff="volume.sd,volume.mean", frontier=3, certify=False)
    (points,) = front.figures["front"].data
    assert list(zip(points.y, points.x, strict=True)) == [tuple(row.vary.values()) for row in front]
    assert len(front.figures["blend"].data) == 3


def test_the_front_is_uncharged_but_its_chances_count_the_model_s_error():
    frame = crossed(steps=3, replicates=2)
    frame["y"] = np.random.default_rng(0).normal(10 * frame.x1 + 14 * frame.x2 + 20 * frame.x3, 0.8)
    components = {name: {"cost": price} for name, price in zip(X, PRICES, strict=True)}
    model = rm.fit(study({"spec": {"low": 9}}, components), frame)
    cheapest = rm.whatif(model, tradeoff="cost,y.mean", frontier=2, certify=False)[0]
    y = cheapest.responses["y"]
    assert cheapest.uncertainty == "ignore" and y.mean_se > 0.1
    assert y.out_of_spec == pytest.approx(stats.norm.cdf(9, y.mean, np.hypot(y.sd, y.mean_se)))
