"""NUTS on the joint posterior of the parameters and the latents."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr
from jax import Array

from bayesfc.copulas.days import Days
from bayesfc.copulas.latent.joint import Joint
from bayesfc.copulas.latent.start import first_target
from bayesfc.copulas.latent.target import Target, energy_and_gradient, potential, reveal
from bayesfc.copulas.particles import PARTICLES
from bayesfc.inference.diagnostics import judge
from bayesfc.inference.nuts import Chains, run_chains
from bayesfc.inference.objective import Objective
from bayesfc.inference.posterior import SAMPLE_DIMS
from bayesfc.inference.problem import Settings
from bayesfc.progress import progress_bar

CHAINS, WARMUP, DRAWS = 4, 160, 400
# Unless the user set the draws, chains that have not mixed grow by this much, so many times.
MORE_DRAWS, MOST_EXTENSIONS = 200, 10
TARGET_ACCEPTS = (0.8, 0.95, 0.99)
MAX_DEPTH = 6


class Sample(NamedTuple):
    """ArviZ's groups, the verdict on them, and f for the day after the last, [draws, assets]."""

    groups: dict[str, xr.Dataset]
    diagnostics: dict[str, Any]
    problems: tuple[str, ...]
    logits: np.ndarray


class _Recorder:
    """Keeps each draw in the model's own terms, and the latents of one draw in `stride`."""

    def __init__(self, target: Target, days: int, chains: int, draws: int) -> None:
        self.target, self.days = target, days
        self.thinned = min(-(-PARTICLES // chains), draws)
        self.stride = draws // self.thinned
        self.rows: list[list[dict[str, np.ndarray]]] = [[] for _ in range(chains)]
        self.latents: list[list[dict[str, np.ndarray]]] = [[] for _ in range(chains)]

    def __call__(self, chain: int, draw: int, vector: Array) -> None:
        point = jax.device_get(reveal(vector, self.target))
        row = {**point.params, "logit": point.logits[self.days], "loglik": point.loglik}
        self.rows[chain].append({name: np.array(value, float) for name, value in row.items()})
        if draw % self.stride == 0:
            z, zeta = point.z[: self.days].copy(), np.exp(-2 * point.u[: self.days])
            self.latents[chain].append({"z": z, "zeta": zeta})


def _stacked(chains: list[list[dict[str, np.ndarray]]]) -> dict[str, np.ndarray]:
    return {k: np.array([[row[k] for row in rows] for rows in chains]) for k in chains[0][0]}


def _head(vector: Array, target: Target) -> Array:
    return vector[: len(target.centre)]


def _run(target: Target, starts: np.ndarray, settings: Settings, **options: Any) -> Chains:
    return run_chains(
        potential,
        target,
        starts,
        np.ones(starts.shape[1]),
        settings,
        max_depth=MAX_DEPTH,
        keep=_head,
        evaluate=lambda vector: energy_and_gradient(vector, target),
        **options,
    )


def _rescaled(target: Target, chains: Chains) -> tuple[Target, np.ndarray]:
    """The target in units of the draws' spread, and the chains' positions in those units."""
    root, count = np.asarray(target.root), len(target.centre)
    free = chains.draws.reshape(-1, count) @ root.T
    variance = (root**2).sum(axis=1)
    weight = len(free) / (len(free) + 20)
    wider = root * np.sqrt(weight * free.var(axis=0) / variance + 1 - weight)[:, None]
    positions = np.array([state.position for state in chains.states])
    positions[:, :count] = np.linalg.solve(wider, root @ positions[:, :count].T).T
    return replace(target, root=jax.device_put(wider)), positions


def sample(
    joint: Joint, objective: Objective, days: Days, loadings: np.ndarray, settings: Settings
) -> Sample:
    """`days` must end with a day of padding, whose loadings are the state that the fit carries."""
    random, count = np.random.default_rng(settings.seed), len(objective.start)
    mixed = "nu" in objective.problem.parameters
    latents = len(days.live) * (1 + mixed * joint.engine.n_groups)
    starts = random.standard_normal((settings.chains or CHAINS, count + latents))
    with progress_bar("Finding the posterior's scales", show=settings.progress):
        target = first_target(joint, objective, days, loadings, starts[0, count:])

    # Every stage tunes its step for a quarter of the warm-up, so that all share one compilation.
    quarter = (WARMUP if settings.warmup is None else settings.warmup) // 4

    def stage(draws: int) -> Settings:
        return replace(settings, seed=int(random.integers(2**32)), warmup=quarter, draws=draws)

    starts[:, :count] /= 2
    chains = _run(target, starts, stage(max(2 * quarter, 4)))
    draws = settings.draws or DRAWS
    for accept in TARGET_ACCEPTS:
        target, starts = _rescaled(target, chains)
        recorder = _Recorder(target, days.count, len(starts), draws)
        chains = _run(target, starts, stage(draws), target_accept=accept, watch=recorder)
        result = _collect(objective, recorder, chains)
        for _ in range(0 if settings.draws else MOST_EXTENSIONS):
            retry = result.diagnostics["divergences"] and accept != TARGET_ACCEPTS[-1]
            if retry or not result.problems:
                break
            chains.extend(MORE_DRAWS)
            result = _collect(objective, recorder, chains)
        if settings.draws or not result.diagnostics["divergences"]:
            break
    return result


def _collect(objective: Objective, recorder: _Recorder, chains: Chains) -> Sample:
    rows, latents = _stacked(recorder.rows), _stacked(recorder.latents)
    posterior = objective.label({k: rows[k] for k in objective.problem.parameters}, SAMPLE_DIMS)
    stats = {**chains.stats, "conditional_loglik": rows["loglik"]}
    coords = {dim: posterior[dim] for dim in SAMPLE_DIMS}
    kept = np.linspace(0, latents["z"].shape[1] - 1, recorder.thinned).round().astype(int)
    latent = xr.Dataset(
        {"z": ((*SAMPLE_DIMS, "date"), latents["z"][:, kept])},
        {**coords, "draw": kept * recorder.stride},
    )
    if "nu" in posterior:
        latent["zeta"] = ((*SAMPLE_DIMS, "date", "group"), latents["zeta"][:, kept])
        latent = latent.assign_coords(group=list(objective.problem.coords["group"]))
    groups = {
        "posterior": posterior,
        "sample_stats": xr.Dataset({k: (SAMPLE_DIMS, v) for k, v in stats.items()}, coords),
        "latent": latent,
    }
    verdict = judge(posterior, int(stats["diverging"].sum()))
    return Sample(groups, *verdict, rows["logit"].reshape(-1, rows["logit"].shape[-1]))
