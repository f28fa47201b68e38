from collections import Counter
from itertools import combinations, combinations_with_replacement, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import robustmix as rm
from robustmix.planning import augmentation
from robustmix.study.stated_rules import region_of
from tests.support import BREAD, UNIFORM, X, codes, crossed, design, lattice, study

QUADRATIC = {"mean": "quadratic", "dispersion": ["1"]}
TERMS = [*X, "x1:x2", "x1:x3", "x2:x3"]


def names(size):
    return [f"x{i + 1}" for i in range(size)]


def counted(blends):
    return Counter(map(tuple, (np.asarray(blends) + 1e-11).round(7).tolist()))


def blends_of(result):
    return counted(result.to_frame()[list(result.study.mixture.components)])


@pytest.mark.parametrize(("size", "degree"), [(2, 4), (3, 2), (3, 3), (5, 3)])
def test_lattice_and_centroid_designs_match_their_definitions(size, degree):
    content = study(components=names(size))
    assert blends_of(rm.design(content, kind="lattice", degree=degree)) == counted(lattice(size, degree))
    subsets = np.array(list(product((0, 1), repeat=size))[1:])
    assert blends_of(rm.design(content, kind="centroid")) == counted(
        subsets / subsets.sum(axis=1, keepdims=True)
    )


def test_a_lattice_in_pseudo_components_crossed_with_the_noise_is_the_bread_experiment():
    planned = rm.design(BREAD / "study.toml", kind="lattice", degree=3).to_frame()
    assert counted(planned.iloc[:, 1:6]) == counted(pd.read_csv(BREAD / "bread.csv").iloc[:, :5])


@given(seed=st.integers(0, 10**6), size=st.integers(3, 5), sign=st.sampled_from([None, "<=", "="]))
def test_the_vertices_match_brute_force(seed, size, sign):
    rng = np.random.default_rng(seed)
    inside = rng.dirichlet(np.full(size, 5))
    lower, upper = (
        np.floor(inside * rng.random(size) * 20) / 20,
        np.ceil((inside + 0.3 * rng.random(size)) * 20).clip(max=20) / 20,
    )
    weights = np.r_[1, 2, np.zeros(size - 2)]
    limit, rows, limits = float(weights @ inside), [*-np.eye(size), *np.eye(size)], [*-lower, *upper]
    for side in {None: [], "<=": [1], "=": [1, -1]}[sign]:
        rows, limits = [*rows, side * weights], [*limits, side * limit]
    rows, limits, corners = np.array(rows), np.array(limits), []
    for active in map(list, combinations(range(len(rows)), size - 1)):
        if np.linalg.matrix_rank(matrix := np.vstack([rows[active], np.ones(size)])) == size:
            point = np.linalg.solve(matrix, [*limits[active], 1])
            corners += [point] * bool((rows @ point <= limits + 1e-9).all())
    components = {n: {"min": a, "max": b} for n, a, b in zip(names(size), lower, upper, strict=True)}
    result = rm.design(
        study(components=components, mixture={"constraints": [f"x1 + 2*x2 {sign} {limit!r}"] * bool(sign)}),
        kind="vertices",
    )
    corners = np.array(list(counted(corners)))
    found = np.array(list(blends_of(result)))
    assert len(found) == len(corners) + 1
    assert all(abs(found - point).max(axis=1).min() < 1e-6 for point in [*corners, corners.mean(axis=0)])


def test_the_centroids_of_a_free_simplexs_faces_are_the_centroid_design():
    content = study(components=names(4))
    assert blends_of(rm.design(content, kind="vertices", degree=2)) == blends_of(
        rm.design(content, kind="centroid")
    )


@pytest.mark.parametrize("response", [QUADRATIC, {}])
@pytest.mark.parametrize(("size", "times"), [(3, 1), (3, 2), (4, 1), (5, 2)])
def test_the_d_optimal_quadratic_design_on_a_free_simplex_is_the_lattice(size, times, response):
    expected = np.tile(lattice(size, 2), (times, 1))
    result = rm.design(study(response, names(size)), len(expected))
    assert blends_of(result) == counted(expected)
    assert (result.solver, result.efficiency) == ("cvxpy", pytest.approx(1, abs=2e-3))
    assert (rm.NoticeCode.DESIGN_SATURATED in codes(result)) == (times == 1)


def test_exchange_matches_enumeration_and_the_efficiency_is_against_the_true_optimum():
    result = rm.design(study(QUADRATIC), 8)
    columns = design(TERMS, crossed(2))

    def determinant(matrix):
        return np.linalg.det(matrix.T @ matrix / len(matrix))

    best = max(determinant(columns[list(rows)]) for rows in combinations_with_replacement(range(6), 8))
    assert determinant(design(TERMS, result.to_frame())) == pytest.approx(best)
    assert result.efficiency == pytest.approx((best / determinant(columns)) ** (1 / 6), abs=2e-3)


