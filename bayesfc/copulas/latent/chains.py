"""Running chains that share their units, their step size and their tuning."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayesfc.copulas.latent.coordinates import LatentPosterior
from bayesfc.copulas.latent.jumps import Jump
from bayesfc.copulas.latent.nuts import Site, transition
from bayesfc.parallel import thread_map

# After divergences the chains go on to the next, with a smaller step.
TARGET_ACCEPTS = (0.8, 0.95, 0.99)
# Among thousands of like coordinates a U-turn comes only at a length of π, when the parameters,
# which move _PACE times as fast, are long past theirs. So trajectories stop doubling at the short
# length, unless some parameter's draws are correlated by more than _STICKY from one to the next.
_SHORT, _LONG, _PACE, _STICKY = 1.8, 6.0, 1.4, 0.75
_DEPTHS = (3, 8)
# The earlier units count for this many draws.
_PRIOR_DRAWS = 20

Row = dict[str, Any]


@dataclass
class Chain:
    """rows: the draws since the last tuning. latents: those of one draw in the stride."""

    position: np.ndarray
    random: np.random.Generator
    step_size: float
    rows: list[Row] = field(default_factory=list)
    latents: list[Row] = field(default_factory=list)


@dataclass
class LatentChains:
    """days: the real ones. stride: keep the latents of one draw in so many."""

    target: LatentPosterior
    jumps: list[Jump]
    chains: list[Chain]
    days: int
    stride: int
    caution: int = 0  # a position in TARGET_ACCEPTS
    length: float = _SHORT

    def stacked(self, part: str = "rows") -> dict[str, np.ndarray]:
        """The `rows` or `latents`, as arrays [chain, draw, ...]."""
        lists = [getattr(chain, part) for chain in self.chains]
        return {k: np.array([[row[k] for row in rows] for rows in lists]) for k in lists[0][0]}

    @property
    def draws(self) -> int:
        return len(self.chains[0].rows)

    def advance(self, draws: int, tick: Callable[..., None], *, tuning: bool = False) -> None:
        """Add draws to every chain. While `tuning`, each also moves its own step size."""
        evaluate, stopped = self.target.evaluator(), threading.Event()

        def job(chain: Chain) -> None:
            site, accept = evaluate(chain.position), TARGET_ACCEPTS[self.caution]
            for count in range(draws):
                if stopped.is_set():
                    return
                for jump in self.jumps:
                    site = jump.attempt(evaluate, site, self.target.root, chain.random)
                depth = int(np.clip(np.ceil(np.log2(self.length / chain.step_size)), *_DEPTHS))
                site, stats = transition(evaluate, site, chain.step_size, depth, chain.random)
                if tuning:
                    miss = max((stats["acceptance_rate"] - accept) / (1 - accept), -4.0)
                    chain.step_size *= np.exp(0.2 * miss / np.sqrt(count + 2))
                self._record(chain, site, stats)
                tick()
            chain.position = site.position

        list(thread_map(job, self.chains, on_error=stopped.set))

    def _record(self, chain: Chain, site: Site, stats: Row) -> None:
        params, z, u, logits, loglik, _ = map(np.asarray, site.extra)
        if len(chain.rows) % self.stride == 0:
            chain.latents.append({"z": z[: self.days], "zeta": np.exp(-2 * u.T[: self.days])})
        own = {"head": site.position[: len(params)].copy(), "logit": logits[self.days].copy()}
        chain.rows.append({**stats, **own, "params": params, "conditional_loglik": float(loglik)})

    def pool_steps(self) -> None:
        """Give all chains the median of their recent step sizes, and forget the draws."""
        steps = np.log(self.stacked()["step_size"][:, self.draws // 2 :])
        for chain in self.chains:
            chain.step_size = float(np.exp(np.median(steps.mean(axis=1))))
            chain.rows, chain.latents = [], []

    def _free(self) -> np.ndarray:
        """The draws, all moved to the home modes: NUTS need only get about within one."""
        free = self.stacked()["head"] @ np.asarray(self.target.root).T
        for jump in self.jumps:
            for draw in filter(jump.is_away, free.reshape(-1, free.shape[-1])):
                draw[:] = jump.across(draw)[0]
        return free

    def rescale(self) -> None:
        """Put each parameter in units of its draws' spread, keeping their correlations."""
        old, free = np.asarray(self.target.root), self._free()
        weight = 1 - _PRIOR_DRAWS / (len(self.chains) * self.draws + _PRIOR_DRAWS)
        growth = weight * _PACE**2 * free.var(axis=(0, 1)) / (old**2).sum(axis=1) + 1 - weight
        root = old * np.sqrt(growth)[:, None]
        for chain in self.chains:
            head, tail = np.split(chain.position, [len(old)])
            chain.position = np.r_[np.linalg.solve(root, old @ head), tail]
        self.target = replace(self.target, root=root)

    def lengthen_if_sticky(self) -> None:
        free = self._free()
        moves = (np.diff(free, axis=1) ** 2).sum(axis=(0, 1)) / (len(free) * max(self.draws - 1, 1))
        if np.any(moves < 2 * (1 - _STICKY) * free.var(axis=(0, 1))):
            self.length = _LONG

    def slow_if_diverging(self) -> bool:
        """Aim at the next acceptance rate if any draw diverged and there is one. True if so."""
        rows = [row for chain in self.chains for row in chain.rows]
        if self.caution == len(TARGET_ACCEPTS) - 1 or not any(row["diverging"] for row in rows):
            return False
        self.caution += 1
        for row in rows:  # the share rejected falls with the square of the step
            row["step_size"] /= 2
        return True
