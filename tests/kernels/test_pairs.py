"""Pair measures against closed forms and plain simulation."""

import numpy as np
import pytest
from scipy import stats

from bayesfc.kernels.pairs import mixture_measure

CORRELATIONS = np.array([-0.9, -0.3, 0.0, 0.45, 0.8, 0.99])


def test_gaussian_rank_correlation_has_its_closed_form():
    expected = 6 / np.pi * np.arcsin(CORRELATIONS / 2)
    found = mixture_measure(CORRELATIONS, None, None, "rank", 0.05)
    np.testing.assert_allclose(found, expected, atol=2e-5)


@pytest.mark.parametrize("quantile", [0.05, 0.001])
def test_gaussian_tails_equal_the_bivariate_normal(quantile):
    corner = np.full(2, stats.norm.ppf(quantile))
    both = [stats.multivariate_normal(cov=[[1, r], [r, 1]]).cdf(corner) for r in CORRELATIONS]
    found = mixture_measure(CORRELATIONS, None, None, "upper", quantile)
    np.testing.assert_allclose(found, np.array(both) / quantile, atol=1e-4)


@pytest.mark.parametrize(("nu", "skew"), [(2.5, None), (5.0, -1.5), (30.0, -0.4)])
def test_mixtures_agree_with_simulation(nu, skew):
    random, size, r = np.random.default_rng(0), 400_000, 0.45
    mixing = nu / random.chisquare(nu, (size, 1))
    z = random.multivariate_normal([0, 0], [[1, r], [r, 1]], size)
    u = stats.rankdata((skew or 0) * mixing + np.sqrt(mixing) * z, axis=0) / size
    sample = {
        "rank": (np.corrcoef(u.T)[0, 1], 0.004),
        "lower": (np.mean(u.max(axis=1) < 0.05) / 0.05, 0.01),
        "upper": (np.mean(u.min(axis=1) > 0.95) / 0.05, 0.01),
    }
    for measure, (value, error) in sample.items():
        assert mixture_measure(r, nu, skew, measure, 0.05) == pytest.approx(value, abs=error)


def test_tail_limits():
    expected = 2 * stats.t.cdf(-np.sqrt(4 * (1 - CORRELATIONS) / (1 + CORRELATIONS)), 4)
    for quantile in (0, 1e-6):
        found = mixture_measure(CORRELATIONS, 3, None, "lower", quantile)
        np.testing.assert_allclose(found, expected, atol=3e-4)
    for measure, limit in (("lower", 1), ("upper", 0)):
        assert mixture_measure(0.3, 5, -1, measure, 0) == limit
        assert mixture_measure(0.3, 5, -1, measure, 1e-6) == pytest.approx(limit, abs=0.08)


def test_missing_correlations_stay_missing():
    found = mixture_measure(np.array([[np.nan, 1.0]]), 8, -0.2, "rank", 0.05)
    np.testing.assert_allclose(found, [[np.nan, 1.0]], atol=1e-4)
