"""One model's posterior for some assets: start at the estimates, and retry those that mix badly."""

import threading
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from bayesfc.inference.diagnostics import MAX_RHAT, MIN_ESS, mixing
from bayesfc.inference.problem import Settings
from bayesfc.marginals.chains import ChainLengths, Lanes, Run
from bayesfc.marginals.coordinates import constrain, unconstrain
from bayesfc.marginals.estimation import BLOCK, evaluate_blocks
from bayesfc.marginals.likelihood import MarginalSample, daily_loglik
from bayesfc.marginals.parameters import Form, unknowns
from bayesfc.marginals.priors import Priors
from bayesfc.parallel import thread_map
from bayesfc.progress import progress_bar

CHAINS, WARMUP, DRAWS = 4, 100, 500
# Each attempt's thinning and target acceptance. Only the assets that failed go on to the next.
ATTEMPTS = ((1, 0.88), (2, 0.96), (5, 0.99))


class Draws(NamedTuple):
    """The first four lead with [assets, chains, draws]; the last two are each asset's worst."""

    points: np.ndarray
    lp: np.ndarray
    energy: np.ndarray
    diverging: np.ndarray
    rhat: np.ndarray
    ess: np.ndarray

    @property
    def mixed(self) -> np.ndarray:
        return (self.rhat <= MAX_RHAT) & (self.ess >= MIN_ESS) & ~self.diverging.any((1, 2))


@dataclass(frozen=True)
class AssetPosteriors:
    """The posteriors of one form. An unknown that is not free has no part in the likelihood."""

    form: Form
    priors: Priors
    sample: MarginalSample
    estimates: np.ndarray  # [assets, unknowns]
    free: np.ndarray

    def points(self, assets: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """For positions [assets, ..., unknowns]."""
        points, _ = constrain(self.form, positions, self.priors.low, self.priors.high)
        rows = assets.reshape(-1, *[1] * (positions.ndim - 2))
        return np.where(self.free[rows], points, self.estimates[rows])


def potential(
    form: Form, positions: Array, data: tuple[Priors, MarginalSample, Array, Array]
) -> Array:
    priors, sample, estimates, free = data
    points, log_jacobian = constrain(form, positions, priors.low, priors.high)
    values = dict(zip(unknowns(form), jnp.where(free, points, estimates).T, strict=True))
    return -(daily_loglik(form, values, sample).sum(0) + priors.log_density(points) + log_jacobian)


def sample_assets(target: AssetPosteriors, assets: np.ndarray, settings: Settings) -> Draws:
    """Draws for these rows of the target. If the user set their number, there is one attempt."""
    warmup = WARMUP if settings.warmup is None else settings.warmup
    starts, covariance = _near_estimates(target, assets, settings)
    pending, result = np.arange(len(assets)), None
    for attempt in ATTEMPTS:
        plan = ChainLengths(warmup, settings.draws or DRAWS, *attempt)
        run = _run_blocks(target, assets[pending], starts, covariance, plan, settings)
        draws = _judged(target, assets[pending], run)
        result = result or Draws(*map(np.copy, draws))
        for whole, part in zip(result, draws, strict=True):
            whole[pending] = part
        again = ~draws.mixed
        if settings.draws or not again.any():
            break
        pending, starts = pending[again], run.positions[again, :, -1]
        covariance = (run.covariance + _covariance(run.positions))[again] / 2
    return result or draws


def _near_estimates(
    target: AssetPosteriors, assets: np.ndarray, settings: Settings
) -> tuple[np.ndarray, np.ndarray]:
    """A start for each chain, drawn from a normal approximation, and its covariance."""
    priors, nudge = target.priors, 1e-6
    centre = unconstrain(target.form, target.estimates[assets], priors.low, priors.high)
    identity, points = np.eye(centre.shape[1]), target.points(assets, centre)
    slopes = (target.points(assets, centre[:, None] + nudge * identity) - points[:, None]) / nudge
    information = evaluate_blocks(target.form, target.sample, assets, points)[2]
    # The identity stands in for the prior, where the data say little.
    covariance = np.linalg.inv(slopes @ np.nan_to_num(information) @ slopes.mT + identity)
    shape = (len(assets), settings.chains or CHAINS, len(identity))
    noise = np.random.default_rng(settings.seed).standard_normal(shape)
    return centre[:, None] + noise @ np.linalg.cholesky(covariance).mT, covariance


def _run_blocks(
    target: AssetPosteriors,
    assets: np.ndarray,
    starts: np.ndarray,
    covariance: np.ndarray,
    plan: ChainLengths,
    settings: Settings,
) -> Run:
    chains, stopped = starts.shape[1], threading.Event()
    size = max(BLOCK // chains, 1)
    blocks = np.resize(np.arange(len(assets)), (-(-len(assets) // size), size))
    total = len(blocks) * (plan.warmup + plan.draws * plan.thinning)

    def begin(block: np.ndarray) -> Lanes:
        rows = np.repeat(assets[block], chains)
        data = (target.priors, target.sample.take(rows), target.estimates[rows], target.free[rows])
        rng = np.random.default_rng([settings.seed, plan.thinning, rows[0]])
        return Lanes(potential, target.form, data, starts[block], covariance[block], rng)

    with progress_bar("Sampling the marginals", total, show=settings.progress) as advance:

        def tick() -> None:
            if stopped.is_set():
                raise CancelledError
            advance()

        # Blocks begin in this thread, so that only it ever traces the priors.
        jobs = map(begin, blocks)
        runs = list(thread_map(lambda lanes: lanes.run(plan, tick), jobs, on_error=stopped.set))
    return Run(*(np.concatenate(parts)[: len(assets)] for parts in zip(*runs, strict=True)))


def _judged(target: AssetPosteriors, assets: np.ndarray, run: Run) -> Draws:
    points, free = target.points(assets, run.positions), target.free[assets]
    # ArviZ warns of constants, so the fixed unknowns show it their idle positions.
    values = np.where(free[:, None, None], points, run.positions).transpose(1, 2, 0, 3)
    posterior = xr.Dataset({"x": (("chain", "draw", "asset", "unknown"), values)})
    rhat, ess = (figure["x"].to_numpy() for figure in mixing(posterior))
    worst_rhat = np.where(free, np.nan_to_num(rhat, nan=np.inf), 0.0).max(1)
    worst_ess = np.where(free, np.nan_to_num(ess), np.inf).min(1)
    return Draws(points, -run.potential, run.energy, run.diverging, worst_rhat, worst_ess)


def _covariance(positions: np.ndarray) -> np.ndarray:
    return np.array([np.cov(draws.reshape(-1, draws.shape[-1]).T) for draws in positions])
