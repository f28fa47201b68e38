"""A shrunk equation's table is a posterior's, and says so."""

import numpy as np
import pytest
from scipy import stats

import robustmix as rm
from tests.support import X, crossed, study

POSTERIOR_KEYS = {"is_posterior", "posterior_sds", "chance_active", "chance_sign"}


@pytest.fixture(scope="module")
def model():
    frame = crossed(4, 2)
    mean = frame.eval("10 + 5 * x1 + 12 * x1 * x2 + 4 * x2 * x3")
    return rm.fit(study(), frame.assign(y=np.random.default_rng(0).normal(mean, 0.5)))


def test_the_released_keys_hold_consistent_posterior_quantities(model):
    table = model.responses["y"].mean
    assert table.is_posterior
    assert table.std_errors == table.posterior_sds
    for term, estimate in table.coefficients.items():
        sd = table.posterior_sds[term]
        posterior = stats.t(table.df or np.inf, abs(estimate), sd)
        assert table.t_values[term] == pytest.approx(estimate / sd)
        assert table.p_values[term] == pytest.approx(2 * posterior.cdf(0))
        assert table.chance_sign[term] == pytest.approx(min(posterior.sf(0), table.chance_active[term]))


def test_a_terms_chance_is_the_selections_or_one_if_it_is_always_in(model):
    fit = model.responses["y"]
    chances = dict(fit.mean.chance_active)
    assert [chances.pop(name) for name in X] == [1, 1, 1]
    assert chances["x1:x2"] > 0.99
    assert chances.items() <= fit.selection.shrinkage.inclusion.items()
    assert fit.dispersion.chance_active is None and fit.dispersion.chance_sign is None


def test_a_form_has_no_chance_that_a_term_is_active(model):
    for form in (model.slack_form("x3"), model.pseudo_form()):
        assert form.responses["y"].mean.keys() & POSTERIOR_KEYS == POSTERIOR_KEYS - {"chance_active"}


def test_other_methods_tables_gain_no_key(published):
    fit = published.responses["volume"]
    assert POSTERIOR_KEYS.isdisjoint([*fit.mean, *fit.dispersion])
