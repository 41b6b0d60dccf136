"""One small backtest, which several test modules look at."""

from functools import cache

import bayesfc as bfc
from bayesfc.risk import MinCvar, MinVariance
from tests import panels

WINDOW = 400
RETURNS = panels.returns(WINDOW + 30)
MODEL = bfc.Model(copula=bfc.FactorCopula("clustered", "t", groups=panels.GROUPS))
CLUSTERED = bfc.Model(copula=bfc.FactorCopula("clustered", "t", groups=2))
HEDGED = {"A": 0.5, "B": 0.5, "E": -0.5, "F": -0.5}
PORTFOLIOS = {
    "equal": None,
    "hedged": HEDGED,
    "variance": MinVariance(),
    "cvar": MinCvar(long_only=True),
}


def run(models=MODEL, returns=RETURNS, **options):
    """Three windows, of 12, 12 and 6 days."""
    defaults = {"window": WINDOW, "refit_every": 12, "method": "mle", "scenarios": 2_500}
    return bfc.backtest(models, returns, **defaults | {"baselines": False} | options)


def run_everything(returns):
    options = {"portfolios": PORTFOLIOS, "rebalance_every": 5, "baselines": True}
    return run({"given": MODEL, "estimated": CLUSTERED}, returns, **options)


@cache
def everything():
    return run_everything(RETURNS)


@cache
def plain():
    return run()
