"""One pool of threads for kernels that release the GIL.

Numba's own `parallel=True` aborts under threads and after a fork, so it is not used.
"""

import contextlib
import itertools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

from proxel.runtime import blas
from proxel.runtime.clock import check_time
from proxel.runtime.cores import affinity, usable_cores

R = TypeVar("R")
T = TypeVar("T")

_CORES = usable_cores()
_WORK_PER_PART = 400_000  # Multiplications that outweigh waking a thread.
# A part of a long sum takes tenths of a second, or as long as keeps its overhead negligible.
_MOST_WORK_PER_PART = 3e8
_WORK_PER_OVERHEAD = 150
_allowed = ContextVar("threads", default=1)
_is_inside = ContextVar("is_inside", default=False)
_is_alone = ContextVar("is_alone", default=True)


def _renew_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(_CORES, "proxel", initializer=blas.limit_this_thread)
    _is_inside.set(False)  # A child forked by a callback is outside its parent's solve.


_pool: ThreadPoolExecutor
_renew_pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_pool)


def _count(n_jobs: int | None, limit: int | None) -> int:
    cores = min(_CORES, affinity())  # A worker process is often pinned after its imports.
    wanted = cores if n_jobs is None else n_jobs if n_jobs > 0 else cores + 1 + n_jobs
    return max(1, min(wanted, cores, limit or cores))


def _offer(pool: ThreadPoolExecutor, task: Callable[[T], R], item: T) -> Future[R]:
    """Submit `task(item)`. If the pool refuses, the future is cancelled and the task is yours.

    Pools refuse once the main thread has ended, or if no thread can be started. In that case the
    task is queued all the same, so only a future of our own can keep it from running twice.
    """
    future: Future[R] = Future()

    def run() -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(task(item))
            except BaseException as error:
                future.set_exception(error)

    try:
        pool.submit(run)
    except RuntimeError:
        future.cancel()
    return future


@contextlib.contextmanager
def own_threads(n_jobs: int | None) -> Iterator[None]:
    """Run parallel work on the pool, within `n_jobs` and any threadpoolctl limit.

    BLAS is held to one thread meanwhile, since its idle threads spin on the pool's cores. Of
    nested uses the outermost decides.
    """
    if _is_inside.get():
        yield
        return
    with blas.single_threaded() as blas_threads:
        token = _allowed.set(_count(n_jobs, blas_threads) if _is_alone.get() else 1)
        _is_inside.set(True)
        try:
            yield
        finally:
            _is_inside.set(False)
            _allowed.reset(token)


def in_parts(task: Callable[[int, int], R], count: int, work: float, overhead: int = 0) -> list[R]:
    """Return `task(start, stop)` for consecutive parts of `range(count)`.

    `work` counts the multiplications of the whole and `overhead` those that each part adds.
    The parts do not depend on `n_jobs`, so neither does the rounding of a sum over them.
    """
    return _run_parts(task, _spans(count, work, overhead))


def _spans(count: int, work: float, overhead: int, rounds: int = 1) -> list[tuple[int, int]]:
    parts = min(rounds * _CORES, count, int(work / (_WORK_PER_PART + 4 * overhead)))
    if parts <= 1:
        return [(0, count)]
    return list(itertools.pairwise(count * part // parts for part in range(parts + 1)))


def _run_parts(task: Callable[[int, int], R], spans: list[tuple[int, int]]) -> list[R]:
    parts = len(spans)
    if parts == 1:
        return [task(*spans[0])]
    threads = min(_allowed.get(), parts)

    def run_share(thread: int) -> list[R]:
        share = spans[parts * thread // threads : parts * (thread + 1) // threads]
        with np.errstate(all="ignore"):
            return [task(*span) for span in share]

    futures = [_offer(_pool, run_share, thread) for thread in range(1, threads)]
    results = run_share(0)
    for thread, future in enumerate(futures, start=1):
        # On a busy machine a thread may wake later than it takes to do its share here.
        results += run_share(thread) if future.cancel() else future.result()
    return results


def sum_of_parts(
    task: Callable[[int, int], Any], count: int, work: float, overhead: int = 0
) -> Any:
    """The sum of the parts, as in `in_parts`. A long one has more, and sees limits on time."""
    rounds = 1 + int(work / _CORES / (_MOST_WORK_PER_PART + _WORK_PER_OVERHEAD * overhead))
    spans = _spans(count, work, overhead, rounds)
    threads = _allowed.get()
    total = None
    for first in range(0, len(spans), threads):
        check_time(work)
        for part in _run_parts(task, spans[first : first + threads]):
            if total is None:
                total = part
            else:
                total += part
    return total


def map_in_threads(
    task: Callable[[T], R], items: Sequence[T], n_jobs: int | None, abandon: threading.Event
) -> list[R]:
    """Run whole solves side by side, on one thread each. An error or Ctrl-C sets `abandon`."""

    def run(item: T) -> R:
        _is_alone.set(False)
        return task(item)

    with own_threads(n_jobs):
        threads = _count(n_jobs, min(_allowed.get(), len(items)))
        if threads == 1:
            return list(map(task, items))
        if threads == _CORES:  # Sharing cores beats leaving most of them idle in the last round.
            threads = -(-len(items) // (len(items) // threads))
        pool = ThreadPoolExecutor(threads, "proxel-fold")
        try:
            futures = [_offer(pool, run, item) for item in items]
            waiting = {future for future in futures if not future.cancelled()}
            while waiting:  # Some systems cannot interrupt a wait without a time limit.
                done, waiting = wait(waiting, 0.2, FIRST_EXCEPTION)
                for future in done:
                    future.result()
            return [
                task(item) if future.cancelled() else future.result()
                for item, future in zip(items, futures, strict=True)
            ]
        finally:
            abandon.set()
            pool.shutdown(cancel_futures=True)
