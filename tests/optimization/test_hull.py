"""`extrapolate = false`, against dense grids and linear programs over the blends that were tried."""

from itertools import islice

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog
from scipy.spatial import Delaunay

import robustmix as rm
from robustmix.optimization import tried
from robustmix.optimization.analysis.verification import verify
from robustmix.optimization.formulation import formulate
from robustmix.optimization.solvers import local
from robustmix.study import hull
from tests.support import X, amounts, best_of, codes, lattice, noisy, random_response, study, uniform_moments

RULE = "extrapolate = false"
HELD = {"extrapolate": False}


@pytest.fixture(autouse=True)
def two_starts(monkeypatch):
    """A descent among mixes is slow, and a dozen others could hide one that stops short."""
    starts = local._starts
    monkeypatch.setattr(
        local,
        "_starts",
        lambda problem, count, warm, *rest: islice(starts(problem, count, warm, *rest), len(warm) + 2),
    )


@pytest.fixture(params=["facets", "weights"])
def form(request, monkeypatch):
    """Both forms of the same hull must give the same answers."""
    if request.param == "weights":
        monkeypatch.setattr(hull, "_MOST_FACETS", 0)
    tried._cached_hull.cache_clear()
    yield request.param
    tried._cached_hull.cache_clear()


def fitted(content, blends, **columns):
    names = [f"x{i + 1}" for i in range(blends.shape[1])]
    noise = {name: np.resize([-1, 1], len(blends)) for name in content.get("noise", {})}
    y = np.random.default_rng(0).normal(100, 1, len(blends))
    return rm.fit(content, pd.DataFrame(blends, columns=names).assign(**{"y": y} | noise | columns))


def plane(slopes, objective="max_mean", response=None, **rest):
    """A study whose mean is linear, so that a linear program has its optimum."""
    names = [f"x{i + 1}" for i in range(len(slopes))]
    known = {"mean": dict(zip(names, map(float, slopes), strict=True)), "dispersion": {"1": 0.0}}
    rest.setdefault("components", names)
    return study(known | (response or {}), optimize={"objective": objective, **HELD}, **rest)


def is_mix(blend, blends):
    return linprog(np.zeros(len(blends)), A_eq=blends.T, b_eq=blend).success


def inner_blends(count=12, size=3, seed=1):
    return np.random.default_rng(seed).dirichlet(np.full(size, 4), count)


@pytest.mark.parametrize("steps", [None, 50])
def test_the_proven_recipe_is_the_best_mix_of_a_dense_grid(form, steps):
    blends = inner_blends()
    response = random_response(1)
    content = noisy(response, mixture={"step": 1 / steps} if steps else {}, optimize={"objective": "loss"})
    model = fitted(content, blends)
    grid = lattice(3, steps or 400)
    grid = grid[Delaunay(blends[:, :2]).find_simplex(grid[:, :2]) >= 0]
    mean, variance = uniform_moments(response, grid if steps else np.vstack([grid, blends]))
    least = ((mean - response["target"]) ** 2 + variance).min()

    best = rm.optimize(model, extrapolate=False, time_limit=300)
    assert best.status == "optimal" and is_mix(amounts(best), blends)
    assert least * (1 - (1e-9 if steps else 0.01)) <= best.objective <= least * (1 + 1e-4)
    assert "recipe_extrapolates" not in codes(best)
    assert [each.limit for each in best.binding] == [RULE]
    assert rm.optimize(model, certify=False).objective < 0.999 * best.objective


@pytest.mark.parametrize(("size", "count"), [(3, 2000), (8, 40), (20, 12), (20, 100)])
def test_a_plane_under_a_bound_has_the_linear_programs_optimum(size, count):
    blends = inner_blends(count, size)
    slopes = np.linspace(10, 1, size)
    most = float(np.quantile(blends[:, 0], 0.7))
    components = {f"x{i + 1}": {} for i in range(size)} | {"x1": {"max": most}}
    model = fitted(plane(slopes, components=components), blends)
    exact = -linprog(-blends @ slopes, [blends[:, 0]], [most], np.ones((1, count)), [1]).fun
    assert rm.optimize(model, certify=False, time_limit=300).objective == pytest.approx(exact, rel=1e-7)


def test_a_flat_hull_is_kept_to(form):
    ends = np.array([[0.6, 0.3, 0.1, 0.0], [0.2, 0.1, 0.3, 0.4]])
    blends = np.linspace(*ends, 5)
    best = rm.optimize(fitted(plane([1, 9, 2, 4], "variance", {"target": 3.3}), blends))
    means = ends @ [1, 9, 2, 4]
    share = (3.3 - means[0]) / (means[1] - means[0])
    assert best.status == "optimal"
    assert amounts(best) == pytest.approx(ends[0] + share * (ends[1] - ends[0]), abs=1e-6)


def test_max_components_mixes_only_the_blends_that_have_no_others(form):
    blends = np.array(
        [[0.5, 0.5, 0, 0], [0.3, 0.7, 0, 0], [0, 0, 0.6, 0.4], [0.1, 0.1, 0.1, 0.7], [0, 0.5, 0.5, 0]]
    )
    best = rm.optimize(fitted(plane([5, 1, 0, 7], mixture={"max_components": 2}), blends))
    assert best.status == "optimal" and amounts(best) == pytest.approx([0.5, 0.5, 0, 0], abs=1e-7)


