"""Where windows run: on the local cores, or on a Dask cluster."""

import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

from bayesfc.errors import InputError
from bayesfc.evaluation.window import Job, WindowOutcome, run_window
from bayesfc.parallel import thread_map
from bayesfc.version import __version__

Finish = Callable[[Job, WindowOutcome], None]
Executor = Callable[[Sequence[Job], Finish], None]

CONNECT_SECONDS = 10
WORKER_SECONDS = 60


@contextmanager
def open_executor(scheduler: str | None, client: Any) -> Iterator[Executor]:
    """Yield `run(jobs, finish)`, which calls `finish` as each job ends, in any order."""
    if scheduler is None and client is None:
        yield _run_locally
        return
    try:
        import distributed
    except ImportError:
        raise InputError(
            "A cluster needs Dask. Install it with: pip install 'bayesfc[distributed]'"
        ) from None
    if client is None:
        with _connect(distributed, scheduler) as own:
            yield partial(_run_on_cluster, own)
    elif scheduler is None and isinstance(client, distributed.Client):
        yield partial(_run_on_cluster, client)
    else:
        raise InputError("Give either scheduler, an address, or client, a distributed.Client.")


def _run_locally(jobs: Sequence[Job], finish: Finish) -> None:
    stop = threading.Event()

    def run(job: Job) -> None:
        finish(job, run_window(job, stop))

    if len(jobs) == 1:  # the fit and the simulations then use the cores themselves
        run(jobs[0])
        return
    # The calling thread only waits, so that an interrupt can tell the windows to stop.
    with ThreadPoolExecutor(1) as driver:
        try:
            driver.submit(list, thread_map(run, jobs)).result()
        finally:
            stop.set()


def _connect(distributed: Any, address: str | None) -> Any:
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). Start one with `dask scheduler`, "
            "and give its address, such as tcp://127.0.0.1:8786."
        ) from None
    try:
        client.wait_for_workers(1, timeout=WORKER_SECONDS)
    except TimeoutError:
        client.close()
        raise InputError(
            f"The scheduler at {address!r} has no workers. Start some with `dask worker {address}`."
        ) from None
    return client


def _run_on_cluster(client: Any, jobs: Sequence[Job], finish: Finish) -> None:
    """Each job carries its own data, so the scheduler can repeat it when its worker dies."""
    from distributed import KilledWorker, as_completed

    waiting, ended = list(reversed(jobs)), as_completed(loop=client.loop)
    running: dict[Any, Job] = {}
    try:
        while waiting or running:
            room = 2 * max(1, sum(client.nthreads().values()))
            while waiting and len(running) < room:
                job = waiting.pop()
                task = partial(_run_remotely, job, __version__)
                future = client.submit(task, key=f"bayesfc-window-{uuid.uuid4().hex}")
                running[future] = job
                ended.add(future)
            future = next(ended)
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = WindowOutcome(
                    error="every worker that ran it died, maybe for want of memory"
                )
            finish(running.pop(future), outcome)
    finally:
        client.cancel(list(running))


def _run_remotely(job: Job, version: str) -> WindowOutcome:
    if version != __version__:
        raise InputError(
            f"A worker has bayesfc {__version__} and this machine has {version}. "
            "Install the same version everywhere."
        )
    return run_window(job, threading.Event())
