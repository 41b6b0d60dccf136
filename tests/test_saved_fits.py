"""Fits that released versions saved. Every later version must open them: never regenerate one.

Each is of `panels.returns`, which is simulated. expected.json has what its version gave.
"""

import json
from pathlib import Path

import pytest

import bayesfc as bfc
from bayesfc.facade import record_of
from tests import panels

FOLDER = Path(__file__).parent / "saved"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


@pytest.mark.filterwarnings("ignore::bayesfc.ReliabilityWarning")
@pytest.mark.parametrize("name", EXPECTED)
def test_it_opens_whole_and_forecasts_as_before(name):
    fit, expected = bfc.load(FOLDER / name), EXPECTED[name]
    assert fit.groups.to_dict() == panels.GROUPS
    assert fit.returns.shape == fit.copula.uniforms.shape == (expected.get("days", 300), 6)
    assert fit.summary()["estimate"].to_dict() == pytest.approx(expected["estimates"])
    assert fit.marginals.next_volatility.tolist() == pytest.approx(expected["volatility"])
    assert fit.correlation().iloc[0].tolist() == pytest.approx(expected["correlation"], abs=1e-5)
    if expected["draws"]:
        assert fit.idata["posterior"].sizes["draw"] == expected["draws"]
    if "mean" in expected:
        assert fit.marginals.next_mean.tolist() == pytest.approx(expected["mean"])
    if "track_record_var" in expected:
        assert record_of(fit).earlier is not None
        mean_var = fit.track_record().table["var"].mean()
        assert mean_var == pytest.approx(expected["track_record_var"], rel=0.02)
    # Within Monte Carlo error, so that the random numbers may change.
    assert fit.forecast().var(level=0.95) == pytest.approx(expected["var"], rel=0.02)
