"""The posterior in the sampler's coordinates, in which it is close to a standard normal.

A vector holds the parameters, whitened, and then an innovation for each latent. The latents are
their innovations placed about a normal approximation that moves with the parameters. That is a
change of variables, with its Jacobian: a poor approximation slows the chains, but cannot bias them.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from numpyro.distributions import biject_to

from bayesfc.copulas.latent import day
from bayesfc.copulas.latent.engine import Constants
from bayesfc.copulas.latent.joint import Joint
from bayesfc.inference.objective import Posterior
from bayesfc.inference.problem import Params

# The score pulls f back even at b = 1, by about this much a day.
_LEAST_DECAY = 0.02
_NEWTON_STEPS = 1


class Reference(NamedTuple):
    """A typical path of the loadings, so that the latents are placed outside the recursion.

    plain, loaded: W and W ρ [days, assets]. size, ones, r: as in `day.Sums`, [days, groups].
    level, mean, gain [assets]: f_c, the mean of f, and the slope of that mean in f_c.
    """

    plain: Array
    loaded: Array
    size: Array
    ones: Array
    r: Array
    level: Array
    mean: Array
    gain: Array


class Target(eqx.Module):
    """The parameters' unconstrained values are centre + root @ the head of the vector."""

    joint: Joint
    posterior: Posterior
    live: Array  # [days, 1]; in the padding the innovations are plain normal
    reference: Reference
    centre: Array
    root: Array

    def parameters(self, head: Array) -> tuple[Params, Array]:
        """The parameters, and the log prior density of the head."""
        free, log_stretch = self.posterior.split(self.centre + self.root @ head), 0.0
        if "alpha" in free:
            # The room for a narrows like √(1 − b) about 0: a funnel, unless a is in that unit.
            alpha, beta = (self.posterior.priors[name] for name in ("alpha", "beta"))
            stretch = jnp.sqrt(1 + _LEAST_DECAY - biject_to(beta.support)(free["beta"]))
            signed = (alpha.low < 0) & (alpha.high > 0)
            zero = jnp.log(jnp.where(signed, -alpha.low / alpha.high, 1))
            stretch = jnp.where(signed, stretch, 1)
            free["alpha"], log_stretch = (
                zero + stretch * (free["alpha"] - zero),
                jnp.log(stretch).sum(),
            )
        vector = jnp.concatenate([jnp.ravel(values) for values in free.values()])
        params, log_prior = self.posterior.constrain(vector)
        return params, log_prior + log_stretch

    def _sums(self, constants: Constants, x: Array) -> day.Sums:
        """The reference's, with each group's weights scaled to the long-run loadings."""
        joint, reference, members = self.joint, self.reference, self.joint.members
        moved = reference.mean + reference.gain * (constants.dynamics.level - reference.level)
        now, then = (jnp.sinh(jnp.stack([moved, reference.mean]) / 2) ** 2 + 0.01) @ members
        count = members.sum(axis=0)
        plain, squared = joint.cast((count + now) / (count + then)), joint.cast(now / then)
        loaded = jnp.sqrt(plain * squared)
        return day.Sums(
            size=reference.size,
            xx=plain * ((reference.plain * x * x) @ members),
            xr=loaded * ((reference.loaded * x) @ members),
            x=jnp.zeros((), x.dtype)
            if constants.skew is None
            else plain * ((reference.plain * x) @ members),
            ones=plain * reference.ones,
            r=loaded * reference.r,
            rr=squared * (reference.ones - reference.size),
        )

    def latents(self, constants: Constants, x: Array, tail: Array) -> tuple[Array, Array, Array]:
        """z [days], u [days, groups], and the log prior density of the innovations."""
        cast, sums, days = self.joint.cast, self._sums(constants, x), len(x)
        first, u = cast(tail[:days, None]), jnp.zeros_like(sums.size)
        if constants.nu is None:
            mean, scale = day.factor_given(sums, sums.xr)
            z = mean + scale * first
            return z[:, 0], u, (jnp.log(scale) - z * z / 2).astype(float).sum()
        nu = cast(constants.nu)
        skew = jnp.zeros((), x.dtype) if constants.skew is None else cast(constants.skew)
        mode = day.laplace(sums, nu, skew, _NEWTON_STEPS)
        z, rest = mode.z + mode.z_scale * first, cast(tail[days:]).reshape(u.shape)
        u = mode.u + mode.u_slope * (z - mode.z) + mode.u_scale * rest
        mixing = jnp.log(mode.u_scale) + nu * (u - (jnp.exp(2 * u) - 1) / 2)
        mixing = jnp.where(self.live, mixing, -rest * rest / 2)
        daily = mixing.sum(axis=1, keepdims=True) + jnp.log(mode.z_scale) - z * z / 2
        constant = self.live.sum() * day.mixing_constant(constants.nu).sum()
        return z[:, 0], u, daily.astype(float).sum() + constant


class Point(NamedTuple):
    """A vector in the model's own terms. loglik is given the latents."""

    params: Params
    z: Array
    u: Array
    logits: Array
    loglik: Array


def _evaluate(vector: Array, target: Target) -> tuple[Array, Point]:
    joint, count = target.joint, len(target.centre)
    params, log_prior = target.parameters(vector[:count])
    constants = joint.engine.constants(params)
    x, margins = joint.margins(constants)
    z, u, log_latents = target.latents(constants, x, vector[count:])
    jacobian = (target.reference.size * u).sum(axis=1).astype(float).sum()
    loglik = joint.log_density(constants, x, z, u) + jacobian - margins
    point = Point(params, z, u, joint.logits(constants, x, z, u), loglik)
    return -(log_prior + log_latents + loglik), point


def potential(vector: Array, target: Target) -> Array:
    """Minus the log posterior density of the vector, up to a constant."""
    return _evaluate(vector, target)[0]


energy_and_gradient = jax.jit(jax.value_and_grad(potential))


@jax.jit
def reveal(vector: Array, target: Target) -> Point:
    return _evaluate(vector, target)[1]
