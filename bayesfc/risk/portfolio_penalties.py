"""LASSO and SCAD penalties on minimum-CVaR weights, with their strength chosen by BIC."""

from collections.abc import Callable

import numpy as np

from bayesfc.risk.portfolio_solvers import CvarProgram

PENALTIES = ("lasso", "scad")
STRENGTHS = (0.0, *np.geomspace(0.001, 1.0, 13))
SCAD_SHAPE = 3.7  # Fan and Li's a
SCAD_ROUNDS = 10
HELD = 1e-8  # a smaller weight is the solver's zero


def penalised_weights(
    program: CvarProgram,
    deviation: Callable[[np.ndarray], float],
    shape: tuple[int, ...],
    penalty: str,
    strength: float | None,
) -> tuple[np.ndarray, float]:
    """The weights that minimise CVaR / D + Σ p_λ(|w_i|), and λ; `None` chooses λ by BIC.

    `deviation(w)` is CVaR plus the mean return, which is proportional to the loss of the quantile
    regression. D is its value without a penalty, so λ has no units. shape: scenarios, assets.
    """
    scenarios, assets = shape
    plain = program.solve(np.zeros(assets))
    unit = deviation(plain)
    if unit <= 0:  # a riskless asset took everything
        return plain, strength or 0.0

    def solve(size: float) -> tuple[np.ndarray, float]:
        if penalty == "lasso":
            return program.solve(np.full(assets, unit * size)), size
        return _scad(program, plain, unit, size), size

    def bic(solution: tuple[np.ndarray, float]) -> float:
        held = np.sum(np.abs(solution[0]) > HELD)
        return np.log(deviation(solution[0])) + held * np.log(scenarios) / (2 * scenarios)

    # Rounding gives a tie to the weakest penalty.
    candidates = map(solve, STRENGTHS if strength is None else [strength])
    return min(candidates, key=lambda solution: round(bic(solution), 10))


def _scad(program: CvarProgram, weights: np.ndarray, unit: float, strength: float) -> np.ndarray:
    """Replace the penalty by its tangent at the last weights, until they settle: a local minimum."""
    for _ in range(SCAD_ROUNDS):
        slopes = np.clip((SCAD_SHAPE * strength - np.abs(weights)) / (SCAD_SHAPE - 1), 0, strength)
        before, weights = weights, program.solve(unit * slopes)
        if np.abs(weights - before).max() < HELD:
            break
    return weights
