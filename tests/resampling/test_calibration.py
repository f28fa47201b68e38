"""Each user of `auto`'s posterior must get the width that is right, within much less than a factor of 2."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import robustmix as rm
from robustmix.model.posterior_predictive import posterior_predictive
from robustmix.model.truths import Truths
from tests.support import UNIFORM, X, crossed, study

REPLICATES = 30
SD = 2.0
# So few runs leave heavier tails possible. A squared t on 10 df has 1.5 times the variance of a normal's.
FOR_TAILS = np.sqrt(1.5)


def normal_scores(count):
    scores = stats.norm.ppf((np.arange(count) + 0.5) / count)
    return scores / scores.std(ddof=1)


def two_blends(response=None, objective="max_mean"):
    """Replicates of two pure blends, far apart. There the posterior must be nearly that of least squares."""
    frame = pd.DataFrame({"a": np.repeat([1, 0], REPLICATES), "b": np.repeat([0, 1], REPLICATES)})
    frame["y"] = 100 * frame.a + 50 * frame.b + SD * np.tile(normal_scores(REPLICATES), 2)
    content = study(
        {"family": "normal"} | (response or {}),
        ["a", "b"],
        {"step": 1},
        optimize={"objective": objective},
        selection={"mixture": "linear", "correction": False},  # or the untried middle would be in doubt
    )
    return rm.fit(content, frame)


def quadratic(blends):
    return np.concatenate([blends, blends * np.roll(blends, 1, axis=-1)], axis=-1)


def width(interval):
    return interval[1] - interval[0]


def test_the_bootstraps_intervals_are_nearly_students_and_chi_squared():
    entry = rm.optimize(two_blends(), bootstrap=20, certify=False).responses["y"]
    df = 2 * REPLICATES - 2
    students = stats.t(df, 100, SD / np.sqrt(REPLICATES)).interval(0.9)
    assert entry.mean_interval == pytest.approx(students, abs=0.06 * width(students))
    # The dispersion may be the same at both blends or not, so it has between one's df and both's.
    pooled, alone = (width(np.log(stats.chi2(each).interval(0.9))) for each in (df, REPLICATES - 1))
    assert pooled < width(np.log(entry.variance_interval)) < FOR_TAILS * alone


def test_confirms_intervals_are_nearly_students_and_fishers():
    count = 600  # so many that the posterior, and not their own scatter, sets the widths
    new = pd.DataFrame({"a": 1, "b": 0, "y": 100 + SD * normal_scores(count)})
    entry = rm.confirm(two_blends(), new, alpha=0.19).responses["y"]
    df = 2 * REPLICATES - 2
    students = stats.t(df, 100, SD * np.sqrt(1 / REPLICATES + 1 / count)).interval(0.9)
    assert entry.mean.interval == pytest.approx(students, abs=0.1 * width(students))
    pooled, alone = (width(np.log(stats.f(count - 1, each).interval(0.9))) for each in (df, REPLICATES - 1))
    assert pooled < 2 * width(np.log(entry.sd.interval)) < FOR_TAILS * alone


def test_added_runs_remove_the_share_of_the_means_error_that_replicates_do():
    result = rm.design(two_blends(), REPLICATES, augment=True)
    assert [run["a"] for run in result.runs] == [1] * REPLICATES
    assert result.expected_loss_reduction == pytest.approx(1 / 2, abs=0.06)


def test_added_runs_remove_the_share_of_the_dispersions_error_that_replicates_do():
    # Only the blends' variances are in doubt, and which is the lower. Twice the runs halve that doubt.
    model = two_blends({"mean": {"a": 100, "b": 50}, "dispersion": "linear"}, "variance")
    result = rm.design(model, 2 * REPLICATES, augment=True)
    assert result.expected_loss_reduction == pytest.approx(1 / 2, abs=0.03)


def test_the_truths_errors_are_as_large_as_the_posterior_says():
    """Over experiments with curved means and varying dispersions, each error is put in its posterior SDs."""
    rng = np.random.default_rng(0)
    frame = crossed(3, 2, z=[-1, 1])
    content = rm.Study.from_dict(study({"family": "normal"}, noise={"z": UNIFORM}))
    mean_errors = []
    log_phi_errors = []
    for _ in range(40):
        beta = rng.normal([50] * 3 + [0] * 3, [10] * 3 + [20] * 3)
        gamma = rng.normal([1] * 3 + [0] * 3, [1] * 3 + [2] * 3)
        slopes = rng.normal(0, 3, 3)
        tried = frame[X].to_numpy()
        y = rng.normal(
            quadratic(tried) @ beta + frame.z * (tried @ slopes), np.exp(quadratic(tried) @ gamma / 2)
        )
        model = rm.fit(content, frame.assign(y=y))
        truths = Truths.of(model, "y", posterior_predictive(model, "y"))
        for blend in rng.dirichlet([0.5] * 3, 3):
            drawn = truths.draw_moments(rng, np.append(blend, 0), 300)
            mean_errors.append((quadratic(blend) @ beta - drawn.mean.mean()) / drawn.mean.std())
            log_phis = np.log(drawn.residual)
            log_phi_errors.append((quadratic(blend) @ gamma - log_phis.mean()) / log_phis.std())
    for errors in (mean_errors, log_phi_errors):
        assert 0.72 < np.sqrt(np.mean(np.square(errors))) < 1.3
