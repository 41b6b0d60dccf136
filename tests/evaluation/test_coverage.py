"""Tests of VaR and CVaR forecasts, against published tables, SciPy and simulation."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayesfc import InputError
from bayesfc.evaluation import fissler_ziegel, shortfall_test, timing, var_tests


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
    assert calm.christoffersen_p >= 0.99**500
    assert with_violations(first(500, 500)).kupiec_p == 0
    assert shortfall_test(np.full(500, 0.5), 0.99).p_value == pytest.approx(2 * 0.99**500)


def test_a_long_sample_does_not_underflow():
    hits = np.random.default_rng(0).random(200_000) < 0.0103
    counts = np.array([hits.sum(), (~hits).sum()])
    expected = stats.power_divergence(counts, [2_000, 198_000], lambda_="log-likelihood")
    assert with_violations(hits).kupiec_p == pytest.approx(expected.pvalue)


def transitions_statistic(hits):
    table = np.bincount(2 * hits[:-1] + hits[1:], minlength=4).reshape(2, 2)
    if not (table.sum(0).all() and table.sum(1).all()):
        return 0.0
    return stats.chi2_contingency(table, correction=False, lambda_="log-likelihood").statistic


def quantile_statistic(hits, var, rate):
    hit = hits - rate
    x = np.column_stack([np.ones(len(hit) - 4), var[4:], *(hit[4 - k : -k] for k in range(1, 5))])
    return hit[4:] @ x @ np.linalg.pinv(x, rcond=1e-10) @ hit[4:] / (rate * (1 - rate))


def test_many_violations_give_the_chi_squared_p_values_of_the_textbook_statistics():
    rng = np.random.default_rng(2)
    var = rng.uniform(1.2, 1.35, 12_000)
    returns = rng.normal(size=len(var))
    returns[[0, 1, 3, -4, -2, -1]] = -5
    hits, found = returns < -var, var_tests(returns, var, 0.9)
    assert found.independence_p == pytest.approx(stats.chi2.sf(transitions_statistic(hits), 1))
    joint = transitions_statistic(hits) + stats.chi2.isf(found.kupiec_p, 1)
    assert found.christoffersen_p == pytest.approx(stats.chi2.sf(joint, 2))
    quantile = quantile_statistic(hits, var, 0.1)
    assert found.dynamic_quantile_p == pytest.approx(stats.chi2.sf(quantile, 6))


def test_simulated_p_values_match_a_count_of_all_series():
    days, rate = 13, 0.2
    var = np.random.default_rng(0).uniform(0.015, 0.025, days)
    series = (np.arange(2**days)[:, None] >> np.arange(days) & 1).astype(bool)
    series = series[series.sum(axis=1) <= 4]
    chance = stats.bernoulli.pmf(series, rate).prod(axis=1)
    hits = np.isin(np.arange(days), [5, 6, 7])
    found = var_tests(np.where(hits, -0.03, 0.01), var, 1 - rate)

    runs = np.array([transitions_statistic(row) for row in series if row.sum() == 3])
    assert found.independence_p == pytest.approx(
        np.mean(runs > transitions_statistic(hits) - 1e-9), abs=0.007
    )
    quantile = np.array([quantile_statistic(row, var, rate) for row in series])
    least = chance @ (quantile > quantile_statistic(hits, var, rate) - 1e-9)
    assert least - 0.015 < found.dynamic_quantile_p < least + 1 - chance.sum() + 0.015
    assert found.equals(var_tests(np.where(hits, -0.03, 0.01), var, 1 - rate))


@pytest.mark.slow
@pytest.mark.parametrize("days", [250, 1_000])
def test_a_right_model_is_rejected_about_one_time_in_twenty(days, monkeypatch):
    """The VaR is a GARCH process's own, so it rises after each violation."""
    for bound in ("FEWEST_SERIES", "MOST_SERIES"):
        monkeypatch.setattr(timing, bound, 399)
    shocks, variance = np.random.default_rng(4).normal(size=(days, 1_500)), np.ones((days, 1_500))
    for day in range(1, days):
        variance[day] = 0.02 + (0.9 + 0.08 * shocks[day - 1] ** 2) * variance[day - 1]
    seeds, default_rng = itertools.count(), np.random.default_rng
    monkeypatch.setattr(np.random, "default_rng", lambda _: default_rng(next(seeds)))
    edge = stats.norm.ppf(0.99)
    found = [
        timing.timing_tests(shock < -edge, edge * size, 0.01)
        for shock, size in zip(shocks.T, np.sqrt(variance.T), strict=True)
    ]
    # In 250 days, three series in ten have too few violations for a test of their timing.
    assert (
        (pd.DataFrame(found) <= 0.05).mean().between(0.022 if days == 250 else 0.035, 0.065).all()
    )


def test_runs_are_found_and_a_wrong_rate_alone_is_not_called_dependence():
    assert with_violations(np.isin(np.arange(1_000), np.r_[100:104, 600:603])).independence_p < 0.01
    frequent = with_violations(np.arange(1_000) % 40 == 7)
    assert frequent.christoffersen_p < 0.01
    assert frequent.independence_p > 0.2


def test_days_without_a_var_count_against_the_traffic_light():
    returns = pd.Series(np.where(np.arange(600) >= 588, -0.03, 0.01))
    var = pd.Series(0.02, returns.index).where(returns > 0)
    found = var_tests(returns, var, 0.99)
    assert found[["violations", "traffic_light", "days_without_var"]].tolist() == [0, "red", 12]
    assert var_tests(returns, var[:500].drop(range(400, 406)), 0.99).traffic_light == "yellow"
    begun_late = var_tests(returns, var[:500].where(var.index[:500] > 400), 0.99)
    assert (begun_late.traffic_light, begun_late.days_without_var) == ("green", 0)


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
