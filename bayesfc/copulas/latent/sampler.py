"""Chains on the joint posterior of the parameters and the latents, which tune themselves."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesfc.copulas.days import Days
from bayesfc.copulas.latent.joint import Joint
from bayesfc.copulas.latent.nuts import Site, transition
from bayesfc.copulas.latent.start import rough_target, whitened
from bayesfc.copulas.latent.target import Target
from bayesfc.copulas.particles import PARTICLES
from bayesfc.inference.diagnostics import judge
from bayesfc.inference.posterior import SAMPLE_DIMS
from bayesfc.inference.problem import Problem, Settings
from bayesfc.parallel import thread_map
from bayesfc.progress import progress_bar

CHAINS, WARMUP, DRAWS = 4, 150, 400
# Unless the user set the draws, chains that have not mixed grow by this much, so many times.
MORE_DRAWS, MOST_EXTENSIONS = 200, 10
TARGET_ACCEPT = 0.8
# A trajectory stops doubling at this length, or this depth. Among thousands of like coordinates, a
# U-turn would come only at π, when the parameters, which move _PACE times as fast, are long past it.
_LENGTH, MAX_DEPTH, _PACE = 1.8, 8, 1.4
# Shares of the warm-up. The parameters' units are revised after each window but the first and last.
_WINDOWS = (0.15, 0.25, 0.45, 0.15)


class Sample(NamedTuple):
    """ArviZ's groups, the verdict on them, and f for the day after the last, [draws, assets]."""

    groups: dict[str, xr.Dataset]
    diagnostics: dict[str, Any]
    problems: tuple[str, ...]
    logits: np.ndarray


@dataclass
class _Chain:
    """rows: the draws since the last tuning. latents: those of one draw in the stride."""

    position: np.ndarray
    random: np.random.Generator
    step_size: float
    rows: list[dict[str, Any]] = field(default_factory=list)
    latents: list[dict[str, Any]] = field(default_factory=list)


def _stacked(chains: list[list[dict[str, Any]]]) -> dict[str, np.ndarray]:
    return {k: np.array([[row[k] for row in rows] for rows in chains]) for k in chains[0][0]}


