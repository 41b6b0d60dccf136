"""Rolling backtests, and statistical tests of forecasts from any source."""

from bayesfc.evaluation.comparison import diebold_mariano, model_confidence_set
from bayesfc.evaluation.conditional import conditional_superiority, giacomini_white, smoothed_gain
from bayesfc.evaluation.coverage import fissler_ziegel, shortfall_test, var_tests
from bayesfc.evaluation.result import Backtest
from bayesfc.evaluation.rolling import backtest
from bayesfc.evaluation.shortfall import compare_shortfall

__all__ = [
    "Backtest",
    "backtest",
    "compare_shortfall",
    "conditional_superiority",
    "diebold_mariano",
    "fissler_ziegel",
    "giacomini_white",
    "model_confidence_set",
    "shortfall_test",
    "smoothed_gain",
    "var_tests",
]
