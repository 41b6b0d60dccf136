"""NumPyro's NUTS transition, compiled once and run for each chain in a thread.

NumPyro's own parallel chains need devices set aside before JAX starts, which a notebook that has
already used JAX cannot do.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.infer.hmc import momentum_generator
from numpyro.infer.hmc_util import (
    IntegratorState,
    build_tree,
    euclidean_kinetic_energy,
    velocity_verlet,
    warmup_adapter,
)

from bayesfc.inference.problem import Settings
from bayesfc.parallel import thread_map
from bayesfc.progress import progress_bar

Potential = Callable[[Array, Any], Array]

WARMUP, DRAWS, MAX_DEPTH = 100, 300, 8


class ChainState(NamedTuple):
    position: Array
    energy: Array
    gradient: Array
    adaptation: Any


def _adapter(warmup: int, target_accept: Any) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """Only the step size adapts: the mass matrix is the Laplace approximation's."""
    return warmup_adapter(
        max(warmup, 1), adapt_mass_matrix=False, dense_mass=True, target_accept_prob=target_accept
    )


@partial(jax.jit, static_argnums=0)
def _first_adaptation(warmup: int, position: Array, step_size: Array, inverse_mass: Array) -> Any:
    start = _adapter(warmup, 0.8)[0]
    point = IntegratorState(position)
    return start(point, jax.random.PRNGKey(0), step_size, inverse_mass_matrix=inverse_mass)


@partial(jax.jit, static_argnums=(0, 1))
def _transition(
    potential: Potential,
    warmup: int,
    state: ChainState,
    data: Any,
    key: Array,
    iteration: Array,
    target_accept: Array,
) -> tuple[ChainState, Any, dict[str, Array]]:
    momentum_key, tree_key = jax.random.split(jax.random.fold_in(key, iteration))
    adaptation = state.adaptation
    momentum = momentum_generator(state.position, adaptation.mass_matrix_sqrt, momentum_key)
    _, leapfrog = velocity_verlet(lambda z: potential(z, data), euclidean_kinetic_energy)
    tree = build_tree(
        leapfrog,
        euclidean_kinetic_energy,
        IntegratorState(state.position, momentum, state.energy, state.gradient),
        adaptation.inverse_mass_matrix,
        adaptation.step_size,
        tree_key,
        max_tree_depth=MAX_DEPTH,
    )
    acceptance = tree.sum_accept_probs / tree.num_proposals
    point = IntegratorState(tree.z_proposal, momentum, tree.z_proposal_pe, tree.z_proposal_grad)
    adapt = _adapter(warmup, target_accept)[1]
    adapted = jax.lax.cond(
        iteration < warmup,
        lambda: adapt(iteration, acceptance, point, adaptation),
        lambda: adaptation,
    )
    stats = {
        "lp": -tree.z_proposal_pe,
        "energy": tree.z_proposal_energy,
        "diverging": tree.diverging,
        "acceptance_rate": acceptance,
        "step_size": adaptation.step_size,
        "n_steps": tree.num_proposals,
        "tree_depth": tree.depth,
    }
    moved = ChainState(point.z, point.potential_energy, point.z_grad, adapted)
    # Weak types in the result would compile the next call anew.
    moved = jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype=leaf.dtype), moved)
    return moved, point.z, stats


class Chains:
    """Running chains. `draws` and `stats` lead with [chain, draw]."""

    def __init__(
        self,
        advance: Callable[[ChainState, int, int], tuple[ChainState, Any, Any]],
        states: list[ChainState],
        warmup: int,
        show: bool,
    ) -> None:
        self.states, self._advance, self._warmup, self._show = states, advance, warmup, show
        self._done = 0
        self._rows: list[list[tuple[Any, Any]]] = [[] for _ in states]
        self._stopped = False

    def extend(self, draws: int) -> None:
        """Finish the warm-up, and keep `draws` more for each chain."""
        first, last = self._done, max(self._done, self._warmup) + draws
        total = len(self.states) * (last - first)
        with progress_bar("Sampling", total, show=self._show) as tick:
            # Tracing a NumPyro model is not thread-safe, so the first step compiles it here.
            self._run(0, range(first, first + 1), tick)

            def job(chain: int) -> None:
                self._run(chain, range(first + (chain == 0), last), tick)

            for _ in thread_map(job, range(len(self.states)), on_error=self._stop):
                pass
        self._done = last

    def _stop(self) -> None:
        self._stopped = True

    def _run(self, chain: int, iterations: range, tick: Callable[..., None]) -> None:
        for iteration in iterations:
            if self._stopped:
                return
            self.states[chain], kept, stats = self._advance(self.states[chain], chain, iteration)
            row = jax.tree.map(np.array, (kept, stats))
            if iteration >= self._warmup:
                self._rows[chain].append(row)
            tick()

    def _stack(self, part: int) -> Any:
        def stack(items: list[Any]) -> Any:
            return jax.tree.map(lambda *leaves: np.stack(leaves), *items)

        return stack([stack([row[part] for row in rows]) for rows in self._rows])

    @property
    def draws(self) -> Any:
        return self._stack(0)

    @property
    def stats(self) -> dict[str, np.ndarray]:
        return self._stack(1)


def run_chains(
    potential: Potential,
    data: Any,
    starts: np.ndarray,
    inverse_mass: np.ndarray,
    settings: Settings,
    *,
    target_accept: float,
    evaluate: Callable[[np.ndarray], tuple[Any, Any]],
) -> Chains:
    """Sample exp(−potential(vector, data)) from `starts` [chain, size].

    `potential` must be a module-level function. `evaluate(vector)` gives it and its gradient from
    a program that is compiled already.
    """
    warmup = WARMUP if settings.warmup is None else settings.warmup
    data, accept = jax.device_put(data), np.float64(target_accept)
    first_step = np.float64(starts.shape[1] ** -0.25)
    states = []
    for start in starts:
        energy, gradient = evaluate(start)
        adaptation = _first_adaptation(warmup, start, first_step, inverse_mass)
        state = ChainState(start, energy, gradient, adaptation)
        states.append(jax.device_put(jax.tree.map(np.asarray, state)))
    keys = np.random.default_rng(settings.seed).integers(2**32, size=(len(starts), 2), dtype="u4")

    def advance(state: ChainState, chain: int, iteration: int) -> tuple[ChainState, Any, Any]:
        count = np.int64(iteration)
        return _transition(potential, warmup, state, data, keys[chain], count, accept)

    chains = Chains(advance, states, warmup, settings.progress)
    chains.extend(settings.draws or DRAWS)
    return chains