class _Run:
    """All the chains, in one set of units and with one step size."""

    def __init__(self, target: Target, chains: list[_Chain], days: int, draws: int) -> None:
        self.target, self.chains, self.days = target, chains, days
        self.thinned = min(-(-PARTICLES // len(chains)), draws)
        self.stride = draws // self.thinned

    def advance(self, draws: int, tick: Callable[..., None], *, tuning: bool = False) -> None:
        evaluate, stopped = self.target.evaluator(), threading.Event()

        def job(chain: _Chain) -> None:
            site = evaluate(chain.position)
            for count in range(draws):
                if stopped.is_set():
                    return
                depth = int(np.clip(np.ceil(np.log2(_LENGTH / chain.step_size)), 3, MAX_DEPTH))
                site, stats = transition(evaluate, site, chain.step_size, depth, chain.random)
                if tuning:
                    miss = stats["acceptance_rate"] - TARGET_ACCEPT
                    chain.step_size *= np.exp(miss / np.sqrt(count + 2))
                self._record(chain, site, stats)
                tick()
            chain.position = site.position

        list(thread_map(job, self.chains, on_error=stopped.set))

    def _record(self, chain: _Chain, site: Site, stats: dict[str, Any]) -> None:
        params, z, u, logits, loglik = map(np.asarray, site.extra)
        if len(chain.rows) % self.stride == 0:
            chain.latents.append({"z": z[: self.days], "zeta": np.exp(-2 * u.T[: self.days])})
        own = {"head": site.position[: len(params)].copy(), "logit": logits[self.days].copy()}
        chain.rows.append({**stats, **own, "params": params, "conditional_loglik": float(loglik)})

    def retune(self, *, rescale: bool) -> None:
        """Pool the step sizes and, on request, put the parameters in units of their spread."""
        rows = _stacked([chain.rows for chain in self.chains])
        steps = rows["step_size"]
        step_size = float(np.exp(np.median(np.log(steps[:, steps.shape[1] // 2 :]).mean(axis=1))))
        old = root = np.asarray(self.target.root)
        if rescale:
            free = rows["head"].reshape(-1, len(old)) @ old.T
            weight = len(free) / (len(free) + 20)
            growth = weight * _PACE**2 * free.var(axis=0) / (old**2).sum(axis=1) + 1 - weight
            root = old * np.sqrt(growth)[:, None]
            self.target = replace(self.target, root=root)
        for chain in self.chains:
            head, tail = np.split(chain.position, [len(old)])
            chain.position = np.r_[np.linalg.solve(root, old @ head), tail]
            chain.step_size, chain.rows, chain.latents = step_size, [], []

    def result(self, problem: Problem) -> Sample:
        stats = _stacked([chain.rows for chain in self.chains])
        latents = _stacked([chain.latents for chain in self.chains])
        params, logits, _ = (stats.pop(name) for name in ("params", "logit", "head"))
        coords = {
            dim: np.arange(size) for dim, size in zip(SAMPLE_DIMS, params.shape, strict=False)
        }

        def labelled(variables: dict[str, Any]) -> xr.Dataset:
            dataset = xr.Dataset(variables)
            return dataset.assign_coords({k: v for k, v in coords.items() if k in dataset.dims})

        coords |= {dim: np.array(labels) for dim, labels in problem.coords.items()}
        named = self.target.box.split(params).items()
        posterior = labelled({k: (SAMPLE_DIMS + problem.parameters[k].dims, v) for k, v in named})
        sample_stats = labelled({k: (SAMPLE_DIMS, v) for k, v in stats.items()})
        kept = np.linspace(0, latents["z"].shape[1] - 1, self.thinned).round().astype(int)
        coords["draw"] = kept * self.stride
        dims = (
            {"z": ("date",), "zeta": ("date", "group")} if "nu" in posterior else {"z": ("date",)}
        )
        latent = labelled({k: (SAMPLE_DIMS + v, latents[k][:, kept]) for k, v in dims.items()})
        groups = {"posterior": posterior, "sample_stats": sample_stats, "latent": latent}
        verdict = judge(posterior, int(stats["diverging"].sum()))
        return Sample(groups, *verdict, logits.reshape(-1, logits.shape[-1]).astype(float))


def sample(joint: Joint, problem: Problem, days: Days, settings: Settings) -> Sample:
    """`days` must end with a day of padding, whose loadings are the state that the fit carries."""
    target = rough_target(joint, problem, days)
    count, mixed = len(target.centre), "nu" in problem.parameters
    latents = len(days.live) * (1 + mixed * joint.engine.n_groups)
    chains = []
    for random in np.random.default_rng(settings.seed).spawn(settings.chains or CHAINS):
        position = np.r_[random.standard_normal(count) / 2, random.standard_normal(latents)]
        chains.append(_Chain(position, random, len(position) ** -0.25))
    with progress_bar("Finding the posterior's scales", show=settings.progress):
        target = whitened(target, chains[0].position[count:])

    warmup, draws = WARMUP if settings.warmup is None else settings.warmup, settings.draws or DRAWS
    run = _Run(target, chains, days.count, draws)
    windows = np.diff(np.round(warmup * np.cumsum((0, *_WINDOWS))).astype(int))
    with progress_bar("Sampling", len(chains) * (warmup + draws), show=settings.progress) as tick:
        for window, length in enumerate(windows):
            if length:
                run.advance(length, tick, tuning=True)
                run.retune(rescale=0 < window < len(windows) - 1)
        run.advance(draws, tick)
    result = run.result(problem)
    for _ in range(0 if settings.draws else MOST_EXTENSIONS):
        if not result.problems:
            break
        with progress_bar("Sampling on", len(chains) * MORE_DRAWS, show=settings.progress) as tick:
            run.advance(MORE_DRAWS, tick)
        result = run.result(problem)
    return result
