"""The adaptive copula's density and recursion by dense algebra, written from docs/adaptive.md."""

import numpy as np
from scipy import integrate, stats


def correlation(common, own, group, noise=1.0):
    loadings = np.hstack([common.T, own[:, None] * np.eye(group.max() + 1)[group]])
    covariance = loadings @ loadings.T + np.eye(len(own)) * noise
    return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))


def joint(x, matrix, nu=None, skew=None):
    if nu is None:
        return stats.multivariate_normal(cov=matrix).pdf(x)
    if skew is None:
        return stats.multivariate_t(shape=matrix, df=nu).pdf(x)
    mixing = np.exp(np.linspace(-4, 5, 300))
    standard = (x - skew * mixing[:, None]) / np.sqrt(mixing)[:, None]
    heights = stats.multivariate_normal(cov=matrix).pdf(standard) * mixing ** (1 - len(x) / 2)
    weights = stats.invgamma.pdf(mixing, nu / 2, scale=nu / 2)
    return integrate.trapezoid(heights * weights, np.log(mixing))


def log_joint(x, common, own, group, nu=None, skew=None, jump=None):
    """x is NaN where missing."""
    here = np.flatnonzero(~np.isnan(x))

    def case(noise):
        matrix = correlation(common, own, group, noise)[np.ix_(here, here)]
        return joint(x[here], matrix, nu, skew)

    if jump is None:
        return np.log(case(1.0))
    calm = np.exp(-jump * len(here))
    jumped = np.mean([case(1 + 100 * np.eye(len(x))[i]) for i in here])
    return np.log(calm * case(1.0) + (1 - calm) * jumped)


def slopes(x, common, own, group, **shape):
    """By central differences: [factors + 1, assets], the cluster loadings last."""
    loadings, result = np.vstack([common, own]), np.zeros((len(common) + 1, len(own)))
    for index in np.ndindex(result.shape):
        step = np.zeros_like(result)
        step[index] = 1e-5
        up, down = (
            log_joint(x, m[:-1], m[-1], group, **shape) for m in (loadings + step, loadings - step)
        )
        result[index] = (up - down) / 2e-5
    return result


def gaussian_filter(scores, common, own, group, alpha, beta):
    """Each day's copula log density."""
    members, levels = np.eye(group.max() + 1)[group], np.vstack([common, own])
    deviation, scale, asset, by_group, cluster = (
        np.zeros_like(levels),
        0,
        0,
        *np.zeros((2, members.shape[1])),
    )
    factor, terms = np.zeros(len(common)), []

    def damped(score, information):
        return score / (np.sqrt(1 + information) + information / 10)

    for x in scores:
        logs = np.vstack([factor[:, None] + 0 * own, members @ cluster])
        now = (levels + deviation) * np.exp(logs + scale + asset + members @ by_group)
        terms.append(log_joint(x, now[:-1], now[-1], group) - np.nansum(stats.norm.logpdf(x)))
        slope = slopes(x, now[:-1], now[-1], group)
        slope -= now * (1 + (now**2).sum(axis=0)) / 2e6 * ~np.isnan(x)
        radial, shares = slope * now, now**2 / (1 + (now**2).sum(axis=0)) * ~np.isnan(x)
        deviation = beta["slow"] * deviation + alpha["loadings"] * slope
        scale = beta["slow"] * scale + alpha["scale"] * radial.sum(axis=0)
        asset = beta["fast"] * asset + alpha["asset"] * radial.sum(axis=0)
        news = damped(radial.sum(axis=0) @ members, shares.sum(axis=0) ** 2 @ members)
        by_group = beta["fast"] * by_group + alpha["group"] * news
        news = damped(radial[-1] @ members, shares[-1] ** 2 @ members)
        cluster = beta["slow"] * cluster + alpha["cluster"] * news
        news = damped(radial[:-1].sum(axis=1), (shares[:-1] ** 2).sum(axis=1))
        market = beta["market"] * factor[0] + alpha["market"] * news[0]
        factor = np.r_[market, beta["slow"] * factor[1:] + alpha["factors"] * news[1:]]
    return np.array(terms)
