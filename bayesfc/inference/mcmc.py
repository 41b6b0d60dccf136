"""NUTS on a problem of few parameters, started from its Laplace approximation."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesfc.inference.diagnostics import judge
from bayesfc.inference.estimate import Estimate
from bayesfc.inference.nuts import DRAWS, Chains, run_chains
from bayesfc.inference.objective import Objective, potential
from bayesfc.inference.optimise import find_mode, inverse_root
from bayesfc.inference.posterior import SAMPLE_DIMS, summarise_draws
from bayesfc.inference.problem import Problem, Settings
from bayesfc.parallel import thread_map
from bayesfc.progress import progress_bar

CHAINS = 4
# After divergences the run is repeated with the next, smaller, step.
TARGET_ACCEPTS = (0.85, 0.96, 0.995)
# Unless the user set the draws, chains that have not mixed grow to this many times their length.
MAX_GROWTH = 6


def fit_nuts(problem: Problem, settings: Settings) -> Estimate:
    objective = Objective(problem, with_prior=True)
    with progress_bar("Finding the posterior mode", show=settings.progress):
        mode = find_mode(objective)
    root = inverse_root(mode.curvature.information)
    starts = _starts(objective, mode.vector, root, settings)

    def evaluate(vector: np.ndarray) -> tuple[float, np.ndarray]:
        point = objective(vector)
        return -point.value, -point.gradient

    def verdict(chains: Chains) -> tuple[dict[str, Any], tuple[str, ...]]:
        draws = objective.label(objective.constrain(chains.draws), SAMPLE_DIMS)
        return judge(draws, int(chains.stats["diverging"].sum()))

    covariance = root @ root.T
    for attempt, accept in enumerate(TARGET_ACCEPTS):
        chains = run_chains(
            potential,
            objective.posterior,
            starts,
            covariance,
            replace(settings, seed=(settings.seed + attempt) % 2**32),
            target_accept=accept,
            evaluate=evaluate,
        )
        diagnostics, problems = verdict(chains)
        last_try = accept == TARGET_ACCEPTS[-1]
        for _ in range(0 if settings.draws else MAX_GROWTH - 1):
            if not problems or (diagnostics["divergences"] and not last_try):
                break
            chains.extend(DRAWS)
            diagnostics, problems = verdict(chains)
        if not diagnostics["divergences"] or settings.draws:
            break
        pooled = chains.draws.reshape(-1, len(root))
        covariance = (covariance + np.atleast_2d(np.cov(pooled.T))) / 2

    vectors = chains.draws
    objective.value(mode.vector)  # compiles, before the threads start
    rows = thread_map(objective.value, vectors.reshape(-1, len(root)))
    daily = np.array([terms.astype(np.float32) for _, terms in rows])
    daily = daily.reshape(*vectors.shape[:2], -1)
    return summarise_draws("nuts", objective, vectors, daily, chains.stats, diagnostics, problems)


def _starts(
    objective: Objective, mode: np.ndarray, root: np.ndarray, settings: Settings
) -> np.ndarray:
    """A draw of the Laplace approximation for each chain, pulled in where it is implausible."""
    rng = np.random.default_rng(settings.seed)
    floor = objective(mode).value - 10 - 2 * len(mode)
    starts = []
    for _ in range(settings.chains or CHAINS):
        step = root @ rng.standard_normal(len(mode))
        while not objective(mode + step).value >= floor:
            step /= 2
        starts.append(mode + step)
    return np.array(starts)
