"""When a model scores better: its daily gain against variables that describe the market."""

import numpy as np
import pandas as pd
import scipy
from numpy.polynomial.legendre import legvander
from numpy.typing import ArrayLike

from bayesfc.errors import InputError, check_count
from bayesfc.evaluation.comparison import newey_west
from bayesfc.evaluation.series import line_up, one_column

LEAST_DAYS = 50
GRID_POINTS = 100
SIMULATIONS = 5_000
EDGE = 0.01  # curves stop this far from each end of the state's distribution


def giacomini_white(gain: ArrayLike, states: ArrayLike, *, lags: int | None = None) -> pd.DataFrame:
    """Regress a daily gain on centred state variables, with Newey-West errors.

    Parameters
    ----------
    gain : array-like
        By day, one model's score less another's.
    states : array-like
        Days by variables. Lag them to ask what is known in advance.
    lags : int, optional
        Of the Newey-West errors; by default 4 (days/100)^(2/9).

    Returns
    -------
    DataFrame
        Rows: `intercept` (the mean gain) and each variable, with t statistics; then Wald tests that
        `all` coefficients, or the `slopes`, are zero.
    """
    gains, table = line_up(LEAST_DAYS, gain=gain, states=states)
    design = np.column_stack([np.ones(len(table)), table - table.mean()])
    if (table.nunique() < 2).any() or np.linalg.matrix_rank(design) < design.shape[1]:
        raise InputError("states has a constant column, or one that repeats others; leave it out.")
    estimate, covariance = _regress(one_column("gain", gains)[:, None], design, lags)
    error = np.sqrt(np.diag(covariance))
    rows = [
        (b, e, b / e, 2 * scipy.stats.norm.sf(abs(b / e)))
        for b, e in zip(estimate, error, strict=True)
    ]
    for first in (0, 1):
        tested = estimate[first:]
        wald = tested @ np.linalg.solve(covariance[first:, first:], tested)
        rows.append((np.nan, np.nan, wald, scipy.stats.chi2.sf(wald, len(tested))))
    names = ["intercept", *map(str, table.columns), "all", "slopes"]
    return pd.DataFrame(rows, names, ["estimate", "std_error", "statistic", "p_value"])


def _regress(
    gains: np.ndarray, design: np.ndarray, lags: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Least squares for each column of `gains`, stacked, and the joint covariance."""
    if (np.ptp(gains, axis=0) == 0).any():
        raise InputError("The gain is the same on every day; compare models that differ.")
    projection = np.linalg.pinv(design)
    estimate = projection @ gains
    influence = (gains - design @ estimate)[:, :, None] * projection.T[:, None, :]
    return estimate.T.ravel(), newey_west(influence.reshape(len(gains), -1), lags)


def conditional_superiority(
    gains: ArrayLike, state: ArrayLike, *, terms: int = 4, lags: int | None = None, seed: int = 0
) -> pd.Series:
    """Li, Liao and Quaedvlieg's test of conditional superior predictive ability.

    The null is that no rival gains on average at any value of the state.

    Parameters
    ----------
    gains : array-like
        Each rival's daily score less the benchmark's, a column for each rival.
    state : array-like
        By day, one variable that describes the market.
    terms : int
        Mean gains are Legendre series of this many terms in the state's rank.
    lags : int, optional
        Of the Newey-West errors; by default 4 (days/100)^(2/9).
    seed : int
        The same seed gives the same result.

    Returns
    -------
    Series
        A small `p_value` counts against the benchmark.
    """
    check_count("terms", terms, 1, 12)
    rivals, states = line_up(LEAST_DAYS, gains=gains, state=state)
    ranks = 2 * (scipy.stats.rankdata(_varying(states)) - 0.5) / len(states) - 1
    estimate, covariance = _regress(rivals.to_numpy(), legvander(ranks, terms - 1), lags)
    grid = np.quantile(ranks, np.linspace(EDGE, 1 - EDGE, GRID_POINTS), method="nearest")
    basis = np.kron(np.eye(rivals.shape[1]), legvander(grid, terms - 1))
    curve, error = basis @ estimate, np.sqrt(np.sum(basis @ covariance * basis, axis=1))
    noise = np.random.default_rng(seed).multivariate_normal(
        np.zeros(len(estimate)), covariance, SIMULATIONS, method="eigh", check_valid="ignore"
    )
    simulated = noise @ basis.T / error
    # Points where the benchmark is clearly safe would only raise the critical value.
    margin = np.quantile(simulated.max(axis=1), 1 - 0.1 / np.log(len(ranks))) * error
    contested = curve >= np.max(curve - margin) - 2 * margin
    statistic = np.max(curve / error)
    p_value = np.mean(simulated[:, contested].max(axis=1) >= statistic)
    return pd.Series({"days": len(ranks), "statistic": statistic, "p_value": p_value})


def smoothed_gain(
    gain: ArrayLike, state: ArrayLike, *, bandwidth: float | None = None
) -> pd.DataFrame:
    """The mean `gain` at each value of a state, with a pointwise 95% band (`low`, `high`).

    A Gaussian-kernel average from the state's 1st to its 99th percentile.

    Parameters
    ----------
    gain : array-like
        By day, one model's score less another's.
    state : array-like
        By day, one variable that describes the market.
    bandwidth : float, optional
        In the state's units; by default 1.06 standard deviations times days^(-1/5).

    Returns
    -------
    DataFrame
        The mean `gain`, and `low` and `high`, by the value of the state.
    """
    gains, states = line_up(LEAST_DAYS, gain=gain, state=state)
    values, position = one_column("gain", gains), _varying(states)
    if bandwidth is None:
        bandwidth = 1.06 * position.std() * len(position) ** -0.2
    if not 0 < bandwidth < np.inf:
        raise InputError(f"bandwidth is {bandwidth!r}; give a positive number, or None.")
    grid = np.linspace(np.quantile(position, EDGE), np.quantile(position, 1 - EDGE), GRID_POINTS)
    distance = ((grid[:, None] - position) / bandwidth) ** 2
    weights = np.exp(-(distance - distance.min(axis=1, keepdims=True)) / 2)
    weights /= weights.sum(axis=1, keepdims=True)
    mean = weights @ values
    error = np.linalg.norm(weights * (values - mean[:, None]), axis=1)
    reach = scipy.stats.norm.ppf(0.975) * error
    index = pd.Index(grid, name=states.columns[0])
    return pd.DataFrame({"gain": mean, "low": mean - reach, "high": mean + reach}, index)


def _varying(states: pd.DataFrame) -> np.ndarray:
    values = one_column("state", states)
    if np.ptp(values) == 0:
        raise InputError("state is the same on every day; give a variable that moves.")
    return values
