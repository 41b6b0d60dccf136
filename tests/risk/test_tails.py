import numpy as np
import pytest
from scipy import stats

import bayesfc as bfc
from bayesfc.copulas.dependence.curve import observed_curve
from bayesfc.copulas.empirical import Ranks
from tests import panels

QUANTILES = (0.05, 0.2, 0.9)


@pytest.fixture(scope="module")
def t_copula():
    """The copula that made `panels.uniforms`."""
    copula = bfc.LinearFactorCopula(family="t", groups=panels.GROUPS)
    return copula.at({"nu": panels.NU, "market": panels.MARKET, "cluster": panels.CLUSTER})


def test_the_band_matches_a_bootstrap_that_ranks_afresh():
    values = panels.uniforms(1500).to_numpy(copy=True)
    values[:500, 1] = np.nan
    ranks, everyone = Ranks(values, QUANTILES), np.zeros(6, int)
    curve, errors = observed_curve(values, QUANTILES, 600, seed=0)
    assert curve == pytest.approx(ranks.by_group(everyone, 1)[0, 1:, 0, 0])
    afresh = ranks.bootstrap(
        lambda counts: ranks.by_group(everyone, 1, counts)[:, 1:, 0, 0], 600, 1
    )
    assert errors.std(axis=0) == pytest.approx(afresh.std(axis=0), rel=0.15)


def test_tail_dependence_of_a_t_copula(t_copula):
    rho, nu = panels.true_correlation()[np.ix_([0, 3], [1, 4])], panels.NU
    expected = 2 * stats.t.cdf(-np.sqrt((nu + 1) * (1 - rho) / (1 + rho)), nu + 1)
    assert bfc.risk.tail_dependence(t_copula).to_numpy() == pytest.approx(expected, abs=1e-4)


def test_the_true_copulas_curve_lies_in_the_band(t_copula):
    with pytest.raises(bfc.InputError, match="nothing is observed"):
        bfc.risk.quantile_dependence(t_copula)
    fit = t_copula.update(panels.uniforms(2000))
    curve = bfc.risk.quantile_dependence(fit, (0.001, *QUANTILES), interval=0.99)
    assert curve["fitted"].between(curve["low"], curve["high"]).tolist() == [False] + [True] * 3
    assert np.isnan(curve.loc[0.001, "low"])
    assert (curve["high"] - curve["low"]).max() < 0.15
