"""One model's posterior for some assets: start at the estimates, and retry those that mix badly."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from bayesfc.inference.diagnostics import MAX_RHAT, MIN_ESS, mixing
from bayesfc.inference.nuts import RobbinsMonro, Row, Sampler, Tick, Tuning
from bayesfc.inference.problem import Settings
from bayesfc.marginals.coordinates import constrain, unconstrain
from bayesfc.marginals.estimation import BLOCK, evaluate_blocks
from bayesfc.marginals.likelihood import MarginalSample, daily_loglik
from bayesfc.marginals.nuts import Lanes, move_lanes
from bayesfc.marginals.parameters import Form, unknowns
from bayesfc.marginals.priors import Priors

CHAINS, WARMUP, DRAWS = 4, 100, 500
# By attempt. Only the assets that failed go on to the next.
TARGET_ACCEPTS, THINNINGS = (0.88, 0.96, 0.99), (1, 2, 5)
STEP_RULE, FIRST_STEP = RobbinsMonro(gain=0.3, decay=0.6, largest_cut=0.7), 0.3
# The warm-up's stages. Between them the metric is learnt anew, and the old one counts for
# METRIC_MEMORY draws.
STAGES, METRIC_MEMORY = 3, 30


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
    """Draws for these rows of the target."""
    return AssetSampler(target, assets, settings).run()


class AssetSampler(Sampler[Lanes, Draws]):
    """Blocks of assets, each in one thread. A new attempt thins, and has only those that failed."""

    TITLE = "Sampling the marginals"

    def __init__(self, target: AssetPosteriors, assets: np.ndarray, settings: Settings) -> None:
        super().__init__(Tuning(WARMUP, TARGET_ACCEPTS, STEP_RULE, DRAWS, DRAWS, DRAWS), settings)
        self.target, self.assets = target, assets
        self.pending = np.arange(len(assets))  # positions in `assets`
        self._begin(*_near_estimates(target, assets, settings))

    def _begin(self, starts: np.ndarray, covariance: np.ndarray) -> None:
        """Put the pending assets into blocks of one size; the last is filled up with repeats."""
        count, size = len(self.pending), max(BLOCK // starts.shape[1], 1)
        self.chains = []
        for block in np.resize(np.arange(count), (-(-count // size), size)):
            assets, at = self.assets[self.pending[block]], starts[block]
            random = np.random.default_rng([self.settings.seed, THINNINGS[self.attempt], assets[0]])
            # A step of length zero from a huge potential energy is accepted, and so evaluates the
            # true energy and its gradient without compiling another program.
            state = (at, np.full(at.shape[:2], 1e9), np.zeros_like(at))
            lanes = Lanes(assets, state, covariance[block], random, step_size=np.zeros(size))
            move_lanes(lanes, potential, self.target.form, self._data(lanes), depth=1)
            lanes.step_size += FIRST_STEP
            self.chains.append(lanes)

    def _data(self, lanes: Lanes) -> Any:
        target, rows = self.target, np.repeat(lanes.assets, lanes.state[0].shape[1])
        data = (target.priors, target.sample.take(rows), target.estimates[rows], target.free[rows])
        return jax.device_put(data)

    def transitions(self, chain: Lanes, *, adapting: bool) -> Iterator[Row]:
        data, thinning = self._data(chain), 1 if adapting else THINNINGS[self.attempt]
        while True:
            moves = [move_lanes(chain, potential, self.target.form, data) for _ in range(thinning)]
            acceptance, energy, diverging = zip(*moves, strict=True)
            yield {
                "position": chain.state[0],
                "lp": -chain.state[1],
                "energy": energy[-1],
                "diverging": np.any(diverging, axis=0),
                "acceptance_rate": acceptance[-1].mean(1),
                "step_size": chain.step_size,
            }

    def warm_up(self, tick: Tick) -> None:
        for stage, steps in enumerate(map(len, np.array_split(range(self.warmup), STAGES))):
            self.adapt(steps, tick)
            for lanes in self.chains if steps else ():
                tried = [*(row["step_size"] for row in lanes.rows[1:]), lanes.step_size]
                lanes.step_size = np.exp(np.log(tried[steps // 2 :]).mean(0))
                if stage < STAGES - 1:
                    visited = np.stack([row["position"] for row in lanes.rows[steps // 4 :]], 2)
                    lanes.covariance = _blended(lanes.covariance, visited)
            self.forget()

    def _by_asset(self, name: str) -> np.ndarray:
        """[pending assets, chains, draws, ...]."""
        blocks = [np.stack([row[name] for row in lanes.rows], 2) for lanes in self.chains]
        return np.concatenate(blocks)[: len(self.pending)]

    def after_batch(self) -> None:
        run = {name: self._by_asset(name) for name in ("position", "lp", "energy", "diverging")}
        draws = _judged(self.target, self.assets[self.pending], run)
        if not self.attempt:
            self.result = Draws(*map(np.copy, draws))
        for whole, part in zip(self.result, draws, strict=True):
            whole[self.pending] = part

    def troubled(self) -> bool:
        return not self.result.mixed.all()

    def retune(self, tick: Tick) -> None:
        again, positions = ~self.result.mixed[self.pending], self._by_asset("position")
        metric = np.concatenate([lanes.covariance for lanes in self.chains])[: len(again)]
        self.pending = self.pending[again]
        self._begin(positions[again, :, -1], (metric + _covariance(positions))[again] / 2)
        self.warm_up(tick)

    def collect(self) -> Draws:
        return self.result

    def finished(self, result: Draws) -> bool:
        return True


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


def _judged(target: AssetPosteriors, assets: np.ndarray, run: Row) -> Draws:
    points, free = target.points(assets, run["position"]), target.free[assets]
    # ArviZ warns of constants, so the fixed unknowns show it their idle positions.
    values = np.where(free[:, None, None], points, run["position"]).transpose(1, 2, 0, 3)
    posterior = xr.Dataset({"x": (("chain", "draw", "asset", "unknown"), values)})
    rhat, ess = (figure["x"].to_numpy() for figure in mixing(posterior))
    worst_rhat = np.where(free, np.nan_to_num(rhat, nan=np.inf), 0.0).max(1)
    worst_ess = np.where(free, np.nan_to_num(ess), np.inf).min(1)
    return Draws(points, run["lp"], run["energy"], run["diverging"], worst_rhat, worst_ess)


def _covariance(positions: np.ndarray) -> np.ndarray:
    return np.array([np.cov(draws.reshape(-1, draws.shape[-1]).T) for draws in positions])


def _blended(covariance: np.ndarray, visited: np.ndarray) -> np.ndarray:
    """Each metric, moved towards the covariance of its posterior's draws."""
    pooled = visited.reshape(len(visited), -1, visited.shape[-1])
    centred = pooled - pooled.mean(1, keepdims=True)
    total = centred.mT @ centred + METRIC_MEMORY * covariance
    return total / (pooled.shape[1] + METRIC_MEMORY)
