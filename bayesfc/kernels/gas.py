"""The generalised autoregressive score (GAS) recursion."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

# A loading of 100 is a correlation of 0.9999. The bound keeps a runaway recursion finite.
MAX_DEVIATION = 100.0


def gas_step(
    log_density: Callable[[Array], Array], level: Array, deviation: Array, alpha: Array, beta: Array
) -> tuple[Array, Array]:
    """Tomorrow's deviation from the level, and today's log density.

    With f = level + deviation this is f' = (1 − β) level + β f + α ∂ log c / ∂f, unit-scaled.
    """
    value, score = jax.value_and_grad(log_density)(level + deviation)
    return jnp.clip(beta * deviation + alpha * score, -MAX_DEVIATION, MAX_DEVIATION), value
