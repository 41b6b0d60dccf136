"""Elementary functions whose derivatives are products of values already at hand.

XLA gives every shared division a kernel of its own, and ordinary derivatives multiply divisions.
In a scan that is differentiated twice, those kernels are most of the time to compile and to run.
NumPy arrays stay NumPy arrays, so that a formula written with these also runs on the host.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bayesfc.runtime import JAXLIB_0_10

Function = Callable[[Any], Any]


def namespace(x: Any) -> Any:
    """NumPy for a NumPy array, and otherwise JAX's counterpart."""
    return np if isinstance(x, np.ndarray) else jnp


def side_of(x: Any) -> Any:
    """−1 or +1. Unlike `abs`, `side_of(x) * x` keeps a slope at zero."""
    return namespace(x).where(x < 0, -1.0, 1.0)


def _define(on_host: Function, on_device: Function, slope: Function) -> Function:
    traced = jax.custom_jvp(lambda x: on_device(jnp.asarray(x, dtype=float)))
    traced.defjvps(lambda change, _, x: change * slope(x))
    return lambda x: on_host(x) if namespace(x) is np else traced(x)


reciprocal: Function = _define(lambda x: 1 / x, jnp.reciprocal, lambda x: -(reciprocal(x) ** 2))
rsqrt: Function = _define(lambda x: 1 / np.sqrt(x), jax.lax.rsqrt, lambda x: -0.5 * rsqrt(x) ** 3)
log1p: Function = _define(np.log1p, jnp.log1p, lambda x: reciprocal(1 + x))


def stored(values: Any, true: Any) -> Any:
    """`values`, worked out once. `true` is a traced condition that always holds.

    XLA would compute them anew wherever they are read, unless a barrier stands in between. In
    jaxlib 0.10 only a branch is one.
    """
    if not JAXLIB_0_10:
        return jax.lax.optimization_barrier(values)
    return jax.lax.cond(true, lambda: values, lambda: jax.tree.map(jnp.zeros_like, values))
