"""The marginal model that a user asks for."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import pandas as pd

from bayesfc.data import as_returns
from bayesfc.errors import InputError, check_choice, check_count, warn_unreliable
from bayesfc.inference.problem import Settings
from bayesfc.marginals import priors
from bayesfc.marginals.dynamics import VOLATILITIES
from bayesfc.marginals.fit import MarginalFit
from bayesfc.marginals.parameters import INNOVATIONS, Form
from bayesfc.marginals.training import Training, train

MAX_AR = 10
# ar="auto" chooses among these.
AUTO_ORDERS = (0, 1, 2, 3)


@dataclass(frozen=True)
class Garch:
    """An autoregressive mean, a volatility model and an innovation distribution for each asset.

    volatility: "gjr", "garch", "gas" (score-driven, Student t), "egarch", or "auto" to choose for
        each asset by BIC.
    innovations: "skew-t" (Hansen's), "t", "normal", "gh-skew-t" (generalised hyperbolic), or
        "empirical" (normal quasi-likelihood, then the residuals' own distribution).
    ar: the number of lags in the mean, or "auto" to choose from 0 to 3 by BIC.
    method: "mle" or "nuts".
    market: adds the market's last return to the mean and variance. True takes the equal-weight
        mean of the panel for the market; a name takes that column.
    priors: NumPyro distributions by name, in place of the defaults, for "nuts".
    """

    volatility: str = "gjr"
    _: KW_ONLY
    innovations: str = "skew-t"
    ar: int | str = 1
    method: str = "mle"
    market: bool | str = False
    priors: Mapping[str, Any] | None = field(default=None, repr=False, hash=False)

    def __post_init__(self) -> None:
        check_choice("volatility", self.volatility, (*VOLATILITIES, "auto"))
        check_choice("innovations", self.innovations, INNOVATIONS)
        check_choice("The marginals' method", self.method, ("mle", "nuts"))
        if self.ar != "auto":
            object.__setattr__(self, "ar", check_count('ar (if not "auto")', self.ar, 0, MAX_AR))
        if not isinstance(self.market, bool | str):
            raise InputError(f"market is {self.market!r}; give True, False or a column's name.")
        if self.volatility != "auto" and (reason := self._objection(self.volatility)):
            raise InputError(reason)
        if self.method == "nuts" and self.innovations == "empirical":
            raise InputError(
                "Empirical innovations have no likelihood to sample. Choose method='mle', or other "
                "innovations."
            )
        if not isinstance(self.priors, Mapping | None):
            raise InputError(f"priors is {self.priors!r}; give a mapping from names to priors.")
        if self.priors:
            if self.method != "nuts":
                raise InputError("priors are given, but method is 'mle'. Choose method='nuts'.")
            priors.check_names(self.priors, self._forms)
            object.__setattr__(self, "priors", dict(self.priors))

    def fit(
        self,
        returns: Any,
        *,
        seed: int = 0,
        chains: int | None = None,
        draws: int | None = None,
        warmup: int | None = None,
        start: MarginalFit | None = None,
        progress: bool = True,
    ) -> MarginalFit:
        """Fit every column. `start` is an earlier fit to begin from, matched by asset.

        `seed`, `chains`, `draws` and `warmup` matter to "nuts" only.
        """
        if not isinstance(start, MarginalFit | None):
            raise InputError(f"start is a {type(start).__name__}; give an earlier MarginalFit.")
        settings = Settings(self.method, seed, chains, draws, warmup, progress)
        fit = self._fit(as_returns(returns), settings, start)
        warn_unreliable(fit.problems)
        return fit

    def numpyro_model(self, returns: Any) -> Callable[[], None]:
        """All assets' posteriors as one plain NumPyro model of no arguments.

        It samples the unknowns that `priors` names, and records the coefficients in the returns'
        own units as `own_const`, `own_omega` and so on.
        """
        if "auto" in (self.volatility, self.ar) or self.innovations == "empirical":
            raise InputError(
                "A NumPyro model needs one likelihood for all assets. Name the volatility model "
                "and the AR order, and choose innovations other than 'empirical'."
            )
        return priors.numpyro_model(self, Training.build(self, as_returns(returns), None))

    def _fit(
        self, returns: pd.DataFrame, settings: Settings, previous: MarginalFit | None = None
    ) -> MarginalFit:
        """Fit returns that `as_returns` has checked, without warnings."""
        training = Training.build(self, returns, settings.capacity)
        fitted, outcome = train(self, training, settings, previous)
        return MarginalFit._begin(self, fitted, outcome, returns)

    @property
    def _orders(self) -> tuple[int, ...]:
        return AUTO_ORDERS if self.ar == "auto" else (int(self.ar),)

    @property
    def _forms(self) -> list[Form]:
        """The likelihoods to choose among."""
        names = VOLATILITIES if self.volatility == "auto" else (self.volatility,)
        rest = (self.innovations, max(self._orders), self.market is not False)
        return [Form(name, *rest) for name in names if not self._objection(name)]

    def _objection(self, volatility: str) -> str | None:
        if volatility == "gas" and self.innovations in ("normal", "empirical"):
            return (
                f"volatility 'gas' needs a tail parameter, which {self.innovations} innovations "
                "lack. Choose innovations 't', 'skew-t' or 'gh-skew-t', or volatility 'garch'."
            )
        if volatility in ("gas", "egarch") and self.market is not False:
            return f"Market terms go with volatility 'gjr' or 'garch', not {volatility!r}."
        return None