def test_a_conflict_names_the_hull_once(form):
    blends = inner_blends()
    highest = (blends @ [3, 2, 1]).max()
    result = rm.optimize(fitted(plane([3, 2, 1], "variance", {"target": 2.9}), blends))
    assert result.status == "infeasible" and result.conflict == [RULE, "y mean = 2.9"]
    assert result.attainable[0].high == pytest.approx(highest)
    assert result.nearest.responses["y"].mean == pytest.approx(highest)
    outside = {"x1": {"min": 0.95}, "x2": {}, "x3": {}}
    assert rm.optimize(fitted(plane([3, 2, 1], components=outside), blends)).conflict == ["x1 >= 0.95", RULE]


def test_a_hull_that_holds_nothing_back_does_not_bind():
    assert rm.optimize(fitted(plane([3, 2, 1]), lattice(3, 2))).binding == []


def test_a_sweep_and_the_bootstrap_keep_to_the_hull(form):
    blends = np.tile(inner_blends(8), (2, 1))
    y = blends @ [10, 20, 30] + np.random.default_rng(0).normal(0, 0.3, len(blends))
    content = study({"mean": X, "dispersion": ["1"], "target": 20.0}, optimize=HELD)
    model = fitted(content, blends, y=y)
    rows = rm.whatif(model, [19.5, 20, 20.5, 29])
    assert [row.status for row in rows] == ["optimal"] * 3 + ["infeasible"]
    resampled = rm.optimize(model, objective="max_mean", bootstrap=20, workers=1).bootstrap.blends
    for blend in [*(row.blend for row in rows[:3]), *resampled]:
        assert is_mix(list(blend.values()), blends)


def test_a_fixed_component_is_not_moved_by_rows_that_miss_the_total():
    """Scaled to the total, every row has a little more than the fixed amount."""
    blends = np.array([[0.533, 0.266, 0, 0.2], [0, 0.533, 0.266, 0.2], [0.266, 0, 0.533, 0.2]])
    components = {name: {} for name in X} | {"x4": {"fixed": 0.2}}
    content = plane([3, 2, 1], components=components)
    best = rm.optimize(fitted(content, blends))
    assert best.status == "optimal"
    assert amounts(best) == pytest.approx([0.533 * 0.8 / 0.799, 0.266 * 0.8 / 0.799, 0, 0.2])
    components["x4"] = {"fixed": 0.25}
    assert rm.optimize(fitted(plane([3, 2, 1, 0], components=components), blends)).status == "infeasible"


def with_settings(oven=None, plane_keys=None, **changes):
    levels = {"levels": ["gas", "coal", "sun"]} | (oven or {})
    content = plane(
        [3, 2, 1], process={"heat": {"low": 0, "high": 100} | changes, "oven": levels}, **plane_keys or {}
    )
    content["response"]["y"]["mean"] |= {"heat": 1.0, "oven[coal]": 1.0, "oven[sun]": 5.0}
    return fitted(content, lattice(3, 2), heat=[20, 60] * 3, oven=["gas"] * 3 + ["coal"] * 3)


def test_settings_keep_to_the_runs_range_and_levels():
    best = rm.optimize(with_settings())
    assert best.status == "optimal" and best.process == {"heat": 60, "oven": "coal"}
    (binding,) = best.binding
    assert (binding.limit, binding.gain) == (RULE, pytest.approx(0.2 / 50))
    assert rm.optimize(with_settings(), extrapolate=True).process == {"heat": 100, "oven": "sun"}


@pytest.mark.parametrize(("least", "oven"), [(4.8, {"fixed": "coal"}), (7.0, {})], ids=["range", "level"])
def test_a_conflict_names_the_runs_where_only_a_setting_would_leave_them(least, oven):
    """The mean reaches 4.2 within the runs, 5 at full heat, and 9 at the level that was not tried."""
    model = with_settings(oven, {"response": {"min": least, "max_sd": 5}})
    result = rm.optimize(model, time_limit=300)
    assert result.conflict == [RULE, f"y mean >= {least:g}"]
    assert "conflict_not_smallest" not in codes(result)


@pytest.mark.parametrize(
    ("heat", "oven", "breaks"), [(50, "gas", []), (90, "gas", [RULE]), (50, "sun", [RULE])]
)
def test_a_current_setting_outside_the_runs_breaks_the_rule(heat, oven, breaks):
    components = {name: {"current": 1 / 3} for name in X}
    model = with_settings({"current": oven}, {"components": components}, current=heat)
    assert rm.optimize(model, certify=False).current.breaks == breaks


def test_what_cannot_keep_to_the_runs_is_refused():
    with pytest.raises(rm.InputError, match="only tried from 20 to 60"):
        rm.optimize(with_settings(fixed=80))
    with pytest.raises(rm.InputError, match="the model has no data"):
        best_of(plane([3, 2, 1]))


def test_the_final_check_refuses_a_recipe_outside_the_runs():
    model = fitted(plane([3, 2, 1]), inner_blends())
    outside = rm.optimize(model, extrapolate=True).recipe
    with pytest.raises(rm.RobustmixError, match="blends that were tried"):
        verify(formulate(model, model.study), outside)
