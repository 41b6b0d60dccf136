"""Independent jobs on the local cores. Compiled JAX code releases the GIL, so threads do."""

import functools
import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from bayesfc.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

_worker = threading.local()


def cores() -> int:
    """The number of threads to keep busy: `BAYESFC_THREADS`, or the cores within the CPU quota."""
    if chosen := os.environ.get("BAYESFC_THREADS", "").strip():
        if not chosen.isdecimal() or int(chosen) < 1:
            raise InputError(
                f"BAYESFC_THREADS is {chosen!r}; it must be a whole number of at least 1. "
                "Unset it to use the cores that are available."
            )
        return int(chosen)
    return math.ceil(min(visible_cores(), cpu_quota()))


def visible_cores() -> int:
    """The number of cores that this process may be scheduled on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def cpu_quota(root: Path = Path("/")) -> float:
    """The cores' worth of time that Linux's control groups allow; infinite without a limit.

    A group is bound by its ancestors too. A container may see its own group as the top one.
    """
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return math.inf
    quotas = [math.inf]
    for _, controllers, path in (line.split(":", 2) for line in memberships):
        if not controllers:  # Version 2.
            mount, files = "", ["cpu.max"]
        elif "cpu" in controllers.split(","):
            mount, files = "cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        group = Path(path.lstrip("/"))
        for folder in (root / "sys/fs/cgroup" / mount / g for g in (group, *group.parents)):
            with suppress(OSError, ValueError):  # No limit is written as "max" or as -1.
                quota, period = (int(n) for f in files for n in (folder / f).read_text().split())
                quotas.append(quota / period if quota > 0 else math.inf)
    return min(quotas)


def thread_map(
    job: Callable[[Item], Result],
    items: Iterable[Item],
    on_error: Callable[[], None] | None = None,
) -> Iterator[Result]:
    """Yield `job(item)` in order, a few jobs ahead, so that memory stays bounded.

    An interrupt waits for the running jobs: keep them short, or have `on_error` tell them to stop.
    A nested call is serial.
    """
    workers = cores()
    if workers == 1 or getattr(_worker, "busy", False):
        yield from map(job, items)
        return
    pool = ThreadPoolExecutor(workers, initializer=lambda: setattr(_worker, "busy", True))
    pending: deque[Future[Result]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(job, item))
            if len(pending) >= 2 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    except BaseException:
        if on_error:
            on_error()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
