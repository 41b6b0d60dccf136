import numpy as np
import pytest
from scipy.stats import rankdata, spearmanr

from bayesfc.copulas.empirical import Ranks

GROUP = np.array([0, 1, 0, 1, 1, 2])
QUANTILES = (0.1, 0.75)


def panel(days=200, seed=0):
    random = np.random.default_rng(seed)
    return random.normal(size=(days, 1)) + random.normal(size=(days, len(GROUP)))


def sample_dependence(values, group, n_groups, quantiles):
    return Ranks(values, quantiles).by_group(group, n_groups)[0]


def pairwise(values):
    days = len(values)
    ranks = rankdata(values, axis=0)
    low, high = 1.0 * (ranks <= 0.1 * days), 1.0 * (ranks > 0.75 * days)
    spearman = spearmanr(values).statistic * (1 - days**-2.0)
    pairs = np.stack([spearman, low.T @ low / (0.1 * days), high.T @ high / (0.25 * days)])
    return np.where(np.eye(values.shape[1]), np.nan, pairs)


def test_group_and_asset_means_match_a_matrix_of_pairs():
    values = panel()
    pairs, found = pairwise(values), sample_dependence(values, GROUP, 3, QUANTILES)
    for g, h in [(0, 0), (0, 1), (1, 1), (2, 1)]:
        block = pairs[:, g == GROUP][:, :, h == GROUP]
        assert found[:, g, h] == pytest.approx(np.nanmean(block, axis=(1, 2)))
    assert np.isnan(found[:, 2, 2]).all()
    assert Ranks(values, QUANTILES).by_asset()[0] == pytest.approx(np.nanmean(pairs, axis=2))


def test_counts_equal_a_resample_ranked_afresh():
    values = panel().round(1)
    values[:30, 1] = np.nan
    days = np.random.default_rng(1).integers(200, size=200)
    counts = np.bincount(days, minlength=200)[:, None].astype(float)
    ranks, afresh = Ranks(values, QUANTILES), Ranks(values[days], QUANTILES)
    np.testing.assert_allclose(ranks.by_group(GROUP, 3, counts), afresh.by_group(GROUP, 3))
    np.testing.assert_allclose(ranks.by_asset(counts), afresh.by_asset())


def test_ties_make_no_dependence():
    assert sample_dependence(np.zeros((50, 2)), np.zeros(2, int), 1, [0.1]).ravel() == (
        pytest.approx([0.0, 0.1])
    )


def test_bootstrap_spread_matches_fresh_samples():
    everyone = np.zeros(len(GROUP), dtype=int)
    fresh = [sample_dependence(panel(600, seed), everyone, 1, QUANTILES) for seed in range(200)]
    ranks = Ranks(panel(600), QUANTILES)
    draws = ranks.bootstrap(lambda counts: ranks.by_group(everyone, 1, counts), 300, seed=0)
    assert draws.std(axis=0) == pytest.approx(np.std(fresh, axis=0), rel=0.2)
