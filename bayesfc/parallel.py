"""Independent jobs on the local cores. Compiled JAX code releases the GIL, so threads do."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_worker = threading.local()


def cores() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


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
