"""The residual checks against SciPy, statsmodels and published critical values."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

from bayesfc import Garch, InputError
from bayesfc.marginals.checks import anderson_darling_tail, residual_checks
from tests.marginals import plain


def test_p_values_agree_with_peers():
    fit = Garch("garch", innovations="normal").fit(plain.gjr_panel())
    for asset, row in fit.checks(lags=7).iterrows():
        z = fit.residuals[asset].dropna()
        assert row["ks"] == pytest.approx(stats.kstest(z, "norm").pvalue, rel=0.05)
        for name, values in {"ljung_box": z, "ljung_box_squares": z**2}.items():
            assert row[name] == pytest.approx(acorr_ljungbox(values, [7])["lb_pvalue"].item())


@pytest.mark.parametrize(("statistic", "tail"), [(1.933, 0.1), (2.492, 0.05), (3.878, 0.01)])
def test_anderson_darling_critical_values(statistic, tail):
    assert anderson_darling_tail(statistic) == pytest.approx(tail, rel=1e-3)


def test_p_values_are_uniform_under_the_null():
    values = np.random.default_rng(0).standard_normal((500, 1000))
    z = plain.frame(**{str(i): column for i, column in enumerate(values.T)})
    table = residual_checks(z.transform(stats.norm.cdf), z, 10, 0.05)
    for name in ("ks", "ad", "ljung_box"):
        assert stats.kstest(table[name], "uniform").pvalue > 0.01
    assert 0.93 < table["passed"].mean() < 0.98


def test_each_fault_fails_its_own_check():
    rng = np.random.default_rng(1)
    returns = plain.frame(
        sound=plain.simulate("gjr", plain.GJR | {"gamma": 0}, rng.standard_normal(plain.DAYS)),
        fat=plain.simulate("gjr", plain.GJR, plain.student(rng, 4)),
        lagged=plain.simulate("gjr", plain.GJR | {"ar2": 0.2}, rng.standard_normal(plain.DAYS)),
        weekly=rng.standard_normal(plain.DAYS) * np.resize([0.02, 0.01, 0.01, 0.01, 0.01], 2500),
    )
    fit = Garch("garch", innovations="normal").fit(returns)
    table = fit.checks()
    assert list(table["passed"]) == [True, False, False, False]
    assert table.loc["fat", ["ks", "ad"]].max() < 1e-3
    assert table.loc["lagged", "ljung_box"] < 1e-6
    assert table.loc["weekly", "ljung_box_squares"] < 1e-6
    with pytest.raises(InputError, match="significance"):
        fit.checks(significance=0.95)
