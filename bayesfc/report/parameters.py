"""A fit's parameters as tables of text. Long vectors are summed up by their range."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesfc.copulas import tables
from bayesfc.copulas.record import CopulaRecord
from bayesfc.marginals.record import MarginalRecord
from bayesfc.report.formats import count, number

# A parameter with more values than this is not listed.
MOST_VALUES = 7

_COPULA_MEANINGS = {
    "nu": "Degrees of freedom: the lower, the more often extremes come together",
    "skew": "Below zero, joint crashes are likelier than joint booms",
    "alpha": "How strongly dependence responds to one period's news",
    "beta": "Persistence: the nearer 1, the longer a change in dependence lasts",
    "jump": "Each asset's rate of jumps of its own, of which a period holds at most one",
    "factor_level": "Long-run loading on a further global factor",
    "market_level": "Long-run loading on the market factor",
    "loading": "Long-run loading on the common factor",
    "target_weights": "Weights of the estimates that are blended into the long-run correlation",
    "cluster_level": "Long-run loading on the group's own factor",
    "market": "Loading on the market factor",
    "cluster": "Loading on the group's own factor",
    "inverse_nu": "1 / nu, as it is estimated",
    "market_squared": "Variance of the market factor, relative to an asset's own shock",
    "theta": "Strength of dependence",
}
_MARKET_MEANINGS = {
    "market[leverage_step]": "How much a fall raises the market factor's volatility",
    "market[slow_step]": "How much a large move raises it, for longer",
    "market[fall]": "How far the market factor's mean drops in a crash",
    "market[variance_ratio]": "Its variance in a crash, over that at other times",
}
_MARGINAL_MEANINGS = {
    "const": "Constant in the mean return",
    "ar1": "Weight of the last return in the mean",
    "omega": "Constant in the variance",
    "alpha": "Response of the variance to a shock",
    "gamma": "Further response that depends on the shock's sign",
    "beta": "Weight of the last variance",
    "nu": "Degrees of freedom: the lower, the fatter the tails",
    "skew": "Below zero, the losses' tail is the longer",
    "next volatility": "Standard deviation of the next return",
}


def of_copula(copula: CopulaRecord) -> dict[str, list[dict[str, Any]]]:
    """`listed` estimates with their intervals, and the `ranges` of the rest."""
    if len(copula.assets) == 1:
        return {"listed": [], "ranges": []}
    summary = copula.spec.summary(copula.layout, copula.estimate)
    names = pd.Series([str(label).partition("[")[0] for label in summary.index], dtype=object)
    short = (names.map(names.value_counts()) <= MOST_VALUES).to_numpy()
    listed = []
    for name, first, row in zip(
        names[short], ~names[short].duplicated(), summary[short].itertuples(), strict=True
    ):
        # Enough digits to tell 0.998 from 1, and the ends of an interval from each other.
        digits = 4 if 0.9 <= abs(row.estimate) < 1 else 3
        figures = [number(x, digits) for x in (row.estimate, row.low, row.high)]
        listed.append(
            {
                "name": row.Index,
                "estimate": figures[0],
                "error": number(row.std_error, 2),
                "interval": " to ".join(figures[1:]) if np.isfinite(row.low) else number(None),
                "meaning": _COPULA_MEANINGS.get(name, "") if first else "",
            }
        )
    shown = set(names[short])
    rest = {name: values for name, values in tables.params(copula).items() if name not in shown}
    if getattr(copula.spec, "crashes", False):
        rest |= {f"market[{trait}]": value for trait, value in rest.pop("market").items()}
    return {"listed": listed, "ranges": _ranges(rest, _COPULA_MEANINGS | _MARKET_MEANINGS)}


def of_marginals(marginals: MarginalRecord) -> list[dict[str, Any]]:
    """Each coefficient's range over the assets."""
    columns = {**marginals.params, "next volatility": marginals.next_volatility}
    return _ranges(columns, _MARGINAL_MEANINGS)


def _ranges(parameters: Mapping[str, Any], meanings: Mapping[str, str]) -> list[dict[str, Any]]:
    rows = []
    for name, labelled in parameters.items():
        values = np.asarray(labelled, dtype=float).ravel()
        values = values[np.isfinite(values)]
        if len(values):
            # An estimate at its bound is zero, not 3e-14.
            spread = np.quantile(values, [0, 0.5, 1])
            spread[np.abs(spread) < 1e-5 * np.abs(spread).max()] = 0.0
            figures = [count(len(values)), *map(number, spread)]
            rows.append({"name": name, "figures": figures, "meaning": meanings.get(name, "")})
    return rows
