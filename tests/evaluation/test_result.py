"""The baselines and the tables of a finished backtest, against plain formulas."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesfc as bfc
from bayesfc import evaluation
from bayesfc.risk import MinVariance
from tests import backtests
from tests.backtests import RETURNS, WINDOW

LATER = RETURNS[WINDOW:]


@pytest.fixture(scope="module")
def result():
    return backtests.everything()


def forecasts(result, model, portfolio="equal"):
    return result.forecasts.sel(model=model, portfolio=portfolio, level=0.95)


def test_historical_simulation_is_a_rolling_quantile(result):
    losses = -RETURNS.mean(axis=1)
    past = [np.sort(losses[day : WINDOW + day]) for day in range(30)]
    found = forecasts(result, "historical")
    np.testing.assert_allclose(found["var"], [days[-21] for days in past])
    np.testing.assert_allclose(found["cvar"], [days[-20:].mean() for days in past])


def test_riskmetrics_is_an_exponentially_weighted_normal(result):
    volatility = (RETURNS.mean(axis=1) ** 2).ewm(alpha=0.06).mean().shift()[WINDOW:] ** 0.5
    found = forecasts(result, "riskmetrics")
    np.testing.assert_allclose(found["var"], 1.644854 * volatility, rtol=1e-6)
    np.testing.assert_allclose(found["cvar"], 2.062713 * volatility, rtol=1e-6)
    ranks = stats.norm.cdf(LATER.mean(axis=1) / volatility)
    np.testing.assert_allclose(found["probability"], ranks, rtol=1e-6)


def test_filtered_historical_simulation_rescales_the_residuals(result):
    fit = bfc.Garch().fit(RETURNS[:WINDOW]).update(LATER[:7])
    losses = -(fit.next_mean + fit.next_volatility * fit.residuals[-WINDOW:]).mean(axis=1)
    found = forecasts(result, "filtered-historical")["cvar"][7]
    assert found == pytest.approx(losses.nlargest(20).mean())


def test_the_tables_apply_the_public_tests(result):
    days = forecasts(result, "estimated", "hedged")
    realized, var, cvar = (days[name].to_numpy() for name in ("realized", "var", "cvar"))
    row = result.var_tests().loc[("hedged", 0.95, "estimated")]
    expected = evaluation.var_tests(realized, var, 0.95)
    assert row[expected.index].tolist() == expected.tolist()
    losses = evaluation.fissler_ziegel(realized, var, cvar, 0.95)
    table = result.compare("fissler-ziegel", benchmark="historical", portfolio="hedged", level=0.95)
    assert -table["mean"]["estimated"] == pytest.approx(losses.mean())
    assert row["fissler_ziegel"] == pytest.approx(losses.mean())
    np.testing.assert_allclose(table["gain"], table["mean"] - table["mean"]["historical"])
    assert result.compare().index.tolist() == ["given", "estimated"]
    with pytest.raises(bfc.InputError, match=r"level is 0\.975"):
        result.scores("fissler-ziegel", level=0.975)


def test_optimised_weights_are_solved_on_schedule_and_drift_in_between(result):
    weights = forecasts(result, "historical", "variance")["weights"].to_numpy()
    for day in (0, 5, 10, 12, 17):
        best = np.linalg.solve(RETURNS[day : WINDOW + day].cov(), np.ones(6))
        np.testing.assert_allclose(weights[day], best / best.sum(), atol=1e-7)
    values = weights[0] * (1 + LATER[:4]).prod().to_numpy()
    np.testing.assert_allclose(weights[4], values / values.sum())


def test_the_models_minimum_variance_is_that_of_its_fit(result):
    fit = backtests.MODEL.fit(RETURNS[:WINDOW], "mle")
    best = np.linalg.solve(fit.covariance(), np.ones(6))
    found = forecasts(result, "given", "variance")["weights"][0]
    np.testing.assert_allclose(found, best / best.sum(), atol=1e-7)


def test_the_portfolios_figures(result):
    outer = {date: pd.DataFrame(np.outer(r, r), r.index, r.index) for date, r in LATER.iterrows()}
    table = result.portfolios(0.9, realized_covariance=pd.concat(outer).iloc[::-1])
    gains = LATER[["A", "B"]].mean(axis=1) - LATER[["E", "F"]].mean(axis=1)
    row = table.loc[("hedged", "given")]
    assert row["volatility"] == pytest.approx(gains.std())
    assert row["cvar"] == pytest.approx(-gains.nsmallest(3).mean())
    assert row["realized_variance"] == pytest.approx((gains**2).mean())
    assert (row["concentration"], row["short"]) == (1, 1)
    shares = (1 + LATER).div((1 + LATER).sum(axis=1), axis=0)[:-1]
    turnover = (shares - 1 / 6).abs().sum(axis=1).mean()
    assert table["turnover"]["equal", "given"] == pytest.approx(turnover)
    with pytest.raises(bfc.InputError, match="lacks 'C'"):
        result.portfolios(realized_covariance=pd.concat(outer).drop(columns="C"))


def test_a_turnover_limit_holds_across_windows():
    result = backtests.run(portfolios={"slow": MinVariance(max_turnover=0.02)})
    weights = result.forecasts["weights"][0, :, 0].to_numpy()
    drifted = weights[:-1] * (1 + LATER[:-1].to_numpy())
    trades = np.abs(weights[1:] - drifted / drifted.sum(axis=1, keepdims=True)).sum(axis=1)
    assert trades.max() == pytest.approx(0.02, abs=1e-6)
