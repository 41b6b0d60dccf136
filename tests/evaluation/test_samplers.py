"""Backtests whose windows sample side by side, in threads."""

import numpy as np
import pytest

import bayesfc as bfc
from tests import backtests, panels

pytestmark = pytest.mark.slow

SHORT = {"method": "nuts", "chains": 2, "draws": 30, "warmup": 40}


def run(models):
    with pytest.warns(bfc.ReliabilityWarning, match="did not converge"):  # the chains are short
        result = backtests.run({name: (model, SHORT) for name, model in models.items()})
    assert set(result.windows["status"]) == {"unconverged"}, list(result.windows["reason"])
    return result


def assert_near_maximum_likelihood(result, name):
    """The marginals are the same, and every model here finds much the same dependence."""
    own = result.forecasts.sel(model=name)
    usual = backtests.plain().forecasts.isel(model=0)
    np.testing.assert_allclose(own["var"].mean("date"), usual["var"].mean("date"), rtol=0.15)
    assert np.isfinite(own["scores"].sel(score="log")).all()


def test_two_models_by_nuts():
    """They share site names but not programs, so their first windows trace at the same time."""
    models = {
        family: bfc.Model(copula=bfc.FactorCopula("group", family, groups=panels.GROUPS))
        for family in ("gaussian", "t")
    }
    result = run(models)
    for name in models:
        assert_near_maximum_likelihood(result, name)


def test_a_latent_model():
    copula = bfc.LatentFactorCopula("latent-block", "t", groups=panels.GROUPS)
    assert_near_maximum_likelihood(run({"latent": bfc.Model(copula=copula)}), "latent")
