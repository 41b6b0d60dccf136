"""The DCC filters and scenarios against a plain loop with dense matrices."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesfc as bfc
from bayesfc.copulas.days import Days
from bayesfc.copulas.dcc import estimation, likelihoods
from bayesfc.copulas.filtering import raw_key
from bayesfc.copulas.operations import simulate_scores
from bayesfc.facade import record_of
from tests.dcc_loop import Loop
from tests.panels import ASSETS, GROUPS, true_correlation, uniforms

TARGET, DYNAMICS = true_correlation(), np.array([0.06, 0.04, 0.9])
BLOCKS = {"cdcc": None, "deco": np.zeros(6, int), "block-deco": np.repeat([0, 1], 3)}
CASES = [("cdcc", 7.0), ("deco", 7.0), ("block-deco", None)]


def assumed(structure, nu, alpha=0.06, beta=0.9):
    params = {"alpha": alpha, "beta": beta, "target": pd.DataFrame(TARGET, ASSETS, ASSETS)}
    copula = bfc.DccCopula(structure, "t" if nu else "gaussian", groups=GROUPS)
    fit = copula.at({**params, "nu": nu} if nu else params)
    return fit, Loop(TARGET, alpha, beta, nu, BLOCKS[structure])


def with_gaps(u):
    u = u.mask(np.random.default_rng(1).random(u.shape) < 0.1)
    u.iloc[:30, 0] = u.iloc[50, :] = u.iloc[60, 1:] = u.iloc[70, 3:] = np.nan
    return u


@pytest.mark.parametrize(("structure", "nu"), CASES)
@pytest.mark.parametrize("gaps", [False, True])
def test_the_filter_equals_a_plain_loop(structure, nu, gaps):
    (fit, loop), u = assumed(structure, nu), with_gaps(uniforms()) if gaps else uniforms()
    np.testing.assert_allclose(fit.score(u), loop.scores(u), atol=1e-7)
    moved = fit.update(u)
    np.testing.assert_allclose(moved.correlation(), loop.correlation(), atol=1e-8)
    if gaps:
        loadings, pairs = moved.loadings().to_numpy(), np.triu_indices(6, 1)
        np.testing.assert_allclose((loadings @ loadings.T)[pairs], loop.correlation()[pairs])


def test_the_held_out_likelihood_scores_the_same_days_alike():
    u, loop = with_gaps(uniforms()), assumed("cdcc", 7.0)[1]
    sample = estimation._sample(Days.from_uniforms(u), TARGET, None, unscored=40, every=3)
    terms = jax.jit(likelihoods.full)({"dynamics": DYNAMICS, "nu": 7.0}, sample)
    np.testing.assert_allclose(terms, loop.scores(u)[40::3], atol=1e-4)


def test_the_composite_likelihood_sums_bivariate_copulas():
    u, pairs = uniforms(), estimation._pairs(tuple(ASSETS))
    sample = estimation._sample(Days.from_uniforms(u), TARGET, None, pairs=pairs)
    terms = jax.jit(likelihoods.composite)({"dynamics": DYNAMICS}, sample)
    each = [Loop(TARGET[np.ix_(p, p)], 0.06, 0.9).scores(u.iloc[:, p]) for p in pairs.T]
    assert len(each) == 15
    np.testing.assert_allclose(terms, 3 * np.mean(each, axis=0), atol=1e-9)


@pytest.mark.parametrize(("structure", "nu"), [("cdcc", 7.0), ("block-deco", None)])
def test_each_simulated_day_has_the_law_that_its_own_past_implies(structure, nu):
    """Whitened by the loop's matrix for that path, the draws must be spherical."""
    fit, loop = assumed(structure, nu, alpha=0.35, beta=0.6)
    fit = fit.update(uniforms())
    loop.scores(uniforms())
    many = np.asarray(simulate_scores(record_of(fit), 0, raw_key(0), 600, 4)).swapaxes(0, 1)
    paths = {"many": stats.norm.cdf(many)}
    if structure == "block-deco":  # a lone path is kept in another way
        paths["lone"] = fit.simulate(2400).to_numpy()[None]
    for name, drawn in paths.items():
        white = np.concatenate([loop.copy().whitened(path) for path in loop.margin.ppf(drawn)])
        radius = (white**2).mean(axis=1)
        law = stats.f(6, nu) if nu else stats.chi2(6, scale=1 / 6)
        assert stats.kstest(radius, law.cdf).pvalue > 0.01, name
        direction = white / np.sqrt(radius)[:, None]
        np.testing.assert_allclose(np.cov(direction.T), np.eye(6), atol=0.08, err_msg=name)


def test_dependence_paths_follow_the_filter():
    (fit, loop), u = assumed("cdcc", 7.0), uniforms()
    loop.scores(u.iloc[:-1])
    last = fit.update(u).dependence().isel(date=-1).sel(stat="mean")
    assert float(last.loc["x", "y"]) == pytest.approx(loop.correlation()[:3, 3:].mean())
    assert float(last.loc["x", "x"]) == pytest.approx((loop.correlation()[:3, :3].sum() - 3) / 6)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"alpha": 0.1, "beta": 0.9, "target": 0.3}, "less than 1"),
        ({"alpha": 0.1, "beta": 0.8, "target": -0.5}, "not a correlation matrix"),
        ({"alpha": 0.1, "beta": 0.8}, "lacks 'target'"),
    ],
)
def test_bad_parameters_are_refused(params, message):
    with pytest.raises(bfc.InputError, match=message):
        bfc.DccCopula(family="gaussian").at(params, assets=4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "skew-t"}, "no family"),
        ({"structure": "deco", "likelihood": "composite"}, "choose one of"),
        ({"shrinkage": 1.5}, "from 0 to 1"),
        ({"shrinkage": True}, "from 0 to 1"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(bfc.InputError, match=message):
        bfc.DccCopula(**options)
