import numpy as np
import pytest
from scipy import stats

from bayesfc import InputError
from bayesfc.risk import measures


def test_var_and_cvar_of_ten_losses():
    losses = np.arange(10.0)[::-1]
    assert measures.tail_risk(losses, 0.8) == pytest.approx((7, 8.5))
    assert measures.tail_risk(losses, 0.75) == pytest.approx((7, (9 + 8 + 0.5 * 7) / 2.5))
    assert measures.tail_weights(losses, 0.75) @ losses == pytest.approx(8.2)


def test_monte_carlo_errors_match_the_spread_over_repeats():
    samples = stats.t.rvs(5, size=(400, 5000), random_state=0)
    spread = np.std([measures.tail_risk(row, 0.975) for row in samples], axis=0)
    stated = np.mean([measures.monte_carlo_errors(row, 0.975) for row in samples], axis=0)
    np.testing.assert_allclose(stated, spread, rtol=0.12)


@pytest.mark.parametrize(("level", "meant"), [(0.01, "0.99"), (97.5, "0.975"), (0.5, "0.99")])
def test_a_wrong_level_is_refused_with_the_likely_intent(level, meant):
    with pytest.raises(InputError, match=meant):
        measures.check_level(level)
