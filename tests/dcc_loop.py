"""cDCC and its block means as the papers write them, with none of the package's code."""

from copy import copy

import numpy as np
from scipy import stats


class Loop:
    """`blocks` labels each asset for DECO. `nu=None` is the Gaussian."""

    def __init__(self, target, alpha, beta, nu=None, blocks=None):
        self.target, self.alpha, self.beta, self.nu, self.blocks = target, alpha, beta, nu, blocks
        self.q, self.margin = target, stats.t(nu) if nu else stats.norm()

    def copy(self):
        return copy(self)

    def correlation(self, seen=slice(None)):
        q = self.q[seen][:, seen]
        matrix = q / np.sqrt(np.outer(np.diag(q), np.diag(q)))
        if self.blocks is not None:
            blocks = self.blocks[seen]
            for g in set(blocks):
                for h in set(blocks):
                    cells = np.outer(blocks == g, blocks == h) & ~np.eye(len(q), dtype=bool)
                    matrix[cells] = matrix[cells].sum() / max(cells.sum(), 1)
        return matrix

    def advance(self, x):
        e, gone = x * np.sqrt(1 - 2 / self.nu if self.nu else 1), np.isnan(x)
        covariance = self.target[gone][:, ~gone].sum(axis=1)
        slope = covariance / (self.target[~gone][:, ~gone].sum() or 1)
        e[gone] = slope * e[~gone].sum()
        product = np.outer(e, e)
        product[np.ix_(gone, gone)] += self.target[gone][:, gone] - np.outer(slope, covariance)
        product *= np.sqrt(np.outer(np.diag(self.q), np.diag(self.q)))
        rest = 1 - self.alpha - self.beta
        self.q = rest * self.target + self.alpha * product + self.beta * self.q

    def scores(self, uniforms):
        points = self.margin.ppf(uniforms)
        terms = -np.nansum(self.margin.logpdf(points), axis=1)
        for day, x in enumerate(points):
            if (seen := ~np.isnan(x)).any():
                law = stats.multivariate_t(shape=self.correlation(seen), df=self.nu or np.inf)
                terms[day] += law.logpdf(x[seen])
            self.advance(x)
        return terms

    def whitened(self, points):
        rows = []
        for x in points:
            rows.append(np.linalg.solve(np.linalg.cholesky(self.correlation()), x))
            self.advance(x)
        return np.array(rows)

    def simulate(self, days, seed=0):
        random, rows = np.random.default_rng(seed), []
        for _ in range(days):
            x = np.linalg.cholesky(self.correlation()) @ random.standard_normal(len(self.q))
            rows.append(x * np.sqrt(self.nu / random.chisquare(self.nu) if self.nu else 1))
            self.advance(rows[-1])
        return self.margin.cdf(rows)
