"""The diagnostics of a mean that is shrunk and has a smooth correction, against direct linear algebra."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import robustmix as rm
from robustmix.jmmd.kernel import Metric, RadialBasis
from robustmix.model.diagnostics import diagnose
from robustmix.model.equations import Equation
from robustmix.moments.correction import Correction, Doubt
from robustmix.study.terms import CONSTANT
from tests.support import X, codes, crossed, study

SD = 0.1
BUMP_SD = 3.0


def rough(frame, seed=0, sd=SD):
    mean = frame.eval("20 + 5 * exp(-4 * x1) + 3 * sin(8 * x2)")
    return frame.assign(y=np.random.default_rng(seed).normal(mean, sd))


def posterior(features, y):
    """Its mean and covariance, under N(0, 10²) for the first four and N(0, BUMP_SD²) for the bumps."""
    prior = np.r_[np.full(4, 1e-2), np.full(features.shape[1] - 4, BUMP_SD**-2)]
    covariance = np.linalg.inv(features.T @ features / SD**2 + np.diag(prior))
    return covariance @ features.T @ y / SD**2, covariance


def corrected(frame):
    """The diagnostics of a Bayesian linear model, and its features. Its constant is aliased."""
    model = rm.fit(study({"mean": X, "dispersion": {"1": np.log(SD**2)}}), frame)
    coded = model.runs.coded
    metric = Metric((0, 1, 2), np.full(3, 3.0), np.zeros(3), np.zeros(3))
    basis = RadialBasis(metric, metric(np.unique(coded, axis=0)), 2.0)
    features = np.column_stack([np.ones(len(coded)), coded, basis(coded)])
    mean, covariance = posterior(features, frame.y.to_numpy())
    terms = (CONSTANT, *model.fitted["y"].mean.terms)
    correction = Correction(basis, (CONSTANT,), mean[None, 4:])
    fitted = replace(
        model.fitted["y"],
        mean=Equation(terms, mean[:4], covariance[:4, :4], is_posterior=True, correction=correction),
        doubt=Doubt(terms, np.linalg.cholesky(covariance), (CONSTANT,), (0.0,), basis),
        leverages=np.vecdot(features @ covariance, features) / SD**2,
    )
    return diagnose(model.study, model.layout, model.runs, "y", fitted), features


def test_residuals_and_cooks_distances_are_those_of_deleting_each_run():
    frame = rough(crossed(5))
    diagnostics, features = corrected(frame)
    runs = diagnostics.to_frame()
    y = frame.y.to_numpy()
    mean, covariance = posterior(features, y)
    for run in range(len(y)):
        others, their_covariance = posterior(np.delete(features, run, axis=0), np.delete(y, run))
        own = features[run]
        predictive_sd = np.sqrt(SD**2 + own @ their_covariance @ own)
        shift = (mean - others)[:4]
        assert runs.standardized_residual[run] == pytest.approx(
            (y[run] - own @ others) / predictive_sd, rel=1e-4
        )
        assert runs.cooks_distance[run] == pytest.approx(
            shift @ np.linalg.solve(covariance[:4, :4], shift) / 3, rel=1e-3
        )
    assert runs.leverage.min() > 0.95
    assert {"full_leverage", "influential_runs"}.isdisjoint(codes(diagnostics))


def test_adjusted_r_squared_and_lack_of_fit_take_the_effective_degrees_of_freedom():
    rng = np.random.default_rng(0)
    blends = pd.DataFrame(rng.dirichlet([9, 9, 9], 40), columns=X)
    frame = rough(pd.concat([blends, blends], ignore_index=True))
    diagnostics, _ = corrected(frame)
    runs = diagnostics.to_frame()
    used = runs.leverage.sum()
    squares = ((runs.observed - runs.fitted) ** 2).sum()
    pure = frame.groupby(X).y.var().sum()
    df = np.ceil(40 - used)
    assert 10 < used < 35
    assert diagnostics.adjusted_r_squared == pytest.approx(1 - squares / (80 - used) / frame.y.var())
    assert diagnostics.lack_of_fit.df == df
    assert diagnostics.lack_of_fit.statistic == pytest.approx((squares - pure) / df / (pure / 40))


def test_the_means_misfit_does_not_pass_for_dispersion():
    frame = crossed(5, 3)
    plane = study({"mean": X, "dispersion": ["1"]})
    steep = rough(frame).eval("y = y + 9 * x1**8")
    assert "dispersion_not_constant" in codes(rm.fit(plane, steep))
    assert corrected(steep)[0].dispersion_test.p_value > 0.05
    assert corrected(rough(frame, sd=SD * np.exp(3 * frame.x1)))[0].dispersion_test.p_value < 0.001
