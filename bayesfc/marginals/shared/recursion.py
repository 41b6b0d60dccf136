"""How shared volatility moves, on NumPy or JAX arrays alike. The last axis is always the assets.

An asset's variance is h = G exp(own + exposure (fast + slow)). With z its standardised residual,
z̃ that cut at ±6, the surprise s = (k + 1) z² / (k − 2 + z²) less its expectation, and a bar for
the mean over the assets that trade:

    fast' = fast_beta fast + fast_alpha s̄ − fast_gamma z̄            and likewise slow
    own'  = own_beta own + own_alpha (s − s̄) − own_gamma (z̃ − direction z̄)
    G'    = omega + (alpha + gamma [z < 0]) z̃² G + beta G           a GJR

z̄ weighs each asset by its `direction`, its loading on the first principal component, so a rise in
bonds does not cancel a fall in stocks. Both means count one more asset, with no news, so that a
day on which few trade moves the panel little.
"""

from typing import Any, NamedTuple

from bayesfc.marginals import dynamics
from bayesfc.marginals.dynamics import Coefficients

# k. No single residual is a surprise of more than this.
SURPRISE_BOUND = 11.0
SHOCK_BOUND = 6.0
# Against overflow, the log of the factor on G stays within this.
LOG_FACTOR_BOUND = 15.0


class Parts(NamedTuple):
    """G, and the states in logs. The panel's two have a last axis of length 1."""

    garch: Any
    fast: Any
    slow: Any
    own: Any


class News(NamedTuple):
    """The panel's s̄ and z̄ on a day, and whether any asset traded."""

    surprise: Any
    shock: Any
    traded: Any


def variance(c: Coefficients, parts: Parts) -> Any:
    """h."""
    xp = parts.own.__array_namespace__()
    exponent = parts.own + c["exposure"] * (parts.fast + parts.slow)
    return parts.garch * xp.exp(xp.clip(exponent, -LOG_FACTOR_BOUND, LOG_FACTOR_BOUND))


def squared_score(z: Any) -> Any:
    """The surprise, before its expectation is taken off."""
    return (SURPRISE_BOUND + 1) * z**2 / (SURPRISE_BOUND - 2 + z**2)


def step(
    c: Coefficients, parts: Parts, z: Any, present: Any, news: News | None = None
) -> tuple[Parts, News]:
    """The next day's parts, and the panel's news, which a part of a panel must be given.

    An asset that is not `present` keeps its own states, and so does a panel in which none is.
    """
    xp = z.__array_namespace__()
    surprise = (squared_score(z) - c["expected_surprise"]) * present
    shock = xp.clip(z, -SHOCK_BOUND, SHOCK_BOUND) * present
    if news is None:
        weights = abs(c["direction"]) * present
        news = News(
            surprise.sum(-1, keepdims=True) / (present.sum(-1, keepdims=True) + 1),
            (shock * c["direction"]).sum(-1, keepdims=True) / (weights.sum(-1, keepdims=True) + 1),
            present.any(-1, keepdims=True),
        )
    own_news = News(surprise - news.surprise, shock - c["direction"] * news.shock, present)
    growth = c["beta"] + (c["alpha"] + c.get("gamma", 0.0) * (shock < 0)) * shock**2
    moved = Parts(
        xp.where(present, c["omega"] + growth * parts.garch, parts.garch),
        _moved(c, "fast", parts.fast, news),
        _moved(c, "slow", parts.slow, news),
        _moved(c, "own", parts.own, own_news),
    )
    return moved, news


def _moved(c: Coefficients, part: str, state: Any, news: News) -> Any:
    alpha, gamma, beta = (c[f"{part}_{name}"][..., :1] for name in ("alpha", "gamma", "beta"))
    moved = beta * state + alpha * news.surprise - gamma * news.shock
    return state.__array_namespace__().where(news.traded, moved, state)


def at_rest(c: Coefficients) -> Parts:
    """The parts in the long run, where they start."""
    garch = c["omega"] / (1 - dynamics.persistence("gjr", c))
    return Parts(garch, 0 * garch[..., :1], 0 * garch[..., :1], 0 * garch)
