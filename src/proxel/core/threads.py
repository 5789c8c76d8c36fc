"""One pool of threads for kernels that release the GIL.

Numba's own `parallel=True` aborts under threads and after a fork, so it is not used.
"""

import contextlib
import itertools
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

from proxel.core import blas

R = TypeVar("R")

_CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
_WORK_PER_PART = 400_000  # Multiplications that outweigh waking a thread.
_allowed = ContextVar("threads", default=1)


def _renew_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(_CORES, "proxel", initializer=blas.limit_this_thread)


_pool: ThreadPoolExecutor
_renew_pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_pool)


@contextlib.contextmanager
def own_threads(n_jobs: int | None) -> Iterator[None]:
    """Run parallel work on the pool, within `n_jobs` and any threadpoolctl limit.

    BLAS is held to one thread meanwhile, since its idle threads spin on the pool's cores.
    """
    wanted = _CORES if n_jobs is None else n_jobs if n_jobs > 0 else _CORES + 1 + n_jobs
    with blas.single_threaded() as blas_threads:
        token = _allowed.set(max(1, min(wanted, blas_threads or _CORES)))
        try:
            yield
        finally:
            _allowed.reset(token)


def in_parts(task: Callable[[int, int], R], count: int, work: float, overhead: int = 0) -> list[R]:
    """Return `task(start, stop)` for consecutive parts of `range(count)`.

    `work` counts the multiplications of the whole and `overhead` those that each part adds.
    The parts do not depend on `n_jobs`, so neither does the rounding of a sum over them.
    """
    parts = max(1, min(_CORES, count, int(work / (_WORK_PER_PART + 4 * overhead))))
    if parts == 1:
        return [task(0, count)]
    spans = list(itertools.pairwise(count * part // parts for part in range(parts + 1)))
    threads = min(_allowed.get(), parts)

    def run_share(thread: int) -> list[R]:
        share = spans[parts * thread // threads : parts * (thread + 1) // threads]
        with np.errstate(all="ignore"):
            return [task(*span) for span in share]

    futures = [_pool.submit(run_share, thread) for thread in range(1, threads)]
    results = run_share(0)
    for thread, future in enumerate(futures, start=1):
        # On a busy machine a thread may wake later than it takes to do its share here.
        results += run_share(thread) if future.cancel() else future.result()
    return results


def sum_of_parts(
    task: Callable[[int, int], Any], count: int, work: float, overhead: int = 0
) -> Any:
    """The sum of what `in_parts` returns."""
    total, *others = in_parts(task, count, work, overhead)
    for part in others:
        total += part
    return total
