import jax
import numpy as np
import pytest
from scipy import stats

from bayesfc.kernels import noise

SHAPE = (4096, 256)


@pytest.fixture(scope="module")
def draws():
    return np.asarray(noise.normal(jax.random.key(1), SHAPE))


def test_bits_become_their_normal_quantile():
    counts = np.unique(np.geomspace(1, 2**31, 400).astype(np.uint32) - 1)
    expected = stats.norm.isf((counts + 0.5) / 2**32)
    convert = jax.jit(noise._from_bits)
    np.testing.assert_allclose(convert(2 * counts + 1), expected, atol=1e-6, rtol=0)
    np.testing.assert_allclose(convert(2 * counts), -expected, atol=1e-6, rtol=0)


def test_draws_are_normal_into_the_tails(draws):
    assert draws.dtype == np.float64
    edges = np.r_[-np.inf, np.linspace(-4, 4, 33), np.inf]
    expected = np.diff(stats.norm.cdf(edges)) * draws.size
    assert stats.chisquare(np.histogram(draws, edges)[0], expected).pvalue > 1e-3


@pytest.mark.parametrize("relation", ["next seed", "children"])
def test_columns_and_related_keys_are_independent(draws, relation):
    keys = [jax.random.key(2)] if relation == "next seed" else noise.split(jax.random.key(1))
    others = [noise.normal(key, SHAPE) for key in keys]
    for transform in (np.asarray, np.abs):
        correlation = np.corrcoef(transform(np.hstack([draws, *others])).T)
        pairs = correlation[np.triu_indices_from(correlation, 1)] * np.sqrt(SHAPE[0])
        assert stats.kstest(pairs, "norm").pvalue > 1e-3
        assert np.abs(pairs).max() < 5.5


def test_a_key_repeats_its_draws(draws):
    np.testing.assert_array_equal(noise.normal(jax.random.key(1), SHAPE), draws)
