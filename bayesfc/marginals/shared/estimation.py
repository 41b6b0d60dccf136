"""Estimate shared volatility: the panel's parameters first, then each asset's, shrunk to those."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from bayesfc.inference.bhhh import Maximum, maximise, outlook
from bayesfc.inference.bootstrap import prior_noise
from bayesfc.marginals.likelihood import MarginalSample
from bayesfc.marginals.parameters import Form
from bayesfc.marginals.shared.likelihood import (
    PanelPath,
    log_likelihoods,
    pooled_parameters,
    prior_variants,
    terms_and_scores,
    to_coefficients,
)
from bayesfc.marginals.shared.recursion import SHOCK_BOUND
from bayesfc.parallel import thread_map

# The panel's parameters rest on at most this many assets, and the rest go in blocks of that size.
BLOCK = 64
# Assets stray from the panel as a t with these degrees of freedom, so that an odd one can go far.
SPREAD_NU = 4.0
# A search stops when the predicted gain in log-likelihood is below this, for each asset.
TOLERANCE = 0.003
POWER_STEPS = 30


class SharedEstimate(NamedTuple):
    coefficients: dict[str, np.ndarray]  # [1 + draws, assets]
    loglik: np.ndarray  # [assets], in standard units
    converged: np.ndarray  # [assets]


def fit_shared(form: Form, sample: MarginalSample, day_weights: np.ndarray) -> SharedEstimate:
    """The posterior mode, and a draw for each row of `day_weights` [draws, days]."""
    panel = _Panel.build(form, sample)
    centre, converged = panel.fit_centre()
    path = panel.path(centre)
    points, each_converged = panel.fit_assets(centre, path)
    rows = [points, *(panel.draws(centre, points, path, day_weights) if len(day_weights) else ())]
    found = [_coefficients(form, row, panel.direction) for row in rows]
    coefficients = {name: np.array([row[name] for row in found]) for name in found[0]}
    # The mean is shrunk, but no better known for that.
    moves = (sample.moves * sample.counted)[:, : day_weights.shape[1]]
    coefficients["const"][1:] = (day_weights - 1) @ moves.T / np.maximum(sample.counted.sum(1), 1)
    return SharedEstimate(coefficients, panel.loglik(points), converged & each_converged)


_coefficients = jax.jit(to_coefficients, static_argnums=0)


def market_direction(sample: MarginalSample) -> np.ndarray:
    """[assets]: loadings on the first principal component, of mean size 1 and mostly positive."""
    moves = np.clip(sample.moves * sample.counted, -SHOCK_BOUND, SHOCK_BOUND)
    # Each day is brought near to one size, so that no crisis sets the loadings alone.
    moves /= np.sqrt(((moves**2).sum(0) + 1) / (sample.counted.sum(0) + 1))
    direction = moves @ moves[np.argmax(sample.counted.sum(1))] + 1
    for _ in range(POWER_STEPS):
        market = direction @ moves
        direction = moves @ market / (sample.counted @ market**2 + 1e-12)
        direction /= np.abs(direction).mean() or 1.0
    return direction if direction.sum() >= 0 else -direction


@dataclass(frozen=True)
class _Panel:
    """`low` to `spread` are `Pooled`'s, by parameter. `chosen` are the assets of the first step."""

    form: Form
    sample: MarginalSample
    direction: np.ndarray
    chosen: np.ndarray
    low: np.ndarray
    high: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    spread: np.ndarray

    @classmethod
    def build(cls, form: Form, sample: MarginalSample) -> "_Panel":
        # Evenly spaced in the total of their days, so that long histories are the likelier.
        totals, count = np.cumsum(sample.counted.sum(1) + 1), len(sample.moves)
        marks = (np.arange(BLOCK) + 0.5) * totals[-1] / BLOCK
        chosen = np.arange(count) if count <= BLOCK else np.searchsorted(totals, marks)
        table = np.array(list(pooled_parameters(form).values())).T
        return cls(form, sample, market_direction(sample), chosen, *table)

    def _block(self, assets: np.ndarray, points: np.ndarray, path: PanelPath | None) -> tuple:
        path = path or PanelPath.not_given(self.sample)
        data = (self.direction[assets], self.sample.take(assets), path)
        return jax.tree.map(np.asarray, terms_and_scores(self.form, points, *data))

    def _pooled(self, centre: np.ndarray) -> tuple:
        return self._block(self.chosen, np.tile(centre, (len(self.chosen), 1)), None)

    @property
    def _precision(self) -> np.ndarray:
        """Of the panel's prior, which is counted as often as n assets repeat their evidence.

        That is n times for the parts that they share, and √n times for their own parameters.
        """
        repeats = len(self.chosen) ** np.where(self.spread > 0, 0.5, 1.0)
        return repeats / np.where(self.sd > 0, self.sd, 1e-6) ** 2

    def _information(self, scores: np.ndarray) -> np.ndarray:
        return (scores @ scores.swapaxes(1, 2)).sum(0) + np.diag(self._precision)

    def fit_centre(self) -> tuple[np.ndarray, bool]:
        """The parameters that suit all assets best, under the prior that suits them best."""
        priors = np.array([self.mean * kept for kept in prior_variants(self.form)])

        def evaluate(priors: np.ndarray, _: np.ndarray, points: np.ndarray) -> tuple:
            values, scores, _ = self._pooled(points[0])
            pull = self._precision * (points - priors)
            value = values.sum() - (pull * (points - priors)).sum(1) / 2
            information = np.repeat(self._information(scores)[None], len(priors), axis=0)
            return value, scores.sum(0).sum(1) - pull, information

        def climb(prior: np.ndarray, start: np.ndarray) -> Maximum:
            tolerance = TOLERANCE * len(self.chosen)
            return maximise(partial(evaluate, prior[None]), start, low, high, tolerance)

        low, high = (np.where(self.sd > 0, end, self.mean)[None] for end in (self.low, self.high))
        best = first = climb(priors[0], priors[:1])
        here = np.repeat(first.points, len(priors), axis=0)
        foreseen = outlook(partial(evaluate, priors), here, low, high)
        for prior, value in zip(priors[1:], foreseen[1:], strict=True):
            if value > best.values[0] - len(self.chosen):
                best = max(best, climb(prior, first.points), key=lambda found: found.values[0])
        return best.points[0], bool(best.converged[0])

    def path(self, centre: np.ndarray) -> PanelPath:
        return PanelPath(np.True_, self._pooled(centre)[2])

    def _by_asset(
        self, assets: np.ndarray, points: np.ndarray, path: PanelPath, weights: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Log-likelihoods, sums of scores under each row of `weights`, and outer products."""

        def job(rows: np.ndarray) -> tuple[np.ndarray, ...]:
            values, scores, _ = self._block(assets[rows], points[rows], path)
            own = np.stack([scores[:, k].T for k in np.flatnonzero(self.spread > 0)], axis=1)
            return values, own[..., : weights.shape[1]] @ weights.T, own @ own.swapaxes(1, 2)

        size = len(self.chosen)
        blocks = np.resize(np.arange(len(assets)), (-(-len(assets) // size), size))
        parts = zip(*thread_map(job, blocks), strict=True)
        return tuple(np.concatenate(part)[: len(assets)] for part in parts)

    def _shrinkage(self, gaps: np.ndarray) -> np.ndarray:
        """The t prior's slope at these distances from the panel's values, over the distance."""
        return (SPREAD_NU + 1) / (SPREAD_NU * self.spread[self.spread > 0] ** 2 + gaps**2)

    def fit_assets(self, centre: np.ndarray, path: PanelPath) -> tuple[np.ndarray, np.ndarray]:
        """[assets, parameters], and which converged."""
        own, count = self.spread > 0, len(self.direction)
        every_day = np.ones((1, self.sample.moves.shape[1]))

        def whole(free: np.ndarray) -> np.ndarray:
            points = np.tile(centre, (len(free), 1))
            points[:, own] = free
            return points

        def evaluate(assets: np.ndarray, free: np.ndarray) -> tuple:
            values, sums, outer = self._by_asset(assets, whole(free), path, every_day)
            gaps = free - centre[own]
            shrinkage = self._shrinkage(gaps)
            values = values + (SPREAD_NU + 1) / 2 * np.log(shrinkage).sum(1)
            return values, sums[..., 0] - shrinkage * gaps, outer + _diagonal(shrinkage)

        starts, low, high = (np.tile(x[own], (count, 1)) for x in (centre, self.low, self.high))
        best = maximise(evaluate, starts, low, high, 10 * TOLERANCE)
        return whole(best.points), best.converged

    def loglik(self, points: np.ndarray) -> np.ndarray:
        """[assets], with the panel's parts moved by all assets."""
        return np.asarray(log_likelihoods(self.form, points, self.direction, self.sample))

    def draws(
        self, centre: np.ndarray, points: np.ndarray, path: PanelPath, day_weights: np.ndarray
    ) -> np.ndarray:
        """[draws, assets, parameters]: a Newton step under each draw's weights and random prior."""
        own, everyone = self.spread > 0, np.arange(len(points))
        random, excess = prior_noise(day_weights), day_weights - 1
        scores = self._pooled(centre)[1]
        slopes = excess @ scores.sum(2)[: excess.shape[1]]
        slopes += self._precision * self.sd * random.standard_normal(slopes.shape)
        steps = np.linalg.solve(self._information(scores), slopes.T).T

        _, slopes, outer = self._by_asset(everyone, points, path, excess)
        shrinkage = self._shrinkage((points - centre)[:, own])
        slopes += np.sqrt(shrinkage)[..., None] * random.standard_normal(slopes.shape)
        own_steps = np.linalg.solve(outer + _diagonal(shrinkage), slopes).transpose(2, 0, 1)
        drawn = points + steps[:, None]
        # What the assets' own steps have in common, the panel's step has counted.
        drawn[..., own] += own_steps - own_steps.mean(axis=1, keepdims=True)
        return np.clip(drawn, self.low, self.high)


def _diagonal(values: np.ndarray) -> np.ndarray:
    return values[..., None] * np.eye(values.shape[-1])
