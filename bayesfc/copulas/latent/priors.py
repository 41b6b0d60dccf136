"""The paper's priors (section 3.1), and any prior held to the range where the model is defined."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints, transforms

from bayesfc.copulas.latent.group_factor import MAX_GROUP_LOADING
from bayesfc.copulas.latent.recursion import MAX_LOGIT
from bayesfc.errors import InputError
from bayesfc.kernels.shape_series import MAX_SKEW, MIN_NU, MIN_SKEWED_NU

# f_c is uniform within this bound, which is a loading of 0.9866.
PRIOR_LOGIT = 5.0
_MOST_REJECTIONS = 10_000


class Restricted(dist.Distribution):
    """A prior cut to the range from `low` to `high`. Its density is not normalised again."""

    pytree_data_fields = ("base", "low", "high")
    pytree_aux_fields = ("bounded",)

    def __init__(self, base: dist.Distribution, low: np.ndarray, high: np.ndarray) -> None:
        self.base, self.low, self.high = base, low, high
        self.bounded = bool(np.isfinite(high).all())
        super().__init__(np.shape(low), validate_args=False)

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:
        if self.bounded:
            return constraints.interval(self.low, self.high)
        return constraints.greater_than(self.low)

    def log_prob(self, value: Array) -> Array:
        density = self.base.log_prob(value)
        # A joint prior's density is shared out among its elements.
        return density[..., None] / value.shape[-1] + 0 * value if self.base.event_dim else density

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """By rejection. NaN where the prior has next to no mass in the range."""
        shape = sample_shape + self.batch_shape
        base = self.base.expand(shape[: len(shape) - self.base.event_dim])

        def redraw(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            count, kept = carry
            new = base.sample(jax.random.fold_in(key, count))
            inside = (self.low < new) & (new < self.high)
            inside = inside.all(axis=-1, keepdims=True) if self.base.event_dim else inside
            return count + 1, jnp.where(jnp.isnan(kept) & inside, new, kept)

        def unfinished(carry: tuple[Array, Array]) -> Array:
            return jnp.isnan(carry[1]).any() & (carry[0] < _MOST_REJECTIONS)

        return jax.lax.while_loop(unfinished, redraw, (jnp.array(0), jnp.full(shape, np.nan)))[1]


def least_nu(family: str) -> float:
    """Above this the variance exists."""
    return MIN_SKEWED_NU if family == "skew-t" else MIN_NU


def default_priors(family: str) -> dict[str, dist.Distribution]:
    """The paper writes G(2, 2.5) for ν. Its Table 1 shows that 2.5 is the scale, not the rate."""
    to_loading = [transforms.SigmoidTransform(), transforms.AffineTransform(-1.0, 2.0)]
    loading = dist.TransformedDistribution(dist.Uniform(-PRIOR_LOGIT, PRIOR_LOGIT), to_loading)
    bound = np.tanh(PRIOR_LOGIT / 2)
    shift = transforms.AffineTransform(least_nu(family), 1.0)
    return {
        "alpha": dist.Uniform(-0.5, 0.5),
        "beta": dist.Uniform(0.0, 1.0),
        "nu": dist.TransformedDistribution(dist.Gamma(2.0, 1 / 2.5), shift),
        "skew": dist.Normal(0.0, 1.0),
        "group_loading": dist.Uniform(0.0, MAX_GROUP_LOADING),
        "loading": Restricted(loading, -bound, bound),
    }


def restrict(
    name: str, prior: Any, shape: tuple[int, ...], family: str, anchor: int | None = None
) -> Restricted:
    """The prior within the model's range; the loading at `anchor` is positive, if it can be."""
    most = np.tanh(MAX_LOGIT / 2) - 1e-6
    least, greatest = {
        "alpha": (-1.0, 1.0),
        "beta": (-1.0, 1.0),
        "nu": (least_nu(family), np.inf),
        "skew": (-MAX_SKEW, MAX_SKEW),
        "group_loading": (0.0, MAX_GROUP_LOADING),
        "loading": (-most, most),
    }[name]
    support = getattr(prior.support, "base_constraint", prior.support)
    low = np.full(shape, np.maximum(least, getattr(support, "lower_bound", -np.inf)), float)
    high = np.full(shape, np.minimum(greatest, getattr(support, "upper_bound", np.inf)), float)
    if support.is_discrete or isinstance(prior, dist.Delta) or not (low < high).all():
        raise InputError(
            f"The prior for {name!r} has no density between {least:.4g} and {greatest:.4g}, where "
            "the model is defined. Give a continuous distribution that has."
        )
    if name == "loading" and anchor is not None and high[anchor] > 0:
        low[anchor] = max(low[anchor], 0.0)
    return Restricted(prior.base if isinstance(prior, Restricted) else prior, low, high)
