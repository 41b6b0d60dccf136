import subprocess
import sys

import h5py
import numpyro.distributions as dist
import pandas as pd
import pytest
import xarray as xr

import bayesfc as bfc
from tests import panels

HOSTILE = ["<script>", "=SUM(A1)", "$x$", "NA", "0700", "é/ü"]


@pytest.fixture(scope="module")
def fit():
    groups = dict(zip(HOSTILE, ["a/b"] * 3 + ["$type"] * 3, strict=True))
    priors = {"nu": dist.LogUniform(3.0, 80.0), "cluster_level": dist.Gamma(2.0, 2.0)}
    copula = bfc.FactorCopula(groups=groups, dynamic=False, priors=priors)
    return bfc.Model(copula=copula).fit(panels.returns().set_axis(HOSTILE, axis=1), "laplace")


@pytest.fixture
def path(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_a_new_process_gives_the_same_forecast(fit, path):
    program = "import sys, bayesfc; print(bayesfc.load(sys.argv[1]).forecast(2).cvar())"
    printed = subprocess.check_output([sys.executable, "-c", program, path], text=True)
    assert float(printed) == fit.forecast(2).cvar()


def test_everything_comes_back(fit, path):
    loaded = bfc.load(path)
    pd.testing.assert_frame_equal(loaded.returns, fit.returns, check_freq=False)
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    pd.testing.assert_series_equal(loaded.groups, fit.groups)
    assert (loaded.notes, loaded.diagnostics) == (fit.notes, fit.diagnostics)
    assert loaded.idata["log_likelihood"].equals(fit.idata["log_likelihood"])
    assert loaded.model.copula.priors["nu"].high == 80


def test_a_newer_format_asks_for_an_upgrade(path):
    with h5py.File(path, "r+") as file:
        file.attrs["bayesfc_format"] = 99
    with pytest.raises(bfc.InputError, match=r"format 99.*Upgrade"):
        bfc.load(path)


def test_damaged_and_foreign_files_are_named(path):
    whole = path.read_bytes()
    middle = len(whole) // 2
    for content in (whole[:middle], b"", b"date,A\n", whole[:middle] + bytes(len(whole) - middle)):
        path.write_bytes(content)
        with pytest.raises(bfc.InputError, match="not a saved fit"):
            bfc.load(path)
    xr.Dataset({"x": 1}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(bfc.InputError, match="netCDF file, but not"):
        bfc.load(path)


def test_an_interrupted_write_leaves_the_old_file(fit, path, monkeypatch):
    def interrupted(self, target, **options):
        target.write_bytes(b"half")
        raise KeyboardInterrupt

    before = path.read_bytes()
    monkeypatch.setattr(xr.DataTree, "to_netcdf", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fit.save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]
