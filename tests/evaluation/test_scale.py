"""Saved windows, and a real Dask cluster on the loopback interface."""

import os
import signal
import threading
import time
import zipfile

import psutil
import pytest
import xarray as xr

import bayesfc as bfc
from bayesfc.evaluation import executors
from bayesfc.evaluation.checkpoints import Checkpoints
from tests import backtests
from tests.backtests import RETURNS, WINDOW, run


@pytest.fixture
def started(monkeypatch):
    """The first rows of the windows that are run, rather than read."""
    starts, run_window = [], executors.run_window

    def spy(job, stop):
        starts.append(job.start - WINDOW)
        return run_window(job, stop)

    monkeypatch.setattr(executors, "run_window", spy)
    return starts


def test_an_interrupted_run_resumes_to_the_same_result(tmp_path, started, monkeypatch):
    expected, save = backtests.plain().forecasts, Checkpoints.save

    def save_and_stop(*args):
        save(*args)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoints, "save", save_and_stop)
        run(checkpoints=tmp_path)
    started.clear()
    xr.testing.assert_equal(run(checkpoints=tmp_path).forecasts, expected)
    assert sorted(started) == [12, 24]

    latest = max(tmp_path.glob("*.npz"), key=os.path.getmtime)
    assert all(name.endswith(".npy") for name in zipfile.ZipFile(latest).namelist())
    latest.write_bytes(latest.read_bytes()[:-40])
    started.clear()
    xr.testing.assert_equal(run(checkpoints=tmp_path).forecasts, expected)
    assert len(started) == 1


def test_a_changed_input_or_model_reuses_nothing_that_it_touches(tmp_path, started):
    short = RETURNS[: WINDOW + 4]

    def windows_run(returns=short, **options):
        started.clear()
        run(returns=returns, refit_every=2, checkpoints=tmp_path, **options)
        return sorted(started)

    def nudged(row):
        returns = short.copy()
        returns.iloc[row, 0] += 1e-9
        return returns

    assert windows_run() == [0, 2]
    assert windows_run() == []
    assert windows_run(nudged(-1)) == [2]
    assert windows_run(nudged(0)) == [0, 2]  # the second starts from the first's fit
    assert windows_run(models=backtests.CLUSTERED) == [0, 2]
    assert windows_run(seed=1) == [0, 2]
    assert windows_run(weights={"A": 1.0}) == [0, 2]


@pytest.fixture(scope="module")
def cluster():
    """Two worker processes. The scheduler's own HTTP port is on loopback too, with no routes."""
    distributed = pytest.importorskip("distributed")
    import dask

    quiet = {"distributed.scheduler.http.routes": [], "distributed.worker.profile.enabled": False}
    with (
        dask.config.set(quiet),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as own,
    ):
        servers = [psutil.Process(), *(psutil.Process(w.pid) for w in own.workers.values())]
        open_ = [link for server in servers for link in server.net_connections()]
        assert {link.laddr.ip for link in open_ if link.status == "LISTEN"} == {"127.0.0.1"}
        yield own


@pytest.mark.slow
def test_a_cluster_equals_the_local_run_when_a_worker_is_killed(cluster, monkeypatch, tmp_path):
    expected, killed, tasks = backtests.plain().forecasts, tmp_path / "killed", []
    with cluster.get_client() as client:
        submit = client.submit

        def submit_and_kill(task, **options):
            """The last window kills the first worker that runs it."""

            def fatal_once():
                if not killed.exists():
                    killed.touch()
                    os.kill(os.getpid(), signal.SIGKILL)
                return task()

            tasks.append(task)
            return submit(fatal_once if len(tasks) == 3 else task, **options)

        monkeypatch.setattr(client, "submit", submit_and_kill)
        result = run(client=client)
    assert killed.exists()
    xr.testing.assert_equal(result.forecasts, expected)
    assert not result.problems


@pytest.mark.slow
def test_a_scheduler_is_reached_by_its_address(cluster, started):
    expected = backtests.plain().forecasts.isel(date=slice(2))
    started.clear()
    result = run(returns=RETURNS[: WINDOW + 2], scheduler=cluster.scheduler_address)
    xr.testing.assert_equal(result.forecasts, expected)
    assert not started


@pytest.fixture
def small_cluster():
    """A scheduler and a worker in this process, on loopback."""
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as own:
        yield own


@pytest.mark.parametrize("part", ["last worker", "scheduler"])
@pytest.mark.slow
def test_a_lost_cluster_gives_one_message(small_cluster, monkeypatch, part):
    monkeypatch.setattr(executors, "REPLACEMENT_SECONDS", 0.5)
    server = small_cluster.scheduler if part == "scheduler" else small_cluster.workers[0]
    options = {} if part == "scheduler" else {"executor_wait": False}

    def close(job, stop):
        small_cluster.loop.add_callback(server.close, **options)
        while server.status.name != "closed":
            time.sleep(0.05)

    monkeypatch.setattr(executors, "run_window", close)
    with pytest.raises(bfc.InputError, match=f"{part} has gone.*resumes"):
        run(scheduler=small_cluster.scheduler_address)


def test_a_worker_with_other_code_is_refused(small_cluster, monkeypatch):
    here = threading.current_thread()
    monkeypatch.setattr(executors, "code_digest", lambda: "ab"[threading.current_thread() is here])
    with pytest.raises(bfc.InputError, match=r"A worker has .*code a.*code b.*same commit"):
        run(scheduler=small_cluster.scheduler_address)


def test_a_bad_cluster_is_refused():
    pytest.importorskip("distributed")
    with pytest.raises(bfc.InputError, match="No Dask scheduler answers"):
        run(scheduler="unknown://127.0.0.1")
    with pytest.raises(bfc.InputError, match="Give either"):
        run(client="a client")
