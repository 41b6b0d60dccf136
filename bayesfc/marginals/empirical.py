"""Innovations with the distribution of the training residuals, and power-law tails beyond them.

The k-th smallest of n residuals has probability k / (n + 1), and the normal score is linear
between neighbours. Past the most extreme one, z*, the tail is (z / z*)^(−index) / (n + 1).
"""

import numpy as np
from scipy.special import ndtr, ndtri

# Each tail's index is Hill's estimate from this share of the residuals, ...
TAIL_SHARE = 0.05
# ... kept where the variance is finite and the tail is no thinner than any market's.
MIN_INDEX, MAX_INDEX = 3.0, 10.0
# An asset with fewer residuals than this has normal quantiles in their place.
MIN_RESIDUALS = 20


class _Margin:
    """One asset's distribution."""

    def __init__(self, residuals: np.ndarray) -> None:
        known = np.sort(residuals[~np.isnan(residuals)])
        usable = len(known) >= MIN_RESIDUALS and known[0] < 0 < known[-1]
        size = len(known) if usable else MIN_RESIDUALS
        self.scores = ndtri(np.arange(1, size + 1) / (size + 1))
        self.values = known if usable else self.scores
        self.mass = 1 / (size + 1)
        # Each tail's side, last residual and index.
        self.tails = (
            (-1, self.values[0], _hill(-self.values)),
            (1, self.values[-1], _hill(self.values[::-1])),
        )

    def to_score(self, z: np.ndarray) -> np.ndarray:
        scores = np.interp(z, self.values, self.scores)
        for side, edge, index in self.tails:
            beyond = z / edge > 1
            if beyond.any():
                scores[beyond] = -side * ndtri(self.mass * (z[beyond] / edge) ** -index)
        return scores

    def from_score(self, scores: np.ndarray) -> np.ndarray:
        z = np.interp(scores, self.scores, self.values)
        for side, edge, index in self.tails:
            beyond = side * scores > self.scores[-1]
            z[beyond] = edge * (ndtr(-side * scores[beyond]) / self.mass) ** (-1 / index)
        return z


class Empirical:
    """The distributions of `residuals` [days, assets], which are NaN where there is none."""

    def __init__(self, residuals: np.ndarray) -> None:
        self.margins = [_Margin(column) for column in residuals.T]

    def uniforms(self, z: np.ndarray) -> np.ndarray:
        """F(z) for z [days, assets]."""
        pairs = zip(self.margins, z.T, strict=True)
        return ndtr(np.stack([margin.to_score(column) for margin, column in pairs], axis=1))

    def quantiles(self, scores: np.ndarray) -> np.ndarray:
        """F⁻¹(Φ(scores)) for each asset: [assets, scores]."""
        return np.stack([margin.from_score(scores) for margin in self.margins])


def _hill(descending: np.ndarray) -> float:
    """The tail index of the largest values."""
    top = descending[: max(int(TAIL_SHARE * len(descending)), 5) + 1]
    top = top[top > 0]
    mean_excess = np.log(top[:-1] / top[-1]).mean() if len(top) > 1 else np.inf
    return float(1 / np.clip(mean_excess, 1 / MAX_INDEX, 1 / MIN_INDEX))
