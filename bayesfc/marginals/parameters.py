"""What is estimated: numbers in a box, each point of which is a positive, stationary model.

The equations' coefficients have joint constraints, such as α + γ/2 + β < 1. They follow from:

    alpha       the reaction to a rise
    alpha_down  the reaction to a fall (α + γ in GJR)
    memory      β as a share of the most that it may be
"""

from typing import Any, NamedTuple

from bayesfc.marginals.dynamics import Coefficients

MAX_MEMORY = 0.9999


class Form(NamedTuple):
    """The shape of one likelihood. Programs are compiled for it."""

    volatility: str
    innovations: str
    ar: int
    market: bool


class Unknown(NamedTuple):
    low: float
    high: float
    start: float
    idle: float = 0.0  # its value in a model of constant mean and variance


_SHAPES = {
    "normal": {},
    "empirical": {},
    "t": {"nu": Unknown(2.05, 300.0, 6.0, 6.0)},
    "skew-t": {"nu": Unknown(2.05, 300.0, 6.0, 6.0), "skew": Unknown(-0.95, 0.95, 0.0)},
    "gh-skew-t": {"nu": Unknown(4.05, 100.0, 7.0, 6.0), "skew": Unknown(-3.0, 3.0, 0.0)},
}
INNOVATIONS = tuple(_SHAPES)
MARKET_TERMS = ("market", "alpha_market", "alpha_market_down")


def unknowns(form: Form) -> dict[str, Unknown]:
    """The unknowns of a form, in their order in a vector."""
    asymmetric, logs = form.volatility in ("gjr", "egarch"), form.volatility == "egarch"
    box = {"const": Unknown(-2.0, 2.0, 0.0)}
    box |= {f"ar{order}": Unknown(-0.99, 0.99, 0.0) for order in range(1, form.ar + 1)}
    box["omega"] = Unknown(-5.0, 5.0, 0.0) if logs else Unknown(1e-7, 100.0, 0.03, 1.0)
    box["alpha"] = Unknown(0.0, 1.0, 0.1 if logs else 0.04 if asymmetric else 0.07)
    if asymmetric:
        box["alpha_down"] = Unknown(0.0, 1.0, 0.2 if logs else 0.1)
    box["memory"] = Unknown(0.0, MAX_MEMORY, 0.97)
    if form.market:
        box |= {"market": Unknown(-2.0, 2.0, 0.0), "alpha_market": Unknown(0.0, 1.0, 0.0)}
        if asymmetric:
            box["alpha_market_down"] = Unknown(0.0, 1.0, 0.0)
    return box | _SHAPES[form.innovations]


def to_coefficients(form: Form, values: Coefficients) -> dict[str, Any]:
    """The equations' coefficients, from the unknowns."""
    c = dict(values)
    up, memory = c["alpha"], c.pop("memory")
    down = c.pop("alpha_down", up)
    reaction = (up + down) / 2
    if form.volatility == "egarch":
        c |= {"alpha": reaction, "gamma": (up - down) / 2, "beta": memory}
    else:
        c["beta"] = memory * (1 - reaction) + (reaction if form.volatility == "gas" else 0)
    if form.volatility == "gjr":
        c["gamma"] = down - up
    if "alpha_market_down" in c:
        c["gamma_market"] = c.pop("alpha_market_down") - c["alpha_market"]
    return c


def to_unknowns(form: Form, c: Coefficients) -> dict[str, Any]:
    """The inverse of `to_coefficients`, for whichever coefficients are given."""
    values, alpha, gamma = dict(c), c["alpha"], c.get("gamma", 0.0)
    if form.volatility == "egarch":
        values |= {"alpha": alpha + gamma, "alpha_down": alpha - gamma, "memory": c["beta"]}
    else:
        reaction = alpha + gamma / 2
        lasting = c["beta"] - (reaction if form.volatility == "gas" else 0)
        values |= {"alpha_down": alpha + gamma, "memory": lasting / (1 - reaction + 1e-12)}
    if "gamma_market" in c:
        values["alpha_market_down"] = c["alpha_market"] + c["gamma_market"]
    return {name: values[name] for name in unknowns(form) if name in values}
