"""The marginal model that a user asks for."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar

from bayesfc.errors import InputError, check_choice, check_count
from bayesfc.marginals import priors
from bayesfc.marginals.dynamics import VOLATILITIES
from bayesfc.marginals.parameters import INNOVATIONS, Form

MAX_AR = 10
# ar="auto" chooses among these.
AUTO_ORDERS = (0, 1, 2, 3)


@dataclass(frozen=True)
class GarchSpec:
    """The fields of `Garch`, which documents the options."""

    PUBLIC_NAME: ClassVar[str] = "Garch"

    volatility: str = "gjr"
    _: KW_ONLY
    innovations: str = "skew-t"
    ar: int | str = 1
    method: str = "mle"
    market: bool | str = False
    priors: Mapping[str, Any] | None = field(default=None, repr=False, hash=False)
    shared: bool = False
    lead_lag: bool | None = None

    def __post_init__(self) -> None:
        check_choice("volatility", self.volatility, (*VOLATILITIES, "auto"))
        check_choice("innovations", self.innovations, INNOVATIONS)
        check_choice("The marginals' method", self.method, ("mle", "nuts"))
        if self.ar != "auto":
            object.__setattr__(self, "ar", check_count('ar (if not "auto")', self.ar, 0, MAX_AR))
        if not isinstance(self.market, bool | str):
            raise InputError(f"market is {self.market!r}; give True, False or a column's name.")
        self._check_shared()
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
            priors.check_names(self.priors, self.forms)
            object.__setattr__(self, "priors", dict(self.priors))

    @property
    def orders(self) -> tuple[int, ...]:
        return AUTO_ORDERS if self.ar == "auto" else (int(self.ar),)

    @property
    def forms(self) -> list[Form]:
        """The likelihoods to choose among."""
        names = VOLATILITIES if self.volatility == "auto" else (self.volatility,)
        rest = (self.innovations, max(self.orders), self.market is not False)
        return [Form(name, *rest) for name in names if not self._objection(name)]

    def _check_shared(self) -> None:
        if not isinstance(self.shared, bool):
            raise InputError(f"shared is {self.shared!r}; give True or False.")
        if not isinstance(self.lead_lag, bool | None):
            raise InputError(f"lead_lag is {self.lead_lag!r}; give True or False.")
        if self.lead_lag and not self.shared:
            raise InputError("lead_lag goes with shared volatility. Give `shared=True` as well.")
        conflicts = {
            f"volatility {self.volatility!r}": self.volatility not in ("gjr", "garch"),
            "ar 'auto'": self.ar == "auto",
            "market terms": self.market is not False,
            "the marginals' method 'nuts'": self.method == "nuts",
        }
        if self.shared and (found := [name for name, is_set in conflicts.items() if is_set]):
            raise InputError(
                f"Shared volatility does not go with {' or '.join(found)}: it is a GJR or a GARCH "
                "with parts that the panel shares, fitted at its posterior mode. Leave out one or "
                "the other."
            )

    def _objection(self, volatility: str) -> str | None:
        if volatility == "gas" and self.innovations in ("normal", "empirical"):
            return (
                f"volatility 'gas' needs a tail parameter, which {self.innovations} innovations "
                "lack. Choose innovations 't', 'skew-t' or 'gh-skew-t', or volatility 'garch'."
            )
        if volatility in ("gas", "egarch") and self.market is not False:
            return f"Market terms go with volatility 'gjr' or 'garch', not {volatility!r}."
        return None
