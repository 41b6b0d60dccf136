"""Gaps, stale prices, wild days, and short or slow panels."""

import numpy as np
import pandas as pd
import pytest

from bayesfc import Garch
from bayesfc.api.marginals import MarginalFit
from bayesfc.facade import record_of
from bayesfc.inference.problem import Settings
from bayesfc.marginals.operations import fit_marginals
from bayesfc.marginals.storage import from_datasets, to_datasets
from tests.marginals import plain

pytestmark = pytest.mark.filterwarnings("ignore::bayesfc.DataWarning")


@pytest.fixture(scope="module")
def returns():
    return plain.gjr_panel()


@pytest.fixture(scope="module")
def clean(returns):
    return Garch().fit(returns)


@pytest.fixture(scope="module")
def awkward(returns):
    """A late listing, a halt, a peg and a delisting."""
    prices = (1 + returns).cumprod()
    prices.iloc[:150, 0] = prices.iloc[2440:2465, 1] = prices.iloc[2000:, 3] = np.nan
    prices.iloc[2420:2480, 2] = prices.iloc[2419, 2]
    return prices.ffill().pct_change().where(prices.notna())


def test_a_late_listing_equals_its_shorter_history(awkward):
    late = awkward[["A0"]]
    fit, alone = Garch().fit(late), Garch().fit(late.dropna())
    assert len(fit.uniforms) == len(late)
    pd.testing.assert_frame_equal(fit.uniforms.dropna(), alone.uniforms.dropna(), atol=1e-7)


def test_a_move_across_a_gap_is_kept_at_its_own_length(returns, clean):
    days = pd.bdate_range(returns.index[-1], periods=26)[1:]
    halted = pd.DataFrame(np.nan, days, returns.columns)
    halted.iloc[-1] = 25 * returns.mean() - 10 * clean.next_volatility
    after = clean.update(halted)
    np.testing.assert_allclose(after.residuals.iloc[-1], -10 / np.sqrt(25), atol=0.02)
    assert (after.next_volatility > 1.05 * clean.next_volatility).all()
    assert after.uniforms.loc[days].isna().all(axis=None)
    assert "across a gap" in " ".join(after.notes)


def test_frequent_gaps_do_not_inflate_the_volatility(returns, clean):
    prices = (1 + returns).cumprod().mask(np.random.default_rng(0).random(returns.shape) < 0.3)
    fit = Garch().fit(prices.ffill().pct_change().where(prices.notna()))
    assert (fit.volatility / clean.volatility).mean(axis=None) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("innovations", ["skew-t", "normal"])
def test_stale_prices_do_not_collapse_the_volatility(returns, innovations):
    prices = (1 + returns).cumprod()
    prices.iloc[-600:, 0] = prices.iloc[800:1700, 1] = np.nan
    prices["A2"] = prices["A2"].mask(np.random.default_rng(1).random(len(prices)) < 0.6)
    spec = Garch("gjr" if innovations == "skew-t" else "garch", innovations=innovations)
    fit = spec.fit(prices.ffill().pct_change())
    assert fit.converged
    assert (fit.volatility.min() > 0.3 * returns.std()).all()
    assert (fit.next_volatility / returns.std()).between(0.4, 2.5).all()
    assert "'A0', 'A1', 'A2' were left out" in fit.notes[0]


def test_a_thirty_sigma_day_is_clipped_and_named(returns, clean):
    wild = returns.copy()
    wild.iloc[1500, 1] = -30 * returns["A1"].std()
    fit = Garch().fit(wild)
    assert fit.converged
    assert 0 < fit.uniforms.iloc[1500, 1] < 1e-4
    assert fit.next_volatility["A1"] == pytest.approx(clean.next_volatility["A1"], rel=0.1)
    assert f"'A1' on {wild.index[1500]:%Y-%m-%d}" in " ".join(fit.notes)


def test_persistence_of_one_starts_from_the_first_days():
    p = {"const": 0.0, "omega": 1e-7, "alpha": 0.05, "beta": 0.95}
    series = plain.simulate("garch", p, plain.student(np.random.default_rng(2), 8))
    fit = Garch().fit(plain.frame(A=series))
    assert 0.99 < fit.models["persistence"]["A"] < 1
    assert fit.volatility["A"].iloc[1] == pytest.approx(0.01, rel=0.4)


def test_updates_use_no_later_day_and_may_come_in_any_steps(awkward):
    fit = Garch(innovations="empirical", market=True).fit(awkward.iloc[:2400])
    at_once, stepwise = fit.update(awkward), fit
    for first in range(2400, 2500, 7):
        stepwise = stepwise.update(awkward.iloc[first : first + 7])
    loaded = MarginalFit(from_datasets(fit.spec, to_datasets(record_of(at_once)), at_once.returns))
    for other in (stepwise, loaded):
        for table in ("uniforms", "volatility", "next_volatility", "next_mean"):
            np.testing.assert_allclose(getattr(other, table), getattr(at_once, table), rtol=1e-12)
        assert other.notes == at_once.notes
    assert len(fit.uniforms) == 2400


@pytest.mark.parametrize(("period", "assets", "size"), [("B", 300, 0.01), ("W", 40, 0.03)])
def test_short_and_slow_panels(period, assets, size):
    rows = 260
    values = size * plain.student(np.random.default_rng(3), 6, (rows, assets))
    fit = Garch().fit(pd.DataFrame(values, pd.date_range("2000-01-03", periods=rows, freq=period)))
    assert fit.converged
    assert fit.next_volatility.median() == pytest.approx(size, rel=0.1)
    assert (fit.next_volatility / size).between(0.5, 3).all()


def test_five_years_of_months_give_a_sane_volatility():
    values = 0.05 * plain.student(np.random.default_rng(4), 3, (60, 40))
    returns = pd.DataFrame(values, pd.date_range("2000-01-31", periods=60, freq="ME"))
    fit = MarginalFit(fit_marginals(Garch(), returns, Settings(capacity=260)))
    assert fit.converged
    assert (fit.volatility.median() < 2 * values.std(0)).all()


def test_too_few_moves_get_a_constant_volatility_and_are_named(returns):
    sparse = returns.copy()
    sparse.iloc[:-30, 0] = np.nan
    sparse.iloc[100:130, 0] = sparse.iloc[130:-30, 0] = 0.0
    sparse.iloc[200, 0] = 0.01
    fit = MarginalFit(fit_marginals(Garch(), sparse, Settings()))  # as a backtest would
    assert "price moves in 'A0'" in fit.problems[0]
    assert fit.volatility["A0"].nunique() == 1
