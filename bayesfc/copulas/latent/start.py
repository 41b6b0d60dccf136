"""Where the chains start, and in what units they step: both found from the data."""

from dataclasses import replace

import jax
import numpy as np
from scipy.optimize import minimize

from bayesfc.copulas.days import Days
from bayesfc.copulas.latent.joint import Joint
from bayesfc.copulas.latent.target import Reference, Target, energy_and_gradient, reveal
from bayesfc.inference.objective import Objective
from bayesfc.inference.optimise import inverse_root
from bayesfc.parallel import thread_map

_EM_STEPS, _MOST_LOADING = 50, 0.97
_ROUNDS, _ITERATIONS = 2, 60
# Differences are taken over this many standard deviations, so that rounding does not matter.
_DIFFERENCE = 0.5


def static_loadings(days: Days) -> np.ndarray:
    """The Gaussian one-factor model's, by EM from the first principal component. Their sum is ≥ 0."""
    scores, present = days.scores, days.present.astype(float)
    loadings = np.random.default_rng(0).standard_normal(scores.shape[1])
    for _ in range(_EM_STEPS):
        loadings = scores.T @ (scores @ loadings)
        loadings /= np.abs(loadings).max() + 1e-300
    loadings = loadings / 2
    for _ in range(_EM_STEPS):
        weights = loadings / (1 - loadings**2)
        variance = 1 / (1 + present @ (weights * loadings))
        mean = variance * (scores @ weights)
        spread = ((mean**2 + variance) @ present) * (scores**2).sum(axis=0)
        loadings = np.clip(mean @ scores / np.sqrt(spread + 1e-300), -_MOST_LOADING, _MOST_LOADING)
    return loadings if loadings.sum() >= 0 else -loadings


def _reference(joint: Joint, logits: np.ndarray, level: np.ndarray, gain: np.ndarray) -> Reference:
    present, members = np.asarray(joint.present), np.asarray(joint.members)
    plain, loaded = present * (np.cosh(logits) + 1) / 2, present * np.sinh(logits) / 2
    daily = (plain, loaded, present @ members, plain @ members, loaded @ members)
    mean = (present * logits).sum(axis=0, dtype=float) / np.maximum(present.sum(axis=0), 1)
    return jax.device_put(Reference(*(v.astype(present.dtype) for v in daily), level, mean, gain))


def recentred(target: Target, head: np.ndarray, tail: np.ndarray) -> Target:
    """The target with its origin at `head`, and the loadings' path there as its reference."""
    point = reveal(np.r_[head, tail], target)
    logits = np.asarray(point.logits, float)
    group, engine = np.asarray(target.joint.engine.group), target.joint.engine
    alpha, beta = (
        np.broadcast_to(point.params.get(name, 0.0), engine.n_groups)[group]
        for name in ("alpha", "beta")
    )
    # The score's mean slope in f is minus its information, (1 + ρ²)/4.
    decay = 1 - beta + np.maximum(alpha, 0) * (1 + np.tanh(logits.mean(axis=0) / 2) ** 2) / 4
    gain = np.minimum((1 - beta + 1 / len(logits)) / (decay + 1e-9), 1)
    reference = _reference(target.joint, logits, logits[0], gain)
    centre = np.asarray(target.centre) + np.asarray(target.root) @ head
    return replace(target, reference=reference, centre=jax.device_put(centre))


def first_target(
    joint: Joint, objective: Objective, days: Days, loadings: np.ndarray, tail: np.ndarray
) -> Target:
    """Centred and whitened at the parameters' mode given typical innovations, `tail`.

    The joint mode would not do: with its latents shrunk to their centres, it is far from the mass.
    """
    level, count = 2 * np.arctanh(loadings), len(objective.start)
    target = Target(
        joint,
        replace(objective.posterior, data=None),
        jax.device_put(days.live[:, None]),
        _reference(joint, level, level, np.ones(len(level))),
        jax.device_put(objective.start),
        jax.device_put(np.diag(_rough_scales(objective, days))),
    )
    for _ in range(_ROUNDS):
        target = recentred(target, _climb(target, tail), tail)
        root = np.asarray(target.root)
        root = root @ inverse_root(_curvature(target, tail, count))
        target = replace(target, root=jax.device_put(root))
    return target


def _rough_scales(objective: Objective, days: Days) -> np.ndarray:
    """Posterior standard deviations to within a few times, from the cells that bear on each."""
    cells = days.present.sum()
    per_cell = {"alpha": 15.0, "beta": 50.0, "nu": 15.0, "skew": 1.5, "loading": 2.0}
    scales = []
    for name, shape in objective.posterior.shapes:
        size = int(np.prod(shape))
        scales.append(np.full(size, min(per_cell[name] * np.sqrt(size / cells), 1.0)))
    return np.concatenate(scales)


def _slope(target: Target, head: np.ndarray, tail: np.ndarray) -> tuple[float, np.ndarray]:
    energy, gradient = energy_and_gradient(np.r_[head, tail], target)
    return float(energy), np.asarray(gradient)[: len(head)]


def _climb(target: Target, tail: np.ndarray) -> np.ndarray:
    origin = np.zeros(len(target.centre))
    first = _slope(target, origin, tail)[0]

    def loss(head: np.ndarray) -> tuple[float, np.ndarray]:
        energy, gradient = _slope(target, head, tail)
        # Past the edge of stability the recursion is chaotic, and its gradient means nothing.
        if not (np.isfinite(energy) and np.abs(gradient).max() < 1e6):
            return 1.0 + float(head @ head), 2 * head
        return energy - first, gradient

    options = {"maxiter": _ITERATIONS, "maxcor": 30, "gtol": 0.1}
    return minimize(loss, origin, jac=True, method="L-BFGS-B", options=options).x


def _curvature(target: Target, tail: np.ndarray, count: int) -> np.ndarray:
    def column(step: np.ndarray) -> np.ndarray:
        return _slope(target, step, tail)[1] - _slope(target, -step, tail)[1]

    hessian = np.array(list(thread_map(column, _DIFFERENCE * np.eye(count)))) / (2 * _DIFFERENCE)
    hessian = np.nan_to_num(hessian, posinf=0.0, neginf=0.0)
    return (hessian + hessian.T) / 2
