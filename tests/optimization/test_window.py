"""The ranges about a recipe: their promise, their width, and what is said of them."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import robustmix as rm
from robustmix.optimization.window import search
from robustmix.optimization.window.boxes import Box
from robustmix.presentation.window import range_cells
from tests.optimization.window_checks import dense_sample, faults
from tests.support import codes, noisy, paper_study, random_response, study

pytestmark = pytest.mark.usefixtures("without_refits")


def bounds_of(model):
    mixture = model.study.mixture
    bounds = {name: (each.min or 0, each.max or mixture.total) for name, each in mixture.components.items()}
    return bounds | {name: (each.low, each.high) for name, each in model.study.process.items()}


def line(**keys):
    """The mean is 10 + 10·b, and the SD 0.1."""
    response = {"mean": {"a": 10, "b": 20}, "dispersion": {"1": np.log(0.01)}, "target": 15}
    return study(response | keys, ["a", "b"])


def test_two_components_have_the_window_that_arithmetic_gives():
    window = rm.window(rm.fit(line(spec=[14, 17])))
    room = 0.1 * stats.norm.ppf(0.99)  # the far tail is nil
    assert window.ranges["b"] == pytest.approx([(4 + room) / 10, (7 - room) / 10], abs=2e-4)
    assert window.ranges["a"] == pytest.approx([1 - end for end in window.ranges["b"][::-1]])
    assert 0.99 <= window.worst.in_spec < 0.9901 and window.proven


@pytest.mark.parametrize(("keys", "half_width"), [({}, 0.001), ({"tolerance": 0.5}, 0.05)])
def test_without_a_specification_the_mean_stays_in_tolerance(keys, half_width):
    window = rm.window(rm.fit(line(**keys)))
    assert window.ranges["b"] == pytest.approx([0.5 - half_width, 0.5 + half_width], abs=half_width / 200)
    assert window.in_spec is None and window.proven


@settings(max_examples=6)
@given(st.integers(0, 10_000), st.sampled_from([3, 4]), st.booleans())
def test_dense_sampling_finds_no_fault(seed, size, has_spec):
    response = random_response(seed, size)
    if has_spec:
        sd = rm.optimize(rm.fit(noisy(response, size)), certify=False).responses["y"].sd
        response["spec"] = [response["target"] - 3.2 * sd, response["target"] + 3.6 * sd]
    model = rm.fit(noisy(response, size))
    window = rm.window(model, certify=False)
    assert list(faults(model, window, bounds_of(model), count=600)) == []
    assert all(low <= window.recipe.blend[name] <= high for name, (low, high) in window.ranges.items())


def test_the_check_catches_a_window_that_is_too_wide_or_too_narrow():
    model = rm.fit(line(spec=[14, 17]))
    window = rm.window(model, certify=False)
    wide = replace(window, ranges={"a": [0.3, 0.6], "b": [0.4, 0.7]})
    narrow = replace(window, ranges={"a": [0.45, 0.55], "b": [0.45, 0.55]})
    assert "of what the promise allows" in next(faults(model, wide, bounds_of(model)))
    assert "a tenth further" in next(faults(model, narrow, bounds_of(model)))


def test_settings_two_specifications_and_a_level():
    first = {
        "mean": {"x1": 10, "x2": 14, "x3": 9, "x1:x2": 4, "t": 1, "t^2": -0.5, "oven[b]": 0.4},
        "target": 11.5,
    }
    second = {"mean": {"x1": 3, "x2": 1, "x3": 6, "x3:t": 1}, "spec": {"high": 4.5}, "max": 3}
    content = study(first | {"spec": [10, 13], "dispersion": {"x1": -2, "x2": -1, "x3": -3}})
    content["response"]["w"] = second | {"dispersion": {"1": -3}}
    content["process"] = {
        "t": {"low": 150, "high": 190},
        "oven": {"levels": ["a", "b"]},
        "idle": {"low": 0, "high": 5},
    }
    model = rm.fit(content)
    window = rm.window(model, 0.98)
    assert list(faults(model, window, bounds_of(model), count=600)) == []
    assert window.proven and list(window.levels) == ["oven"]
    assert window.ranges["idle"] == [0, 5]  # it is in no model
    assert window.may_break == ["w mean <= 3"]


def test_the_model_s_error_narrows_the_window_whatever_the_objective_counts(published):
    fitted = replace(published, study=published.study.changed({("response", "volume", "spec"): [400, 660]}))
    window = rm.window(fitted, uncertainty="ignore", certify=False)
    assert list(faults(fitted, window, bounds_of(fitted), count=600)) == []
    worst = window.worst.responses["volume"]
    inside = [
        np.diff(stats.norm.cdf([400, 660], worst.mean, sd))[0]
        for sd in (np.hypot(worst.sd, worst.mean_se), worst.sd)
    ]
    assert 0.99 <= window.worst.in_spec == pytest.approx(inside[0], abs=1e-9)
    assert inside[1] > window.worst.in_spec + 1e-4


def test_an_auto_fit_keeps_its_promise(loaves):
    window = rm.window(loaves, 0.9, certify=False)
    assert list(faults(loaves, window, bounds_of(loaves), count=600)) == []
    assert "window_not_proven" in codes(window) and not window.proven


def test_the_proof_finds_a_pocket_that_the_search_misses(monkeypatch):
    # The mean is on target at both ends of the line, and out of specification between them.
    content = line(spec=[9, 11], target=10, mean={"a": 10, "b": 10, "a:b": 4})
    content["mixture"]["components"] = {"a": {"cost": 1}, "b": {"cost": 2}}
    searched = search.searched

    def at_the_recipe(problem, effort, warm):
        return searched(
            problem, replace(effort, starts=0, deadline=effort.deadline.share(0)), [np.array([1.0, 0])]
        )

    monkeypatch.setattr(search, "searched", at_the_recipe)
    monkeypatch.setattr(Box, "random_places", lambda *_: np.array([[0.0, 1.0]]))
    window = rm.window(rm.fit(content))
    edge = (1 - np.sqrt(0.1 * stats.norm.ppf(0.99))) / 2  # 4b(1 − b) = 1 − 0.233
    assert window.ranges["b"] == pytest.approx([0, edge], abs=1e-3)


def test_a_recipe_that_falls_short_has_no_window_but_the_ranges_that_are_nearly_as_good(run):
    done = run("window", "published.toml", "--json")
    assert done.code == 0 and json.loads(done.out)["in_spec"] is None
    done = run("window", "study.toml", "--json", "--no-certify")
    answer = json.loads(done.out)
    assert (done.code, answer["ranges"], answer["worst"]) == (3, None, None)
    assert "no_window" in [each["code"] for each in answer["notices"]]
    assert answer["recipe"]["in_spec"] < 0.99
    assert list(answer["nearly_best"]["ranges"]) == list(answer["recipe"]["blend"])


def test_with_no_recipe_the_conflict_is_named():
    window = rm.window(rm.fit(paper_study({"target": 700})))
    assert (window.status, window.ranges) == ("infeasible", None)
    assert "y mean = 700" in window.to_dict()["conflict"] and "y mean = 700" in window.summary()


def test_the_choice_of_components_is_kept_and_other_rules_are_named():
    components = {
        "a": {"cost": 1},
        "b": {"cost": 2, "min": 10, "max": 60, "optional": True},
        "c": {"cost": 9, "min": 5, "optional": True},
        "d": {"cost": 8},
    }
    response = {"mean": {"a": 10, "b": 20, "c": 15, "d": 12}, "dispersion": {"1": -4}, "spec": {"low": 10.2}}
    content = study(response, components, {"total": 100}, optimize={"objective": "cost"})
    content["property"] = {"fat": {"values": {"b": 10, "d": 1.5}, "min": 2}}
    window = rm.window(rm.fit(content))
    assert (window.ranges["b"], window.ranges["c"]) == ([10, 60], [0, 0])
    assert window.ranges["d"][1] > 0
    assert (window.properties, window.may_break) == ({"fat": [1.15, 6.6]}, ["fat >= 2"])
    content["mixture"]["max_components"] = 2
    assert rm.window(rm.fit(content)).ranges["d"] == [0, 0]


def test_a_recipe_between_two_limits_is_told_that_it_has_no_room():
    content = line(min=15, max=15)
    del content["response"]["y"]["target"]
    window = rm.window(rm.fit(content))
    assert np.ptp(window.ranges["b"]) < 1e-6 and "window_has_no_room" in codes(window)


@pytest.mark.parametrize(
    ("in_spec", "words"), [(99, "Write 99% as 0.99"), (1, "below 1"), (0.2, "at least 0.5")]
)
def test_a_senseless_share_is_refused(in_spec, words):
    with pytest.raises(rm.InputError, match=f"in_spec: .*{words}"):
        rm.window(rm.fit(line(spec=[14, 17])), in_spec)


@given(st.floats(-1e3, 1e3), st.floats(1e-4, 1e3), st.floats(0, 1))
def test_printed_ranges_lie_within_the_true_ones_and_lose_little(low, width, share):
    high = low + width
    first, middle, last = map(float, range_cells(low, low + share * width, high))
    assert low - 1e-6 * width <= first <= middle <= last <= high + 1e-6 * width
    assert last - first > 0.9 * width


@given(st.integers(0, 10_000))
def test_places_give_blends_in_the_box_and_are_read_back(seed):
    rng = np.random.default_rng(seed)
    blend = np.append(rng.dirichlet(np.ones(5)), 0.0)
    is_free = rng.random(6) < 0.8
    box = Box(blend - rng.random(6) * blend * is_free, blend + rng.random(6) * is_free / 5, 5).tightened()
    points = box.at(box.random_places(rng, 40))
    assert points[:, :5].sum(axis=1) == pytest.approx(1, abs=1e-12)
    assert (points >= box.lower - 1e-15).all() and (points <= box.upper + 1e-15).all()
    assert box.at(box.places_of(points)) == pytest.approx(points, abs=1e-7)


def test_narrower_ranges_keep_the_other_rules_too():
    """The mean is 10 + 10·b. With two components, a linear rule would be a bound, which any window keeps."""
    for changes, ends in [
        ({"mixture": {"constraints": ["a*b >= 0.2475"]}}, [0.45, 0.55]),
        (
            {"response": {"w": {"mean": {"a": 0, "b": 1}, "dispersion": {"1": 0}, "max": 0.52}}},
            [0.4233, 0.52],
        ),
    ]:
        content = line(spec=[14, 17])
        for key, added in changes.items():
            content[key] = content.get(key, {}) | added
        window = rm.window(rm.fit(content))
        assert window.ranges["b"] == pytest.approx([0.4233, 0.6767], abs=3e-4) and len(window.may_break) == 1
        narrower = window.within_rules
        assert narrower.ranges["b"] == pytest.approx(ends, abs=3e-4)
        assert narrower.proven and narrower.may_break == []
        assert window.to_dict()["within_rules"]["ranges"] == narrower.ranges


@settings(max_examples=4)
@given(st.integers(0, 10_000))
def test_dense_sampling_finds_no_rule_broken_in_the_narrower_ranges(seed):
    response = random_response(seed, 4)
    content = noisy(response, 4)
    best = rm.optimize(rm.fit(content), certify=False)
    sd = best.responses["y"].sd
    response["spec"] = [response["target"] - 5 * sd, response["target"] + 5 * sd]
    content = noisy(response, 4)
    (a, first), (b, second), (c, third), _ = best.blend.items()
    most_product = (first + 1) * (second + 1) + 1e-3
    least_ratio = (third + 1) / (first + 1) - 1e-3
    rules = [f"({a} + 1)*({b} + 1) <= {most_product}", f"({c} + 1)/({a} + 1) >= {least_ratio}"]
    content["mixture"]["constraints"] = rules
    window = rm.window(rm.fit(content), certify=False)
    ranges = window.within_rules.ranges
    points = dense_sample(ranges, list(best.blend), 1, np.random.default_rng(0), 2000) + 1
    assert (points[a] * points[b]).max() <= most_product + 1e-7
    assert (points[c] / points[a]).min() >= least_ratio - 1e-7


def test_a_cheap_recipe_that_is_mostly_out_of_specification_is_told():
    content = line(spec=[14, 17]) | {"optimize": {"objective": "cost"}}
    del content["response"]["y"]["target"]
    content["mixture"]["components"] = {"a": {"cost": 1}, "b": {"cost": 2}}
    assert "spec_is_no_limit" in codes(rm.optimize(rm.fit(content)))
    content["response"]["y"]["min"] = 14.1  # 16% is then out
    assert "spec_is_no_limit" not in codes(rm.optimize(rm.fit(content)))
    content["optimize"]["in_spec"] = 0.9
    assert "spec_is_no_limit" in codes(rm.optimize(rm.fit(content)))
