"""LASSO and SCAD penalties on minimum-CVaR weights, with their strength chosen by BIC."""

import numpy as np

from bayesfc.risk.measures import tail_risk
from bayesfc.risk.portfolio_solvers import CvarProgram

PENALTIES = ("lasso", "scad")
STRENGTHS = (0.0, *np.geomspace(0.0003, 0.3, 13))
SCAD_SHAPE = 3.7  # Fan and Li's a
SCAD_ROUNDS = 10
HELD = 1e-8  # a smaller weight is the solver's zero


def penalised_weights(
    program: CvarProgram, returns: np.ndarray, level: float, penalty: str, strength: float | None
) -> tuple[np.ndarray, float]:
    """The weights that minimise CVaR + H Σ p_λ(|w_i|), and λ; `None` chooses λ by BIC.

    H is the curvature of CVaR in a typical asset's weight, at the weights without a penalty. It
    makes λ a weight, about the largest that is set to zero, which SCAD's knots need it to be.
    """
    scenarios, assets = returns.shape

    def deviation(weights: np.ndarray) -> float:
        """CVaR plus the mean return: the loss of the quantile regression, up to a factor."""
        losses = returns @ -weights
        return tail_risk(losses, level)[1] - losses.mean()

    plain = program.solve(np.zeros(assets))
    gains = returns @ plain
    if min(deviation(plain), gains.var()) <= 0:  # a riskless asset took everything
        return plain, strength or 0.0
    curvature = deviation(plain) * np.median((returns - gains[:, None]).var(axis=0)) / gains.var()

    def solve(size: float) -> tuple[np.ndarray, float]:
        if penalty == "lasso":
            return program.solve(np.full(assets, curvature * size)), size
        return _scad(program, plain, curvature, size), size

    def bic(solution: tuple[np.ndarray, float]) -> float:
        held = np.sum(np.abs(solution[0]) > HELD)
        return np.log(deviation(solution[0])) + held * np.log(scenarios) / (2 * scenarios)

    # Rounding gives a tie to the weakest penalty.
    candidates = map(solve, STRENGTHS if strength is None else [strength])
    weights, size = min(candidates, key=lambda solution: round(bic(solution), 10))
    return weights, float(size)


def _scad(program: CvarProgram, weights: np.ndarray, unit: float, strength: float) -> np.ndarray:
    """Replace the penalty by its tangent at the last weights until they settle: a local minimum."""
    for _ in range(SCAD_ROUNDS):
        slopes = np.clip((SCAD_SHAPE * strength - np.abs(weights)) / (SCAD_SHAPE - 1), 0, strength)
        before, weights = weights, program.solve(unit * slopes)
        if np.abs(weights - before).max() < HELD:
            break
    return weights
