"""Markets that close at different hours, against the exact law of a simulated panel."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import bayesfc as bfc
from bayesfc.api.marginals import MarginalFit
from bayesfc.facade import record_of
from bayesfc.inference.problem import Settings
from bayesfc.marginals import storage
from bayesfc.marginals.operations import fit_marginals, simulate_returns
from bayesfc.marginals.shared.lead_estimation import fit_lead_lag
from bayesfc.marginals.training import Training
from scripts.time_zones import CLOSES, HORIZON, Zones, books

SHARED = bfc.Garch(shared=True)
ASSETS, DAYS = 12, 1000


def leads(returns, weights=None):
    weights = np.ones((0, len(returns))) if weights is None else weights
    return fit_lead_lag(Training.build(SHARED, returns, None).series, weights)


def regions(returns):
    rows = [c[0] != 0 for name, c in leads(returns).items() if name.startswith("region")]
    return np.argmax(rows, axis=0) if rows else np.zeros(returns.shape[1], int)


@pytest.fixture(scope="module")
def case():
    zones = Zones(CLOSES["two"], ASSETS, 0)
    returns = zones.returns(DAYS + 200)
    return zones, returns, SHARED.fit(returns[:DAYS], progress=False)


@pytest.mark.parametrize("panel", CLOSES)
@pytest.mark.parametrize("seed", range(3))
def test_regions_are_found_in_the_order_of_their_closes(panel, seed):
    zones, random = Zones(CLOSES[panel], 24, seed), np.random.default_rng(seed)
    returns = zones.returns(DAYS) * np.where(np.arange(24) % 5, 1, -1)
    holidays = (random.random((DAYS, 3)) < 0.03)[:, zones.region]
    returns = returns.cumsum().mask(holidays).ffill().diff().mask(holidays)
    order = random.permutation(24)
    np.testing.assert_array_equal(regions(returns.iloc[:, order]), zones.region[order])


@pytest.mark.parametrize("shape", [(300, 1), (60, 4), (300, 2), (300, 100)])
def test_noise_shows_no_lead(shape):
    for seed in range(5):
        assert not leads(pd.DataFrame(np.random.default_rng(seed).standard_t(4, shape) / 100))


def test_the_next_mean_is_the_exact_one(case):
    zones, returns, fit = case
    days = range(DAYS, DAYS + 200, 20)
    exact = np.array([zones.future(returns[:day])[0][:ASSETS] for day in days])
    found = np.array([fit.update(returns[:day]).next_mean for day in days])
    assert (found - exact).std() < 0.35 * exact.std()


@pytest.mark.parametrize("lead_lag", [None, False])
def test_paths_have_the_true_ten_day_spread_only_with_the_lags(case, lead_lag):
    zones, returns, _ = case
    fit = bfc.Garch(shared=True, lead_lag=lead_lag).fit(returns[:DAYS], progress=False)
    correlation = ndtri(fit.uniforms).corr()
    scores = np.random.default_rng(0).multivariate_normal(np.zeros(ASSETS), correlation, (10, 4000))
    totals = np.asarray(simulate_returns(record_of(fit), 0, scores)).sum(0)
    for held in books(zones.region, zones.names).values():
        daily = np.tile(held, HORIZON)
        ratio = (totals @ held).std() / np.sqrt(daily @ zones.future(returns[:DAYS])[1] @ daily)
        assert (abs(ratio - 1) < 0.12) == (lead_lag is None)
    assert any("close at different hours" in note for note in fit.notes) == (lead_lag is None)


def test_the_filter_recovers_the_scores_of_a_simulated_path(case):
    _, returns, fit = case
    scores = np.random.default_rng(1).standard_normal((10, 4000, ASSETS))
    path = np.asarray(simulate_returns(record_of(fit), 0, scores))[:, 0]
    later = fit.update(pd.DataFrame(path, returns.index[DAYS : DAYS + 10], returns.columns))
    np.testing.assert_allclose(ndtri(later.uniforms[-10:]), scores[:, 0], atol=2e-3)


def test_a_move_across_a_holiday_expects_both_days_of_news(case):
    _, returns, fit = case
    new = returns[DAYS : DAYS + 2].copy()
    new.iloc[0, 0] = np.nan
    new.iloc[1, 0] = fit.next_mean.iloc[0] + fit.update(new[:1]).next_mean.iloc[0]
    assert abs(fit.next_mean.iloc[0]) > 0.002
    assert abs(fit.update(new).residuals.iloc[-1, 0]) < 0.04


def test_draws_survive_updates_and_storage(case):
    _, returns, _ = case
    record = fit_marginals(SHARED, returns[:DAYS], Settings(progress=False, resamples=20))
    assert record.fitted.coefficients["lead_2"].std(0).min() > 0.01
    later = record_of(MarginalFit(record).update(returns[: DAYS + 7]).update(returns))
    loaded = storage.from_datasets(SHARED, storage.to_datasets(later), returns)
    scores = np.ones((2, 1, ASSETS))
    np.testing.assert_allclose(*(simulate_returns(r, 3, scores) for r in (later, loaded)))
    assert loaded.notes == record.notes


def test_draws_spread_as_estimates_do():
    zones, weights = Zones(CLOSES["two"], ASSETS, 0), np.random.default_rng(0).exponential
    found = [leads(zones.returns(DAYS), weights(size=(30, DAYS)))["lead_2"] for _ in range(25)]
    early = np.array(found)[:, :, zones.region == 0].mean(axis=2)
    assert early[:, 1:].std(axis=1).mean() == pytest.approx(early[:, 0].std(), rel=0.4)


def test_the_option_needs_shared_volatility():
    with pytest.raises(bfc.InputError, match="goes with shared"):
        bfc.Garch(lead_lag=True)
