"""NUTS on many small posteriors at once, on NumPyro's tree builder.

Each chain of each posterior is a lane of one compiled transition. A posterior has its own step size
and dense metric, learnt from all its chains together, so a short warm-up is enough.
"""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from numpyro.infer.hmc_util import IntegratorState, build_tree, euclidean_kinetic_energy

# potential(shape, positions [lanes, size], data) gives [lanes]. It is compiled for each `shape`.
Potential = Callable[[Any, Array, Any], Array]

MAX_DEPTH = 7
# The warm-up has this many stages; the metric is learnt anew between them, ...
STAGES = 3
# ... with the last one counting for this many draws.
METRIC_MEMORY = 30
FIRST_STEP = 0.3


class Run(NamedTuple):
    """The arrays lead with [posteriors, chains, draws], but for the last."""

    positions: np.ndarray
    potential: np.ndarray
    energy: np.ndarray
    diverging: np.ndarray  # True if any transition since the last draw diverged
    covariance: np.ndarray  # [posteriors, size, size]


class ChainLengths(NamedTuple):
    warmup: int
    draws: int
    thinning: int
    target_accept: float


class Lanes:
    """Chains from `starts` [posteriors, chains, size]. In `data`, lanes are in that order too."""

    def __init__(
        self,
        potential: Potential,
        shape: Hashable,
        data: Any,
        starts: np.ndarray,
        covariance: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        self._move = partial(_transition, potential, shape, jax.device_put(data))
        self._rng, self._covariance = rng, covariance
        self._log_step = np.full(len(starts), -np.inf)
        # A step of no length away from a huge potential finds the true one, and compiles no more.
        self.state = (starts, np.full(starts.shape[:2], 1e9), np.zeros_like(starts))
        self._step(depth=1)
        self._log_step[:] = np.log(FIRST_STEP)

    def run(self, plan: ChainLengths, tick: Callable[[], None]) -> Run:
        for stage, steps in enumerate(np.array_split(np.arange(plan.warmup), STAGES)):
            if len(steps):
                visited = self._tune_step(len(steps), plan.target_accept, tick)
                if stage < STAGES - 1:
                    self._tune_metric(visited[:, :, len(steps) // 4 :])
        rows = []
        for _ in range(plan.draws):
            diverged = np.zeros_like(self.state[1], bool)
            for _ in range(plan.thinning):
                _, energy, diverging = self._step()
                diverged |= diverging
                tick()
            rows.append((*self.state[:2], energy, diverged))
        positions, potential, energy, diverging = (np.stack(c, 2) for c in zip(*rows, strict=True))
        return Run(positions, potential, energy, diverging, self._covariance)

    def _tune_step(self, steps: int, target: float, tick: Callable[[], None]) -> np.ndarray:
        """Robbins and Monro's recursion, averaged over its second half. Gives the positions."""
        visited, tried = [], []
        for count in range(steps):
            acceptance, _, _ = self._step()
            gain = 0.3 / (1 - target) / (2 + count) ** 0.6
            self._log_step += np.maximum(gain * (acceptance.mean(1) - target), -0.7)
            visited.append(self.state[0])
            tried.append(self._log_step.copy())
            tick()
        self._log_step = np.mean(tried[steps // 2 :], axis=0)
        return np.stack(visited, 2)

    def _tune_metric(self, visited: np.ndarray) -> None:
        pooled = visited.reshape(len(visited), -1, visited.shape[-1])
        centred = pooled - pooled.mean(1, keepdims=True)
        total = centred.mT @ centred + METRIC_MEMORY * self._covariance
        self._covariance = total / (pooled.shape[1] + METRIC_MEMORY)

    def _step(self, depth: int = MAX_DEPTH) -> list[np.ndarray]:
        """Move every lane, and give their acceptance rates, energies and divergences."""
        posteriors, chains, _ = shape = self.state[0].shape
        root = np.linalg.inv(np.linalg.cholesky(self._covariance))
        momentum = self._rng.standard_normal(shape) @ root
        keys = self._rng.integers(2**32, size=(posteriors, chains, 2), dtype=np.uint32)
        by_chain = [a.reshape(-1, *a.shape[2:]) for a in (*self.state, momentum, keys)]
        shared = [np.repeat(a, chains, 0) for a in (self._covariance, np.exp(self._log_step))]
        results = self._move(np.int32(depth), (*by_chain, *shared))
        position, potential, gradient, *stats = (
            np.asarray(a).reshape(posteriors, chains, *a.shape[1:]) for a in results
        )
        self.state = (position, potential, gradient)
        return stats


@partial(jax.jit, static_argnums=(0, 1))
def _transition(
    potential: Potential, shape: Hashable, data: Any, depth: Array, lanes: tuple[Array, ...]
) -> tuple[Array, ...]:
    # The potential takes all lanes in its own layout, which is twice as fast as `vmap`'s.
    @jax.custom_batching.custom_vmap
    def evaluate(position: Array, data: Any) -> tuple[Array, Array]:
        return position[0], position  # never run: it declares one lane's shapes

    @evaluate.def_vmap
    def evaluate_lanes(size: int, batched: Any, positions: Array, data: Any) -> Any:
        values, pull_back = jax.vjp(lambda x: potential(shape, x, data), positions)
        return (values, *pull_back(np.ones(size))), (True, True)

    def leapfrog(step: Array, covariance: Array, state: tuple[Array, ...]) -> IntegratorState:
        position, momentum, _, gradient = state
        halfway = momentum - step / 2 * gradient
        position = position + step * covariance @ halfway
        value, gradient = evaluate(position, data)
        return IntegratorState(position, halfway - step / 2 * gradient, value, gradient)

    def move(lane: tuple[Array, ...]) -> tuple[Array, ...]:
        position, value, gradient, momentum, key, covariance, step = lane
        state = IntegratorState(position, momentum, value, gradient)
        tree = build_tree(
            leapfrog,
            euclidean_kinetic_energy,
            state,
            covariance,
            step,
            key,
            max_tree_depth=(depth, MAX_DEPTH),
        )
        moved = tree.z_proposal, tree.z_proposal_pe, tree.z_proposal_grad
        acceptance = tree.sum_accept_probs / tree.num_proposals
        return *moved, acceptance, tree.z_proposal_energy, tree.diverging

    return jax.vmap(move)(lanes)
