import jax
import jax.numpy as jnp
import numpy as np
import pytest

from bayesfc.kernels import chebyshev, table


@pytest.mark.parametrize("array", [np.asarray, jnp.asarray])
def test_series_reproduces_smooth_functions_and_clips(array):
    w = np.linspace(-7, 7, 29)[:, None]
    rates = np.array([0.5, -1.0])
    coefs = chebyshev.coefficients(array(np.exp(rates[:, None] * chebyshev.NODES)))
    expected = np.exp(rates * np.clip(w, -6, 6))
    np.testing.assert_allclose(chebyshev.evaluate(coefs, array(w)), expected, atol=1e-10)
    np.testing.assert_allclose(chebyshev.basis(array(w[:, 0])) @ coefs.T, expected, atol=1e-10)


def test_lookup_matches_numpy_with_a_table_for_each_column():
    rng = np.random.default_rng(0)
    values, x = rng.normal(size=(3, 11)), rng.uniform(-3, 4, (40, 3))
    x[:3, 0] = np.nan, np.inf, -np.inf
    expected = [np.interp(x[:, i], np.linspace(-2, 3, 11), values[i]) for i in range(3)]
    np.testing.assert_allclose(jax.jit(table.lookup)(values, -2, 3, x).T, expected, atol=1e-12)


def test_octave_lookup_matches_numpy():
    x, values = np.r_[np.sinh(np.linspace(-18, 18, 501)), np.nan], np.arcsinh(table.OCTAVE_GRID)
    expected = np.interp(x, table.OCTAVE_GRID, values)
    np.testing.assert_allclose(jax.jit(table.lookup_octaves)(values, x), expected, atol=1e-12)
