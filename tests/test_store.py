import hashlib
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import h5py
import numpyro.distributions as dist
import pandas as pd
import pytest
import xarray as xr

import bayesfc as bfc
from bayesfc.facade import record_of
from tests import panels

OLD_FIT = Path(__file__).parent / "saved" / "format-1-clustered.nc"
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


@pytest.mark.slow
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


def test_the_fit_behind_the_track_record_comes_back(fit, path):
    assert record_of(bfc.load(path)).earlier is None
    later, earlier = record_of(fit), record_of(bfc.load(OLD_FIT))
    bfc.Fit(replace(later, earlier=earlier)).save(path)
    loaded = record_of(bfc.load(path))
    for found, expected in ((loaded, later), (loaded.earlier, earlier)):
        pd.testing.assert_frame_equal(found.returns, expected.returns, check_freq=False)
        pd.testing.assert_frame_equal(found.marginals.params, expected.marginals.params)
        assert found.copula.estimate.point.equals(expected.copula.estimate.point)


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
    def interrupted(descriptor):
        raise KeyboardInterrupt

    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fit.save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_the_file_ends_with_its_digest_and_is_still_netcdf(fit, path):
    body, _, digest = path.read_bytes().rpartition(b"\nbayesfc-sha256:")
    assert hashlib.sha256(body).hexdigest() == digest.decode()
    with xr.open_datatree(path) as tree:
        assert (tree["returns"]["values"] == fit.returns.to_numpy()).all()


def test_a_changed_bit_is_found_before_hdf5_reads_the_file(path, monkeypatch):
    whole = path.read_bytes()
    monkeypatch.setattr(h5py, "File", lambda *_, **__: pytest.fail("HDF5 opened a damaged file"))
    for place in (*range(0, len(whole) - 80, 4099), len(whole) - 1):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
        with pytest.raises(bfc.InputError, match="damaged"):
            bfc.load(path)


def test_a_file_that_lost_its_digest_is_refused(path):
    path.write_bytes(path.read_bytes()[:-10])
    with pytest.raises(bfc.InputError, match="lost its digest"):
        bfc.load(path)


def test_an_old_file_with_a_damaged_heap_is_refused(tmp_path, monkeypatch):
    """HDF5 would loop for ever on it, with the interpreter's lock held."""
    content = bytearray(OLD_FIT.read_bytes())
    content[5 * 512 : 6 * 512] = bytes(512)
    (tmp_path / "old.nc").write_bytes(content)
    monkeypatch.setattr(h5py, "File", lambda *_, **__: pytest.fail("HDF5 opened a damaged file"))
    with pytest.raises(bfc.InputError, match="damaged"):
        bfc.load(tmp_path / "old.nc")


@pytest.mark.skipif(sys.platform == "win32", reason="Windows locks files in its own way")
def test_a_file_held_open_for_writing_is_called_locked(fit, path):
    program = "import sys, h5py; f = h5py.File(sys.argv[1], 'r+'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with h5py.File(path, "r"):
        assert bfc.load(path).assets == fit.assets
    with subprocess.Popen([sys.executable, "-c", program, path], **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(bfc.InputError, match="open for writing"):
            bfc.load(path)
        holder.communicate(b"\n")