def test_the_i_optimal_design_predicts_better_on_average():
    everywhere = design(
        TERMS, pd.DataFrame(np.random.default_rng(0).dirichlet([1, 1, 1], 200_000), columns=X)
    )

    def average_variance(frame):
        columns = design(TERMS, frame)
        return np.trace(
            np.linalg.solve(columns.T @ columns / len(frame), everywhere.T @ everywhere / len(everywhere))
        )

    d, i = (rm.design(study(QUADRATIC), 30, criterion=criterion) for criterion in "di")
    # The centroid design, with weights 0.1002, 0.2016 and 0.0949 on its three kinds of blend, is the optimum.
    optimum = average_variance(
        pd.DataFrame(
            np.repeat(
                [*np.eye(3), *(1 - np.eye(3)) / 2, [1 / 3] * 3], [1002] * 3 + [2016] * 3 + [949], axis=0
            ),
            columns=X,
        )
    )
    assert average_variance(i.to_frame()) < 0.9 * average_variance(d.to_frame())
    assert i.efficiency == pytest.approx(optimum / average_variance(i.to_frame()), abs=0.01)


@pytest.mark.parametrize("criterion", ["d", "i"])
def test_ten_components_in_a_thin_region(criterion):
    components = {n: {"min": 1 + k, "max": 1.5 + k + k % 3} for k, n in enumerate(names(9))} | {
        "x10": {"min": 45, "max": 52}
    }
    content = study(QUADRATIC, components, {"total": 100, "step": 0.05, "constraints": ["x1 + x2 <= 4.5"]})
    result = rm.design(content, 65, criterion=criterion)
    frame = result.to_frame()
    assert np.allclose(frame[names(10)].sum(axis=1), 100) and (frame.x1 + frame.x2 <= 4.5 + 1e-9).all()
    assert all(frame[n].between(own["min"], own["max"]).all() for n, own in components.items())
    assert np.allclose(frame[names(10)] * 20, (frame[names(10)] * 20).round()) and result.efficiency > 0.5
    assert (
        len(rm.fit(content, frame.assign(y=np.random.default_rng(0).normal(size=65))).fitted["y"].mean.terms)
        == 55
    )


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.usefixtures("without_refits")
def test_fit_reads_the_sheet_back(tmp_path, suffix):
    components = {"água": {"column": "=A:Water"}, "oil": {"max": 40}, "flour": {}, "salt": {"fixed": 2}}
    sections = {
        "noise": {"z": {"low": 5, "high": 25}},
        "process": {"oven": {"levels": ["-", "+"]}},
        "block": {"day": {"levels": [1, 2, 3]}},
    }
    content = study(
        {"column": "yield", "target": 30},
        components,
        {"total": 100, "step": 0.5},
        data=str(tmp_path / f"runs{suffix}"),
        **sections,
    )
    result = rm.design(content, 30, seed=1)
    assert (
        result.to_dict() == rm.design(content, 30, seed=1).to_dict()
        and result.runs != rm.design(content, 30, seed=2).runs
    )
    assert [run["day"] for run in result.runs] == ["1"] * 10 + ["2"] * 10 + ["3"] * 10
    result.save(path := tmp_path / f"runs{suffix}")
    result.save(path)
    with pytest.raises(rm.InputError, match="'yield' has no values"):
        rm.fit(content)
    sheet = pd.read_csv(path) if suffix == ".csv" else pd.read_excel(path)
    sheet["yield"] = np.random.default_rng(0).normal(sheet.flour / 2 + sheet.z / 5, 1)
    sheet.to_csv(path, index=False) if suffix == ".csv" else sheet.rename(
        columns=lambda name: name.lstrip("=")
    ).to_excel(path, index=False)
    assert rm.optimize(rm.fit(content)).blend["salt"] == 2
    with pytest.raises(rm.InputError, match="not a blank run sheet"):
        result.save(path)


def test_blocks_are_orthogonal_to_the_terms_where_they_can_be():
    content = study(QUADRATIC, block={"day": {"levels": [1, 2]}})
    frame = rm.design(content, kind="lattice", replicates=2).to_frame()
    for _, day in frame.groupby("day"):
        assert counted(day[X]) == counted(lattice(3, 2))


