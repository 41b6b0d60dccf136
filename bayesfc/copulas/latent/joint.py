"""The joint density of the uniforms and the latents, equation (10), and its NumPyro model."""

from collections.abc import Callable, Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from bayesfc.copulas.days import Days
from bayesfc.copulas.latent import recursion
from bayesfc.copulas.latent.engine import Constants, LatentEngine
from bayesfc.copulas.latent.quantiles import Blocks, quantiles, sort_blocks
from bayesfc.kernels import chebyshev


class Joint(eqx.Module):
    """A panel prepared for the density given the latents, in single or double precision.

    present: [days, assets], as numbers. members: [assets, groups], one-hot.
    node_counts: [groups, nodes], such that Σ g(w) over a group is these times g at the nodes.
    scores: for the Gaussian, which needs no `blocks`.
    """

    engine: LatentEngine
    present: Array
    members: Array
    node_counts: Array
    scores: Array | None
    blocks: Blocks | None

    @classmethod
    def of(cls, engine: LatentEngine, days: Days, family: str, dtype: type = np.float64) -> "Joint":
        group, gaussian = np.asarray(engine.group), family == "gaussian"
        members = np.eye(engine.n_groups)[group]
        columns = zip(days.scores.T, days.present.T, strict=True)
        basis = np.array([chebyshev.basis(scores[seen]).sum(axis=0) for scores, seen in columns])
        joint = cls(
            engine,
            days.present.astype(dtype),
            members.astype(dtype),
            members.T @ basis @ chebyshev.coefficients(np.eye(chebyshev.TERMS)).T,
            days.scores.astype(dtype) if gaussian else None,
            None
            if gaussian
            else sort_blocks(days.scores, days.present, group, len(members.T), dtype),
        )
        return jax.device_put(joint)

    def cast(self, values: Array) -> Array:
        return values.astype(self.present.dtype)

    def margins(self, constants: Constants) -> tuple[Array, Array]:
        """x [days, assets], and Σ log f(x)."""
        at_nodes, log_density = constants.margins()
        x = self.scores if self.blocks is None else quantiles(at_nodes, self.blocks)
        return x, (self.node_counts * log_density).sum()

    def standardised(self, constants: Constants, x: Array, u: Array) -> Array:
        """x̃, for u = −½ log ζ [days, groups]."""
        if constants.nu is None:
            return x
        r = jnp.exp(u) @ self.members.T
        if constants.skew is None:
            return x * r
        return x * r - self.cast(constants.skew[self.engine.group]) / r

    def log_density(self, constants: Constants, x: Array, z: Array, u: Array) -> Array:
        """log p(x | z, ζ). The copula's density is this less the sum from `margins`."""
        dynamics = jax.tree.map(self.cast, constants.dynamics)
        return recursion.log_density(dynamics, self.standardised(constants, x, u), z, self.present)

    def logits(self, constants: Constants, x: Array, z: Array, u: Array) -> Array:
        """f [days, assets]."""
        dynamics = jax.tree.map(self.cast, constants.dynamics)
        return recursion.logit_path(dynamics, self.standardised(constants, x, u), z, self.present)


def conditional_loglik(joint: Joint, params: Mapping[str, Array], z: Array, u: Array) -> Array:
    """log p(uniforms | z, ζ, parameters)."""
    constants = joint.engine.constants(dict(params))
    x, margins = joint.margins(constants)
    jacobian = ((joint.present @ joint.members) * u).astype(float).sum()
    return joint.log_density(constants, x, z, u) + jacobian - margins


def numpyro_model(joint: Joint, priors: Mapping[str, dist.Distribution]) -> Callable[[], None]:
    """The sites are the parameters, `z` [days] and, but for the Gaussian, `zeta` [days, groups]."""
    shape = (len(joint.present), joint.engine.n_groups)

    def model() -> None:
        params = {name: numpyro.sample(name, prior.to_event()) for name, prior in priors.items()}
        z = numpyro.sample("z", dist.Normal().expand(shape[:1]).to_event())
        zeta = jnp.ones(shape)
        if "nu" in params:
            half = params["nu"] / 2
            zeta = numpyro.sample("zeta", dist.InverseGamma(half, half).expand(shape).to_event())
        numpyro.factor("loglik", conditional_loglik(joint, params, z, -jnp.log(zeta) / 2))

    return model
