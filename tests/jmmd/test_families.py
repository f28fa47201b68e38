import numpy as np
import pytest
from scipy import integrate

from robustmix.jmmd.families import get_family
from robustmix.moments.formula import inverse_link
from tests.support import INVERSES, LEVELS, VARIANCES

FAMILIES = {
    "normal": "identity",
    "gamma": "log",
    "inverse_gaussian": "log",
    "poisson": "log",
    "binomial": "logit",
}


@pytest.mark.parametrize(("family", "name"), LEVELS)
def test_links_by_round_trip_and_numerical_derivative(family, name):
    link, eta, h = get_family(family, name).link, np.array([0.3, 0.9, 1.7]), 1e-6
    assert link.inverse(eta) == pytest.approx(INVERSES[name](eta))
    assert link.link(link.inverse(eta)) == pytest.approx(eta)
    assert link.slope(eta) == pytest.approx((link.inverse(eta + h) - link.inverse(eta - h)) / (2 * h))
    assert link.relative_curvature(eta) == pytest.approx(
        np.log(link.slope(eta + h) / link.slope(eta - h)) / (2 * h), abs=1e-7
    )
    assert float(inverse_link(name, 0.9)) == pytest.approx(link.inverse(eta)[1])


@pytest.mark.parametrize("name", FAMILIES)
def test_deviance_and_arc_length_are_their_integrals(name):
    family, variance, y, mu, phi = get_family(name, FAMILIES[name]), VARIANCES[name], 0.8, 0.3, 1.7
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
    ones, trials = np.ones(400_000), 10 if name == "binomial" else 1
    y = get_family(name, FAMILIES[name]).draw(np.random.default_rng(0), 0.7 * ones, phi * ones, trials * ones)
    assert y.mean() == pytest.approx(0.7, rel=0.02)
    assert y.var() == pytest.approx(phi * VARIANCES[name](0.7) / trials, rel=0.04)