def test_the_stated_dispersion_effect_is_detected_about_four_times_in_five():
    content = rm.Study.from_dict(study({"mean": "linear", "dispersion": ["1", "z"]}, noise={"z": UNIFORM}))
    result, rng = rm.design(content, 60), np.random.default_rng(0)
    frame, ratio = result.to_frame(), result.detectable_sd_ratio["z"]
    fits = (rm.fit(content, frame.assign(y=rng.normal(0, ratio ** (frame.z / 2)))) for _ in range(300))
    assert np.mean(
        [fit.fitted["y"].dispersion.table(fit.layout)["p_values"]["z"] < 0.05 for fit in fits]
    ) == pytest.approx(0.8, abs=0.07)


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (study(QUADRATIC), {"runs": 5}, "the least number of runs is 6"),
        (study({"mean": "quadratic", "dispersion": "linear"}), {"runs": 8}, "the least number of runs is 9"),
        (
            study(components={"a": {"min": 0.6}, "b": {"min": 0.5}, "c": {"max": 0.9}}),
            {},
            r"conflict: a >= 0\.6; b >= 0\.5\.",
        ),
        (
            study(components={"a": {"max": 0.5}, "b": {}, "c": {}}),
            {"kind": "lattice"},
            r"would break a <= 0\.5",
        ),
        (study(noise={"z": {}}), {}, "Add `low` and `high`"),
        (study(), {"criterion": "a"}, "d or i"),
        (study(), {"kind": "latice"}, "Did you mean 'lattice'"),
        (study({"mean": {"1": 1}, "dispersion": {"1": 0}}), {"augment": True}, "needs the runs so far"),
    ],
)
def test_what_cannot_be_designed_is_refused(content, options, words):
    with pytest.raises(rm.InputError, match=words):
        rm.design(content, **options)


def test_added_runs_go_where_the_optimum_may_be_and_narrow_its_interval():
    model = rm.fit(BREAD / "study.toml")
    best, doubts = rm.optimize(model), {}
    flours = list(best.blend)
    for criterion in (None, "d"):
        added = rm.design(model, 12, augment=True, criterion=criterion).to_frame()
        assert list(added.run) == list(range(91, 103)) and (added.tjalve >= 0.25).all()
        added["volume"] = model.predict(added).mean["volume"]
        refitted = rm.fit(model.study, pd.concat([model.data, added]))
        # The two differ by less than the Monte Carlo error of a simulated interval, so the exact SE is read.
        doubts[criterion] = refitted.predict(best.blend).mean_se["volume"][0]
        # The optimum may be anywhere that the mean is on target, and a quarter of the truths put it far off.
        on_target = (abs(model.predict(added[flours]).mean["volume"] - 530) < 15).mean()
        assert on_target > 0.5 if criterion is None else on_target < 0.2
    assert doubts[None] < doubts["d"]


def test_the_loss_that_added_runs_remove_is_that_of_averaging_more_replicates():
    # The best blend is surely pure a, whose mean has the variance φ/4 now, and φ/(4 + 6) after six more runs.
    frame = pd.DataFrame({"a": [1] * 4 + [0] * 4, "b": [0] * 4 + [1] * 4, "y": [99, 101] * 2 + [49, 51] * 2})
    content = study(
        {"mean": "linear", "dispersion": {"1": 0}}, ["a", "b"], optimize={"objective": "max_mean"}
    )
    result = rm.design(rm.fit(content, frame), 6, augment=True)
    assert [run["a"] for run in result.runs] == [1] * 6
    assert result.expected_loss_reduction == pytest.approx(1 - 4 / 10)


def test_adding_runs_works_for_other_families_steps_and_settings():
    for name in ("tablet", "coating"):
        result = rm.design(BREAD.parent / name / "study.toml", 6, augment=True)
        assert len(result.runs) == 6
        assert 0 < result.expected_loss_reduction < 1  # neither NaN, nor the 0 that stands for no loss
        assert np.allclose(
            result.to_frame()[list(result.study.mixture.components)].sum(axis=1), result.study.mixture.total
        )


def test_added_runs_keep_to_the_studys_step_and_to_no_coarser_one():
    region = region_of(rm.Study.from_dict(study(mixture={"total": 30, "step": 1})))
    recipes = augmentation._readable_recipes(region, np.array([[7.1, 10.8, 12.1]]) / 30, np.ones(3))
    assert 30 * recipes[0] == pytest.approx([7, 11, 12])


def test_added_runs_tell_apart_the_pairs_that_the_runs_so_far_cannot():
    # Only the centroid shows curvature, so any pair may hold it, and the best blend may be on any edge.
    blends = np.repeat([*np.eye(3), [1 / 3] * 3], 4, axis=0)
    y = 10 + 36 * blends[:, 0] * blends[:, 1] + np.tile([-0.3, -0.1, 0.1, 0.3], 4)
    content = study({"family": "normal"}, optimize={"objective": "max_mean"})
    model = rm.fit(content, pd.DataFrame(blends, columns=["x1", "x2", "x3"]).assign(y=y))
    added = rm.design(model, 6, augment=True).to_frame()[["x1", "x2", "x3"]].to_numpy()
    every_run = np.vstack([blends, added])
    quadratic = np.hstack([every_run, every_run * np.roll(every_run, 1, axis=1)])
    assert np.linalg.svd(quadratic, compute_uv=False).min() > 0.05
