import numpy as np
import pytest
from scipy import integrate

from robustmix.jmmd.families import get_family
from robustmix.jmmd.glm import Sample
from tests.support import LEVELS, VARIANCES

FAMILIES = {
    "normal": "identity",
    "gamma": "log",
    "inverse_gaussian": "log",
    "poisson": "log",
    "binomial": "logit",
}


@pytest.mark.parametrize("name", FAMILIES)
def test_deviance_and_arc_length_are_their_integrals(name):
    family = get_family(name, FAMILIES[name])
    variance = VARIANCES[name]
    y = 0.8
    mu = 0.3
    phi = 1.7
    assert family.deviance(y, mu) == pytest.approx(
        2 * integrate.quad(lambda t: (y - t) / variance(t), mu, y)[0]
    )
    length = integrate.quad(
        lambda t: np.hypot(1, phi * (variance(t + 1e-6) - variance(t - 1e-6)) / 2e-6), mu, y
    )[0]
    assert family.arc_length(y, phi) - family.arc_length(mu, phi) == pytest.approx(length)


@pytest.mark.parametrize("phi", [0.6, 1.0, 2.3])
@pytest.mark.parametrize("name", FAMILIES)
def test_draws_have_the_familys_mean_and_variance(name, phi):
    ones = np.ones(400_000)
    trials = 10 if name == "binomial" else 1
    y = get_family(name, FAMILIES[name]).draw(np.random.default_rng(0), 0.7 * ones, phi * ones, trials * ones)
    assert y.mean() == pytest.approx(0.7, rel=0.02)
    assert y.var() == pytest.approx(phi * VARIANCES[name](0.7) / trials, rel=0.04)


@pytest.mark.parametrize(("family", "link"), LEVELS)
def test_the_score_and_the_newton_weight_are_the_losses_derivatives(family, link):
    model = get_family(family, link)
    eta = LEVELS[family, link] * np.array([0.6, 0.8, 1.0])
    # Close enough to the mean for the observed information to be positive.
    y = model.link.inverse(eta * [1.1, 0.9, 1.05])
    loss = Sample(y, model, trials=np.array([1.0, 2.0, 5.0])).loss(phi=np.array([0.5, 1.0, 3.0]))
    step = 1e-4
    at = loss(eta[None])
    above = loss(eta + step * np.eye(3)).value
    below = loss(eta - step * np.eye(3)).value
    assert at.score[0] == pytest.approx(-(above - below) / (2 * step), rel=1e-5)
    assert at.weight[0] == pytest.approx((above - 2 * at.value + below) / step**2, rel=1e-4)
