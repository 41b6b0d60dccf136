"""The latent copulas on Nguyen, Ausín and Galeano's design: 100 assets, 10 groups, 1,000 days."""

import time
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import xarray as xr
from numpyro.infer import MCMC, NUTS, init_to_value
from scipy.special import ndtri

from bayesfc import LatentFactorCopula
from bayesfc.inference.diagnostics import judge
from bayesfc.kernels import chebyshev, mixture
from scripts.benchmarks.case import Case, Figures
from scripts.replicate_nguyen import design

# Plain NUTS would take hours to converge, so its rate is measured on a short chain from the truth.
PLAIN_WARMUP, PLAIN_DRAWS, PLAIN_DEPTH = 60, 60, 6


def _figures(diagnostics: dict[str, Any], began: float) -> Figures:
    """The rate is that of the slowest parameter, over the whole fit with its compilation."""
    seconds = time.perf_counter() - began
    rate = diagnostics["min_ess_bulk"] / seconds
    return {"seconds": seconds, "effective draws a second": rate, **diagnostics}


def ours(family: str, data: Path) -> Figures:
    true, uniforms = design(family)
    began = time.perf_counter()
    return _figures(true.spec.fit(uniforms, progress=False).diagnostics, began)


def plain_model(scores: jax.Array, basis: jax.Array, group: np.ndarray, family: str) -> None:
    """Equation (10) as it is written. Only the quantiles, which JAX lacks, are the package's."""
    (days, assets), groups = scores.shape, (group.max() + 1,)
    level = numpyro.sample("level", dist.Uniform(-5, 5).expand([assets]))
    alpha = numpyro.sample("alpha", dist.Uniform(-0.5, 0.5).expand(groups))[group]
    beta = numpyro.sample("beta", dist.Uniform(0, 1).expand(groups))[group]
    z, x = numpyro.sample("z", dist.Normal().expand([days])), scores
    if family != "gaussian":
        skewed = family == "skew-t"
        nu = 2 + 2 * skewed + numpyro.sample("excess", dist.Gamma(2, 0.4).expand(groups))
        skew = numpyro.sample("skew", dist.Normal().expand(groups)) if skewed else None
        zeta = numpyro.sample("zeta", dist.InverseGamma(nu / 2, nu / 2).expand((days, *groups)))
        series = chebyshev.coefficients(jnp.stack(jax.vmap(mixture.margin_at_nodes)(nu, skew)))
        x, margins = jnp.einsum("sik,itk->sti", series[:, group], basis)
        x = (x if skew is None else x - (skew * zeta)[:, group]) / jnp.sqrt(zeta)[:, group]
        numpyro.factor("margins", -(margins + jnp.log(zeta)[:, group] / 2).sum())

    def step(f: jax.Array, day: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        (x, z), rho = day, jnp.tanh(f / 2)
        score = (x * z + rho - rho * (x**2 + z**2 - 2 * rho * x * z) / (1 - rho**2)) / 2
        return (1 - beta) * level + alpha * score + beta * f, rho

    rho = jax.lax.scan(step, level, (x, z))[1]
    given = dist.Normal(rho * z[:, None], jnp.sqrt(1 - rho**2), validate_args=False)
    numpyro.factor("loglik", given.log_prob(x).sum())


def plain(family: str, data: Path) -> Figures:
    true, uniforms = design(family)
    scores, params = ndtri(uniforms.to_numpy()), {k: v.to_numpy() for k, v in true.params.items()}
    group = true.params["alpha"].index.get_indexer(true.groups)
    start = {
        **params,
        "level": 2 * np.arctanh(params["loading"]),
        "excess": params.get("nu", 0) - (4 if family == "skew-t" else 2),
        "z": scores.mean(axis=1) / params["loading"].mean(),
        "zeta": np.ones((len(scores), group.max() + 1)),
    }
    began = time.perf_counter()
    model = partial(plain_model, group=group, family=family)
    kernel = NUTS(model, init_strategy=init_to_value(values=start), max_tree_depth=PLAIN_DEPTH)
    mcmc = MCMC(
        kernel,
        num_warmup=PLAIN_WARMUP,
        num_samples=PLAIN_DRAWS,
        progress_bar=False,
        jit_model_args=True,
    )
    mcmc.run(jax.random.key(0), jnp.asarray(scores), jnp.asarray(chebyshev.basis(scores.T)))
    draws = {k: v for k, v in mcmc.get_samples(True).items() if k not in ("z", "zeta")}
    posterior = xr.Dataset(
        {k: (("chain", "draw", f"{k}_index"), np.asarray(v)) for k, v in draws.items()}
    )
    return _figures(judge(posterior, int(mcmc.get_extra_fields()["diverging"].sum()))[0], began)


CASES = [
    case
    for family in LatentFactorCopula.FAMILIES
    for case in (
        Case(f"latent {family}", partial(ours, family), 15 if family == "skew-t" else None),
        Case(f"latent {family}, plain NumPyro, one chain", partial(plain, family)),
    )
]
