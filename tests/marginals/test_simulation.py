"""Paths from normal scores, and the tails of empirical innovations."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayesfc import Garch
from bayesfc.facade import record_of
from bayesfc.marginals.empirical import Empirical
from bayesfc.marginals.operations import simulate_returns
from tests.marginals import plain


@pytest.mark.parametrize(
    "spec",
    [
        Garch(),
        Garch("auto", innovations="t"),
        Garch("garch", innovations="gh-skew-t"),
        Garch("garch", innovations="normal", ar="auto"),
        Garch(innovations="empirical", market=True),
    ],
    ids=repr,
)
def test_filtering_a_simulated_path_gives_back_its_scores(spec):
    returns, rng = plain.gjr_panel(), np.random.default_rng(0)
    returns["A1"] = plain.simulate("egarch", plain.EGARCH | {"ar2": 0.2}, plain.student(rng, 5))
    returns["A2"] = plain.simulate("gas", plain.GAS, plain.student(rng, 4))
    fit, scores = spec.fit(returns), rng.standard_normal((8, 3, 4))
    scores[2, 0] = -4.0, 4.0, -3.8, 0.0
    paths = np.asarray(simulate_returns(record_of(fit), 0, scores))
    days = pd.bdate_range(returns.index[-1], periods=9)[1:]
    after = fit.update(pd.DataFrame(paths[:, 0], days, returns.columns))
    found, unclipped = stats.norm.ppf(after.uniforms.loc[days]), abs(after.residuals.loc[days]) < 15
    assert unclipped.to_numpy().sum() >= 30
    # An empirical quantile curve has a kink at each residual, which the table passes over.
    tolerance = 0.03 if spec.innovations == "empirical" else 1e-3
    np.testing.assert_allclose(found[unclipped], scores[:, 0][unclipped], atol=tolerance)
    np.testing.assert_allclose(
        simulate_returns(record_of(fit), 0, scores[:1]), paths[:1], rtol=1e-12
    )


def test_a_run_of_crashes_stays_finite():
    paths = simulate_returns(record_of(Garch().fit(plain.gjr_panel())), 0, np.full((8, 3, 4), -6.0))
    assert np.all((paths >= -1) & (paths < 0))


def test_empirical_tails_go_on_as_a_power_law():
    n, law = 20_000, stats.pareto(4.0)
    half = law.ppf(np.arange(1, n // 2 + 1) / (n // 2 + 1))
    margin = Empirical(np.r_[-half, half][:, None])
    tail = np.array([1e-5, 1e-6, 1e-7])
    quantiles = margin.quantiles(stats.norm.ppf(tail))[0]
    np.testing.assert_allclose(quantiles, -law.isf(2 * tail), rtol=0.02)
    np.testing.assert_allclose(margin.uniforms(quantiles[:, None])[:, 0], tail, rtol=1e-9)
