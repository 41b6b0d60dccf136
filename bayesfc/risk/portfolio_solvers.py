"""The two programs behind the portfolios, on plain arrays, solved by Clarabel and HiGHS."""

from contextlib import suppress

import clarabel
import highspy
import numpy as np
from scipy import linalg, sparse

from bayesfc.errors import InputError
from bayesfc.risk.portfolio_constraints import Region

QUADRATIC_TOLERANCE = 1e-11
# Without constraints there is a closed form, unless an asset is within this of a mix of others.
LEAST_PIVOT = 1e-4
LINEAR_TOLERANCE = 1e-9  # in units of a typical return
FIRST_TAILS = 1.5  # the first working set, as a multiple of the scenarios in the tail
_HIGHS_OPTIONS: dict[str, bool | float | str] = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "primal_feasibility_tolerance": LINEAR_TOLERANCE,
    "dual_feasibility_tolerance": LINEAR_TOLERANCE,
}


def least_variance(covariance: np.ndarray, region: Region) -> np.ndarray:
    """The weights in `region` that minimise w'Σw."""
    assets, size = len(covariance), len(region.budget)
    # In units of each asset's volatility, cash beside stocks is as well posed as stocks alone.
    volatility = np.sqrt(np.diag(covariance))
    volatility = np.where(volatility > 0, volatility, volatility.max() or 1.0)
    unit = np.pad(volatility.min() / volatility, (0, size - assets), constant_values=1.0)
    correlation = covariance / np.outer(volatility, volatility)
    if not len(region.floors):
        with suppress(linalg.LinAlgError):
            factor = linalg.cho_factor(correlation)
            if np.diag(factor[0]).min() > LEAST_PIVOT:
                weights = unit * linalg.cho_solve(factor, unit)
                return weights / weights.sum()
    quadratic = sparse.csc_matrix(np.triu(correlation))
    quadratic.resize((size, size))
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = QUADRATIC_TOLERANCE
    solution = clarabel.DefaultSolver(
        quadratic,
        np.zeros(size),
        sparse.csc_matrix(sparse.vstack([sparse.csr_array([region.budget]), -region.rows]) * unit),
        np.concatenate([[1.0], -region.floors]),
        [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(len(region.floors))],
        settings,
    ).solve()
    if str(solution.status) not in ("Solved", "AlmostSolved"):
        raise _unsolved(str(solution.status))
    return (np.array(solution.x) * unit)[:assets]


class CvarProgram:
    """Minimise CVaR(w) + Σ price_i |w_i|, for one set of prices after another.

    It solves the dual of Rockafellar and Uryasev's program, which has a row for each asset where
    theirs has one for each scenario. Its columns are the scenarios' probabilities under stress,
    each at most 1 / (scenarios in the tail), and the weights are the rows' multipliers. A scenario
    gets a column only once it is found in the tail. A price just widens its asset's row, so each
    solution starts the next.
    """

    def __init__(self, returns: np.ndarray, level: float, region: Region) -> None:
        self._returns, self._size = returns, len(region.budget)
        self._tail = (1 - level) * len(returns)
        self._included = np.zeros(len(returns), bool)
        centred = returns - returns.mean(axis=0)
        covariance = centred.T @ centred / len(returns)
        self._scale = float(np.median(np.sqrt(np.diag(covariance)))) or 1.0
        self._highs = highspy.Highs()
        for option, value in _HIGHS_OPTIONS.items():
            self._highs.setOptionValue(option, value)
        sides = np.append(np.zeros(self._size), 1.0)
        self._highs.addRows(len(sides), sides, sides, 0, [], [], [])
        self._add_columns(sparse.csr_array([region.budget]), -1.0, -np.inf, np.inf)
        self._add_columns(region.rows, -region.floors, 0.0, np.inf)
        self._losses = self._losses_of(least_variance(covariance, region))
        self._include_worst(int(FIRST_TAILS * self._tail) + 2 * returns.shape[1])

    def solve(self, prices: np.ndarray) -> np.ndarray:
        """The best weights."""
        for asset, price in enumerate(prices / self._scale):
            self._highs.changeRowBounds(asset, -price, price)
        while True:
            self._highs.run()
            status = self._highs.getModelStatus()
            if status != highspy.HighsModelStatus.kOptimal:
                self._widen(status)
                continue
            multipliers = np.array(self._highs.getSolution().row_dual)
            weights, var = -multipliers[: len(prices)], -multipliers[-1]
            self._losses = self._losses_of(weights)
            missed = np.sum((self._losses > var + LINEAR_TOLERANCE) & ~self._included)
            if not missed:
                return weights
            self._include_worst(int(missed))

    def _widen(self, status: highspy.HighsModelStatus) -> None:
        """With few scenarios, some long-short position may gain in all of them."""
        if not self._included.all():
            self._include_worst(int(self._included.sum()))
        elif "Infeasible" in status.name:
            raise InputError(
                f"CVaR has no minimum on these {len(self._returns):,} scenarios: a long-short "
                "position gains even in its tail. Use more scenarios, or bound the weights."
            )
        else:
            raise _unsolved(status.name)

    def _losses_of(self, weights: np.ndarray) -> np.ndarray:
        return self._returns @ (-weights / self._scale)

    def _include_worst(self, count: int) -> None:
        waiting = np.flatnonzero(~self._included)
        chosen = waiting[np.argsort(-self._losses[waiting])[:count]]
        self._included[chosen] = True
        columns = np.zeros((len(chosen), self._size + 1))
        columns[:, : self._returns.shape[1]] = self._returns[chosen] / self._scale
        columns[:, -1] = 1.0
        self._add_columns(sparse.csr_array(columns), 0.0, 0.0, 1 / self._tail)

    def _add_columns(
        self, columns: sparse.csr_array, cost: np.ndarray | float, lower: float, upper: float
    ) -> None:
        ones = np.ones(columns.shape[0])
        entries = (columns.nnz, columns.indptr[:-1], columns.indices, columns.data)
        self._highs.addCols(len(ones), cost * ones, lower * ones, upper * ones, *entries)


def _unsolved(status: str) -> InputError:
    return InputError(
        f"The solver stopped with the status {status}. The constraints leave almost no room, or "
        "some assets repeat others: widen the constraints, or remove the repeats."
    )
