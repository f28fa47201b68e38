"""The parts of `auto`'s posterior, each against a calculation that shares no code with it."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

from robustmix.jmmd import averaging, pilot
from robustmix.jmmd.regression import Kind, Regression, Sites

NO_SITES = Sites(np.empty(0), np.empty(0))


def log_prior(log_variance, scale, shape):
    """variance/(3·scale²) is beta prime."""
    ratio = np.exp(log_variance) / (3 * scale**2)
    return stats.betaprime.logpdf(ratio, shape, 1.5) + np.log(ratio)


def exact_average(x, y, tiers, residual_variance):
    """The log evidence, the posterior mean and the inclusion probabilities, over every model."""
    narrowest = averaging.NARROWEST_SLAB**2 * residual_variance
    widest = max(averaging.WIDEST_SLAB**2 * y @ y / len(y), 4 * narrowest)
    variances = np.r_[0, np.geomspace(narrowest, widest, 3)]
    prior = averaging.PRIOR_INCLUSION.ravel()[tiers]
    models = np.array(list(itertools.product(range(4), repeat=len(tiers))))  # each term's spike (0) or slab
    log_weights = []
    means = []
    for model in models:
        covariance = x * variances[model] @ x.T + residual_variance * np.eye(len(y))
        solved = np.linalg.solve(covariance, y)
        log_likelihood = -(np.linalg.slogdet(covariance)[1] + y @ solved) / 2
        counts = np.bincount(model, minlength=4)[1:]
        strength = averaging.SLAB_STRENGTH
        of_slabs = special.poch(strength, counts).prod() / special.poch(3 * strength, counts.sum())
        log_weights.append(log_likelihood + np.log(np.where(model, prior, 1 - prior).prod() * of_slabs))
        means.append(variances[model] * (solved @ x))
    weights = special.softmax(log_weights)
    return special.logsumexp(log_weights), weights @ means, weights @ (models > 0)


# The slabs' shares are known, or else learnt. Taking them at their posterior mean is one more approximation,
# which also leaves the evidence low, as a variational bound is.
@pytest.mark.parametrize(("slab_strength", "tolerance", "shortfall"), [(1e6, 0.02, 0.1), (1.0, 0.03, 0.5)])
def test_the_average_and_its_evidence_are_close_to_the_exact_ones_over_all_models(
    monkeypatch, slab_strength, tolerance, shortfall
):
    monkeypatch.setattr(averaging, "PRIOR_STRENGTH", 1e6)  # so that the prior probabilities are known
    monkeypatch.setattr(averaging, "SLAB_STRENGTH", slab_strength)
    rng = np.random.default_rng(0)
    tiers = np.array([4, 4, 6, 7, 5])
    x = rng.normal(size=(40, 5)) + 0.7 * rng.normal(size=(40, 1))
    y = x @ [1.5, 0.3, 0, 0.5, 0] + rng.normal(size=40)
    regression = Regression(x, y, np.full(5, Kind.CANDIDATE), response_sd=1.0)
    candidates = averaging.Candidates(tiers, np.bincount(tiers, minlength=12), y @ y / 40)
    found = averaging.average(regression, candidates, np.zeros(5), None)

    normal = found.normal
    log_evidence, mean, inclusion = exact_average(x, y, tiers, np.exp(normal.log_variances[-1]))
    assert normal.mean == pytest.approx(mean, abs=tolerance)
    assert found.inclusion_probability == pytest.approx(inclusion, abs=0.05)
    assert abs(normal.mean - np.linalg.lstsq(x, y)[0]).max() > 0.05
    shapes = np.array([0.5, 0.5, 0.5, 0.5, 1])
    of_variances = (
        log_prior(normal.log_variances, regression.scales, shapes) + special.betaln(shapes, 1.5)
    ).sum()
    of_variances += regression.log_laplace_volume(normal)
    assert -0.1 < log_evidence - (found.log_evidence - of_variances) < shortfall


def test_averaging_over_the_variances_is_close_to_a_dense_grid():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(25, 12)) / np.arange(1, 13)
    y = x @ rng.normal(0, 0.7, 12) + rng.normal(0, 0.4, 25)
    regression = Regression(x, y, np.full(12, Kind.SMOOTH), response_sd=1.0)
    mode = regression.posterior(np.zeros(5), NO_SITES)
    for _ in range(30):
        mode = regression.posterior(regression.scored(mode), NO_SITES)
    found = regression.averaged(mode)

    log_weights, means, variances, errors = [], [], [], []
    for smooth, error in itertools.product(np.linspace(-6, 3, 30), np.linspace(-4, 1, 30)):
        covariance = np.exp(smooth) * x @ x.T + np.exp(error) * np.eye(25)
        gain = np.exp(smooth) * np.linalg.solve(covariance, x).T
        log_likelihood = -(np.linalg.slogdet(covariance)[1] + y @ np.linalg.solve(covariance, y)) / 2
        log_weights.append(
            log_likelihood
            + log_prior(smooth, regression.scales[1], 0.5)
            + log_prior(error, regression.scales[-1], 1)
        )
        means.append(gain @ y)
        variances.append(np.exp(smooth) * (1 - np.vecdot(gain, x.T)))
        errors.append(np.exp(error))
    weights = special.softmax(log_weights)
    mean = weights @ means
    sds = np.sqrt(weights @ (np.array(variances) + (means - mean) ** 2))
    assert np.abs((found.mean - mean) / sds).max() < 0.03
    assert np.sqrt(found.covariance.diagonal()) == pytest.approx(sds, rel=0.04)
    assert found.variances[-1] == pytest.approx(weights @ errors, rel=0.04)


def test_the_pilots_score_is_the_slope_of_its_posterior():
    rng = np.random.default_rng(2)
    points = np.column_stack([rng.dirichlet([3, 1, 0.3], 20), rng.uniform(-1, 1, 20)])
    ridges = rng.normal(size=(20, 3)), rng.normal(size=(20, 2))
    runs = pilot.PilotRuns(
        points, (0, 1, 2), (3,), rng.normal(size=20), rng.uniform(0.5, 1.5, 20), np.ones((20, 1)), ridges
    )
    model = pilot._Model(runs)
    at = rng.normal(0, 0.5, 11)
    score, _ = model._score_and_information(model.state(at))
    slopes = [
        (model.state(at + step).log_posterior - model.state(at - step).log_posterior) / 2e-5
        for step in 1e-5 * np.eye(11)
    ]
    assert score == pytest.approx(slopes, abs=1e-3)
