"""The NUTS transition for many small posteriors at once, on NumPyro's tree builder.

Each chain of each posterior is a lane of one compiled program. A posterior has its own step size
and dense metric, learnt from all its chains together, so a short warm-up is enough.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array
from numpyro.infer.hmc_util import IntegratorState, build_tree, euclidean_kinetic_energy

from bayesfc.inference.nuts import Chain

# potential(shape, positions [lanes, size], data) gives [lanes]. It is compiled for each `shape`.
Potential = Callable[[Any, Array, Any], Array]

MAX_DEPTH = 7


@dataclass
class Lanes(Chain):
    """All chains of a block of posteriors. The step size is [posteriors].

    assets: [posteriors].
    state: positions, potential energies and their gradients, [posteriors, chains, ...].
    covariance: the metric, [posteriors, size, size].
    """

    assets: np.ndarray
    state: tuple[np.ndarray, ...]
    covariance: np.ndarray
    random: np.random.Generator


def move_lanes(
    lanes: Lanes, potential: Potential, shape: Hashable, data: Any, depth: int = MAX_DEPTH
) -> list[np.ndarray]:
    """Move every lane, and give their acceptance rates, energies and divergences."""
    posteriors, chains, size = lanes.state[0].shape
    root = np.linalg.inv(np.linalg.cholesky(lanes.covariance))
    momentum = lanes.random.standard_normal((posteriors, chains, size)) @ root
    keys = lanes.random.integers(2**32, size=(posteriors, chains, 2), dtype=np.uint32)
    by_chain = [a.reshape(-1, *a.shape[2:]) for a in (*lanes.state, momentum, keys)]
    shared = [np.repeat(a, chains, 0) for a in (lanes.covariance, lanes.step_size)]
    results = _transition(potential, shape, data, np.int32(depth), (*by_chain, *shared))
    position, energy, gradient, *stats = (
        np.asarray(a).reshape(posteriors, chains, *a.shape[1:]) for a in results
    )
    lanes.state = (position, energy, gradient)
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
