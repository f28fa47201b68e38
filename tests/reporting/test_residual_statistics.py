import numpy as np
import pytest
from scipy import stats

from robustmix.reporting.residual_statistics import shapiro_wilk_p_value, skewness, spearman


@pytest.mark.parametrize("count", [3, 4, 5, 6, 11, 12, 90, 5000])
def test_the_statistics_are_scipys(count):
    rng = np.random.default_rng(count)
    x = rng.integers(4, size=count) + np.arange(count) % 2 / 2  # with ties
    for values in (rng.normal(size=count), rng.gamma(3, size=count), x + rng.normal(size=count)):
        # scipy's normal scores are good to about seven digits, and a large sample's p-value magnifies that.
        expected = stats.shapiro(values).pvalue
        assert np.log(shapiro_wilk_p_value(values)) == pytest.approx(np.log(expected), rel=1e-4, abs=1e-4)
        assert skewness(values) == pytest.approx(stats.skew(values))
        assert spearman(x, values) == pytest.approx(tuple(stats.spearmanr(x, values)), abs=1e-7)


def test_the_extremes_have_p_values():
    line = np.arange(8.0)
    assert spearman(line, np.ones(8)) == (0, 1)
    assert spearman(line, -line) == pytest.approx((-1, 0))
    assert shapiro_wilk_p_value(line[:3]) == pytest.approx(1)
    assert shapiro_wilk_p_value(np.array([0.0, 0, 1])) == pytest.approx(0, abs=1e-7)
    lopsided = np.array([0.0, 0, 0, 1])
    assert shapiro_wilk_p_value(lopsided) == pytest.approx(stats.shapiro(lopsided).pvalue, rel=1e-4)
