"""The joint posterior of the parameters and the latents, sampled until it can be trusted."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesfc.copulas.days import Days
from bayesfc.copulas.latent.chains import Chain, LatentChains
from bayesfc.copulas.latent.joint import Joint
from bayesfc.copulas.latent.jumps import find_jumps
from bayesfc.copulas.latent.start import rough_target, whitened
from bayesfc.copulas.particles import PARTICLES
from bayesfc.inference.diagnostics import MIN_ESS, judge
from bayesfc.inference.posterior import SAMPLE_DIMS
from bayesfc.inference.problem import Problem, Settings
from bayesfc.progress import progress_bar

CHAINS, WARMUP = 4, 120
# Unless the user set the draws, each chain grows by batches until all have mixed, within these.
BATCH, FEWEST_DRAWS, MOST_DRAWS = 100, 300, 3000
# Shares of the warm-up: to arrive, twice to learn the parameters' spread, and to fit the step.
_WINDOWS = (0.15, 0.25, 0.45, 0.15)


class LatentDraws(NamedTuple):
    """ArviZ's groups, the verdict on them, and f for the day after the last, [draws, assets]."""

    groups: dict[str, xr.Dataset]
    diagnostics: dict[str, Any]
    problems: tuple[str, ...]
    logits: np.ndarray


def sample(joint: Joint, problem: Problem, days: Days, settings: Settings) -> LatentDraws:
    """`days` must end with a day of padding, whose loadings are the state that the fit carries."""
    target = rough_target(joint, problem, days)
    count, mixed = len(target.centre), "nu" in problem.parameters
    latents = len(days.live) * (1 + mixed * joint.engine.n_groups)
    starts = []
    for random in np.random.default_rng(settings.seed).spawn(settings.chains or CHAINS):
        position = np.r_[random.standard_normal(count) / 2, random.standard_normal(latents)]
        starts.append(Chain(position, random, len(position) ** -0.25))
    with progress_bar("Finding the posterior's scales", show=settings.progress):
        target = whitened(target, starts[0].position[count:])
        jumps = find_jumps(target, starts[0].position[count:])

    warmup = WARMUP if settings.warmup is None else settings.warmup
    draws = settings.draws or FEWEST_DRAWS
    chains = LatentChains(target, jumps, starts, days.count, draws // _thinned(len(starts), draws))
    with progress_bar("Warming up", len(starts) * warmup, show=settings.progress) as tick:
        _warm_up(chains, warmup, tick)
    if settings.draws:
        with progress_bar("Sampling", len(starts) * draws, show=settings.progress) as tick:
            chains.advance(draws, tick)
        return _collect(chains, problem)
    return _until_mixed(chains, problem, show=settings.progress)


def _thinned(chains: int, draws: int) -> int:
    """The draws of each chain whose latents are kept."""
    return min(-(-PARTICLES // chains), draws)


def _warm_up(chains: LatentChains, warmup: int, tick: Callable[..., None]) -> None:
    lengths = np.diff(np.round(warmup * np.cumsum((0, *_WINDOWS))).astype(int))
    for window in np.flatnonzero(lengths):
        chains.advance(lengths[window], tick, tuning=True)
        if window == 2:
            chains.lengthen_if_sticky()
            chains.slow_if_diverging()
        if window in (1, 2):
            chains.rescale()
        chains.pool_steps()


def _until_mixed(chains: LatentChains, problem: Problem, *, show: bool) -> LatentDraws:
    """After a divergence the chains are tuned to a smaller step, and their draws start afresh."""
    while True:
        title = f"Sampling draws {chains.draws + 1} to {chains.draws + BATCH}"
        with progress_bar(title, len(chains.chains) * BATCH, show=show) as tick:
            chains.advance(BATCH, tick)
            chains.lengthen_if_sticky()
            if chains.slow_if_diverging():
                chains.rescale()
                chains.pool_steps()
                chains.advance(BATCH // 5, lambda: None, tuning=True)
                chains.pool_steps()
        if chains.draws < FEWEST_DRAWS:
            continue
        result = _collect(chains, problem)
        mixed = len(result.problems) == (result.diagnostics["divergences"] > 0)
        reach = result.diagnostics["min_ess_bulk"] * MOST_DRAWS / chains.draws
        hopeless = chains.draws >= 2 * FEWEST_DRAWS and reach < MIN_ESS / 4
        if mixed or hopeless or chains.draws >= MOST_DRAWS:
            return result


def _collect(chains: LatentChains, problem: Problem) -> LatentDraws:
    stats, latents = chains.stacked(), chains.stacked("latents")
    params, logits, _ = (stats.pop(name) for name in ("params", "logit", "head"))
    coords = {"chain": np.arange(len(params)), "draw": np.arange(chains.draws), **problem.coords}

    def labelled(arrays: dict[str, np.ndarray], dims: dict[str, tuple[str, ...]]) -> xr.Dataset:
        dataset = xr.Dataset({k: (SAMPLE_DIMS + dims.get(k, ()), v) for k, v in arrays.items()})
        return dataset.assign_coords({k: v for k, v in coords.items() if k in dataset.dims})

    dims = {name: parameter.dims for name, parameter in problem.parameters.items()}
    posterior = labelled(chains.target.box.split(params), dims)
    groups = {"posterior": posterior, "sample_stats": labelled(stats, {})}
    stored = latents["z"].shape[1]
    kept = np.linspace(0, stored - 1, _thinned(len(params), stored)).round().astype(int)
    coords["draw"] = kept * chains.stride
    groups["latent"] = labelled(
        {name: latents[name][:, kept] for name in ("z", "zeta")[: 1 + ("nu" in posterior)]},
        {"z": ("date",), "zeta": ("date", "group")},
    )
    verdict = judge(posterior, int(stats["diverging"].sum()))
    return LatentDraws(groups, *verdict, logits.reshape(-1, logits.shape[-1]).astype(float))
