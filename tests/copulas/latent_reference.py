"""Nguyen, Ausín and Galeano's equations as plain loops, on SciPy alone."""

import numpy as np
from scipy import stats

_LOG_MIXING = np.linspace(-6, 9, 301)


def mixing_rule(nu):
    """Nodes and weights for the inverse gamma ζ; the single node 1 for the Gaussian."""
    if nu is None:
        return np.ones(1), np.ones(1)
    zeta = np.exp(_LOG_MIXING)
    return zeta, stats.invgamma.pdf(zeta, nu / 2, scale=nu / 2) * zeta * np.diff(_LOG_MIXING)[0]


def margin(x, nu, skew):
    """The distribution function and the density."""
    zeta, weights = mixing_rule(nu)
    law = stats.norm(skew * zeta, np.sqrt(zeta))
    x = np.asarray(x)[..., None]
    return law.cdf(x) @ weights, law.pdf(x) @ weights


def score(x, z, rho):
    """Equation (9)."""
    return x * z / 2 + rho / 2 - rho * (x**2 + z**2 - 2 * rho * x * z) / (2 * (1 - rho**2))


def conditional(x, z, zeta, group, level, alpha, beta, skew):
    """log p(x | z, ζ) and the loadings. NaN in x is missing; parameters are by asset or group."""
    total, path = 0.0, np.empty(x.shape)
    for i, g in enumerate(group):
        f = level[i]
        for t in range(len(x)):
            rho, push = (1 - np.exp(-f)) / (1 + np.exp(-f)), 0.0
            path[t, i] = rho
            if not np.isnan(x[t, i]):
                tilde = (x[t, i] - skew[g] * zeta[t, g]) / np.sqrt(zeta[t, g])
                variance = 1 - rho**2
                total -= (tilde - rho * z[t]) ** 2 / (2 * variance)
                total -= np.log(2 * np.pi * variance * zeta[t, g]) / 2
                push = score(tilde, z[t], rho)
            f = (1 - beta[g]) * level[i] + alpha[g] * push + beta[g] * f
    return total, path


def correlation(rho, group, group_loading):
    """Of x̃, with a factor for each group."""
    own = np.sqrt(1 - rho**2) * group_loading[group]
    matrix = np.outer(rho, rho) + np.outer(own, own) * np.equal.outer(group, group)
    np.fill_diagonal(matrix, 1.0)
    return matrix


def conditional_with_group_factors(x, z, zeta, group, path, skew, group_loading):
    """log p(x | z, ζ) by dense algebra, on the path of loadings that `conditional` gives."""
    total = 0.0
    for t, (rho, seen) in enumerate(zip(path, ~np.isnan(x), strict=True)):
        root = np.sqrt(zeta[t, group])
        mean = skew[group] * root**2 + root * rho * z[t]
        matrix = np.outer(root, root) * (
            correlation(rho, group, group_loading) - np.outer(rho, rho)
        )
        total += stats.multivariate_normal.logpdf(
            x[t, seen], mean[seen], matrix[np.ix_(seen, seen)]
        )
    return total


def day_on_grid(x, group, rho, nu, skew):
    """p(x, z) on a fine grid of z, and each group's E[log ζ | x, z]."""
    z = np.linspace(-7, 7, 701)
    density, logs = stats.norm.pdf(z), []
    for g in range(len(nu)):
        zeta, weights = mixing_rule(nu[g])
        terms = np.tile(weights, (len(z), 1))
        for i in np.flatnonzero((group == g) & ~np.isnan(x)):
            mean = skew[g] * zeta + np.sqrt(zeta) * rho[i] * z[:, None]
            terms *= stats.norm.pdf(x[i], mean, np.sqrt(zeta * (1 - rho[i] ** 2)))
        density = density * terms.sum(axis=1)
        logs.append(terms @ np.log(zeta) / np.maximum(terms.sum(axis=1), 1e-300))
    return z, density, np.array(logs)
