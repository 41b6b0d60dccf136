"""Tests of VaR and CVaR forecasts, against published tables, SciPy and simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayesfc import InputError
from bayesfc.evaluation import fissler_ziegel, shortfall_test, var_tests


def with_violations(hits, level=0.99):
    hits = np.asarray(hits, dtype=bool)
    return var_tests(np.where(hits, -0.03, 0.01), np.full(len(hits), 0.02), level)


def first(count, days):
    return np.arange(days) < count


@pytest.mark.parametrize(
    ("days", "level", "fewest", "most"),
    [(510, 0.99, 2, 10), (1000, 0.99, 5, 16), (255, 0.95, 7, 20), (1000, 0.95, 38, 64)],
)
def test_kupiec_accepts_the_published_regions(days, level, fewest, most):
    counts = (fewest - 1, fewest, most, most + 1)
    accepted = [with_violations(first(k, days), level).kupiec_p > 0.05 for k in counts]
    assert accepted == [False, True, True, False]


def test_traffic_light_follows_the_basel_table():
    zones = [with_violations(first(k, 250)).traffic_light for k in (0, 4, 5, 9, 10)]
    assert zones == ["green", "green", "yellow", "yellow", "red"]
    assert with_violations(first(50, 300)).traffic_light == "green"  # all before the last 250


def test_no_violations_and_nothing_else():
    calm = with_violations(first(0, 500))
    assert calm.kupiec_p == pytest.approx(stats.chi2.sf(-1000 * np.log(0.99), 1))
    assert calm.independence_p == 1
    assert calm.dynamic_quantile_p == pytest.approx(stats.chi2.sf(496 * 0.01 / 0.99, 1))
    assert with_violations(first(500, 500)).kupiec_p == 0
    assert shortfall_test(np.full(500, 0.5), 0.99).p_value == pytest.approx(2 * 0.99**500)


def test_a_long_sample_does_not_underflow():
    hits = np.random.default_rng(0).random(200_000) < 0.0103
    counts = np.array([hits.sum(), (~hits).sum()])
    expected = stats.power_divergence(counts, [2_000, 198_000], lambda_="log-likelihood")
    assert with_violations(hits).kupiec_p == pytest.approx(expected.pvalue)


def test_independence_is_the_g_test_of_the_transitions():
    hits = np.random.default_rng(1).random(800) < 0.05
    hits[100:105] = True
    table = pd.crosstab(hits[:-1], hits[1:])
    expected = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    found = with_violations(hits, 0.95)
    assert found.independence_p == pytest.approx(expected.pvalue)
    joint = expected.statistic + stats.chi2.isf(found.kupiec_p, 1)
    assert found.christoffersen_p == pytest.approx(stats.chi2.sf(joint, 2))


def test_dynamic_quantile_is_engle_and_manganellis_quadratic_form():
    rng = np.random.default_rng(2)
    returns, var = rng.normal(size=600), rng.uniform(1.2, 2.2, 600)
    hit = (returns < -var) - 0.05
    x = np.column_stack([np.ones(596), var[4:], *(hit[4 - k : -k] for k in range(1, 5))])
    statistic = hit[4:] @ x @ np.linalg.inv(x.T @ x) @ x.T @ hit[4:] / (0.05 * 0.95)
    found = var_tests(returns, var, 0.95).dynamic_quantile_p
    assert found == pytest.approx(stats.chi2.sf(statistic, 6))


@pytest.mark.parametrize(("days", "level"), [(250, 0.975), (5_000, 0.95)])
def test_shortfall_p_value_matches_a_simulation_of_the_null(days, level):
    rng, rate = np.random.default_rng(3), 1 - level
    null = np.array([rng.random(k).sum() for k in rng.binomial(days, rate, 20_000)])
    ranks = rng.random(days) ** 1.04
    found = shortfall_test(ranks, level)
    depth = ((rate - ranks) / rate)[ranks < rate].sum()
    assert found.ratio == pytest.approx(depth / null.mean(), rel=0.02)
    tail = min(np.mean(null >= depth), np.mean(null <= depth))
    assert found.p_value == pytest.approx(2 * tail, abs=0.02)


def test_the_true_var_and_cvar_minimise_the_fissler_ziegel_loss():
    returns = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    var = stats.norm.ppf(0.95)
    cvar, ones = stats.norm.pdf(var) / 0.05, np.ones(len(returns))

    def loss(a, b):
        return fissler_ziegel(returns, a * var * ones, b * cvar * ones, 0.95).mean()

    assert loss(1, 1) == pytest.approx(np.log(cvar), abs=1e-3)
    assert all(loss(1, 1) < loss(a, b) for a, b in [(0.9, 1), (1.1, 1), (1, 0.9), (1, 1.1)])


def test_series_are_matched_by_date_and_gaps_left_out():
    dates = pd.bdate_range("2020-01-01", periods=4)
    returns = pd.Series([-0.05, 0.0, np.nan, -0.02], dates)
    var = pd.Series([0.06, 0.01, 0.01, 0.01], dates)[::-1]
    found = var_tests(returns, var, 0.99)
    assert (found.days, found.violations) == (3, 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: var_tests([0.1, 0.2], [0.1], 0.99), "1 days where 2"),
        (lambda: var_tests([0.1], [0.1], 0.01), "Did you mean 0.99"),
        (lambda: var_tests([np.inf], [0.1], 0.99), "infinite"),
        (lambda: var_tests([0.1, -0.1], [-0.1, -0.2], 0.99), "positive loss"),
        (lambda: shortfall_test([1.5], 0.99), "outside 0 to 1"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
