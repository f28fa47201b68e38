import pickle

import numpy as np
import pytest
import sympy as sp

from robustmix.jmmd.links import get_link
from robustmix.moments.formula import inverse_link
from robustmix.moments.functions import NUMPY, Function
from tests.support import INVERSES

ETA = sp.Symbol("eta")

pytestmark = pytest.mark.parametrize("name", INVERSES)


def predictors(name):
    """Values of η across the link's domain."""
    positive = [0.3, 0.9, 1.7]
    if name in ("inverse", "inverse_squared", "sqrt"):
        return np.array(positive)
    return np.array([-2.5, -0.4, *positive])


def test_the_inverse_is_the_textbook_one_and_the_link_undoes_it(name):
    link = get_link(name)
    eta = predictors(name)
    assert link.inverse(eta) == pytest.approx(INVERSES[name](eta), rel=1e-12)
    assert link.link(INVERSES[name](eta)) == pytest.approx(eta, rel=1e-12)
    assert link.needs_positive_eta == (eta > 0).all()


def test_the_derivatives_match_finite_differences(name):
    link = get_link(name)
    eta = predictors(name)
    step = 1e-4
    below, at, above = (INVERSES[name](eta + shift) for shift in (-step, 0, step))
    first = (above - below) / (2 * step)
    second = (above - 2 * at + below) / step**2
    assert link.inverse_derivative(eta) == pytest.approx(first, rel=1e-6)
    assert link.relative_curvature(eta) == pytest.approx(second / first, abs=1e-5)


def test_the_sympy_form_agrees_with_the_numpy_form(name):
    link = get_link(name)
    eta = predictors(name)
    mu = inverse_link(name, ETA)
    for expression, on_arrays in ((mu, link.inverse), (sp.diff(mu, ETA), link.inverse_derivative)):
        assert [float(expression.subs(ETA, value)) for value in eta] == pytest.approx(
            on_arrays(eta), rel=1e-12
        )
    (compiled,) = Function([ETA], [mu])(NUMPY, eta)
    assert compiled == pytest.approx(link.inverse(eta), rel=1e-12)


def test_a_link_can_travel_to_a_worker(name):
    assert pickle.loads(pickle.dumps(get_link(name))) is get_link(name)
