"""Rolling backtests, and statistical tests of forecasts from any source."""

from typing import TYPE_CHECKING

from bayesfc.evaluation.comparison import diebold_mariano, model_confidence_set
from bayesfc.evaluation.conditional import conditional_superiority, giacomini_white, smoothed_gain
from bayesfc.evaluation.coverage import fissler_ziegel, shortfall_test, var_tests
from bayesfc.evaluation.ranking import compare
from bayesfc.evaluation.shortfall import compare_shortfall

# Users find these two here as well as in the façade. That sits above this package, so they are
# fetched on first use; nothing in the core asks for them.
if TYPE_CHECKING:
    from bayesfc.api.backtest import Backtest, backtest
else:

    def __getattr__(name: str) -> object:
        if name not in ("Backtest", "backtest"):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from bayesfc.api import backtest

        return getattr(backtest, name)

    def __dir__() -> list[str]:
        return __all__


__all__ = [
    "Backtest",
    "backtest",
    "compare",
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
