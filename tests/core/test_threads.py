import contextlib
import multiprocessing
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import proxel
from proxel.compiler import jit
from proxel.compiler.machine import translation
from proxel.runtime import blas, cores
from proxel.runtime.threads import in_parts, own_threads


def fit(seed, n_jobs=None):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(20_000, 60))
    y = X[:, 0] + rng.normal(size=len(X)) > 0
    solver = "qning-miso" if seed % 2 else "auto"
    return (
        proxel.LogisticRegression(solver=solver, random_state=seed, n_jobs=n_jobs).fit(X, y).coef_
    )


def threads_used(n_jobs):
    with own_threads(n_jobs):
        return set(in_parts(lambda start, stop: threading.get_ident(), 1000, 1e12))


def test_n_jobs_and_threadpoolctl_limit_the_pool():
    assert threads_used(1) == {threading.get_ident()}
    with threadpool_limits(1):
        assert threads_used(None) == {threading.get_ident()}


def blas_threads():
    """CVXPY brings a BLAS that was built without threads."""
    pools = (pool for pool in threadpool_info() if pool.get("threading_layer") != "disabled")
    return {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}


@pytest.fixture
def two_blas_threads():
    before = max(blas_threads())
    libraries = blas._libraries()
    for library in libraries:
        blas._set_threads(library, 2)
    yield
    for library in libraries:
        blas._set_threads(library, before)


@contextlib.contextmanager
def fit_under_way():
    """Yields a function that lets the fit end."""
    is_inside, may_end = threading.Event(), threading.Event()

    def pause(_):
        is_inside.set()
        may_end.wait()

    def finish():
        may_end.set()
        thread.join()

    model = proxel.LogisticRegression(callback=pause)
    thread = threading.Thread(target=model.fit, args=(np.eye(4), [0, 1, 1, 1]))
    thread.start()
    try:
        assert is_inside.wait(120)
        yield finish
    finally:
        finish()


def test_blas_is_held_to_one_thread_and_gets_its_threads_back(two_blas_threads):
    unpatched = [library.get_num_threads for library in blas._libraries()]
    with own_threads(None):
        assert {read() for read in unpatched} == {1}
    assert blas_threads() == {2}
    assert [library.get_num_threads for library in blas._libraries()] == unpatched


@pytest.mark.parametrize("limit", [1, 3])
def test_a_limit_that_overlaps_either_end_of_a_fit(two_blas_threads, limit):
    with fit_under_way() as finish, threadpool_limits(limit, "blas"):
        finish()
        assert blas_threads() == {limit}
    assert blas_threads() == {2}
    with contextlib.ExitStack() as limits:
        limits.enter_context(threadpool_limits(limit, "blas"))
        with fit_under_way():
            limits.close()
    assert blas_threads() == {2}


def check_blas_around_a_fit():
    assert blas_threads() == {2}
    proxel.LogisticRegression().fit(np.eye(4), [0, 1, 1, 1])
    assert blas_threads() == {2}


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("during", [fit_under_way, lambda: own_threads(None)])
def test_a_child_forked_during_a_fit_has_its_blas_threads(two_blas_threads, during):
    with during(), multiprocessing.get_context("fork").Pool(1) as child:
        child.apply_async(check_blas_around_a_fit).get(120)
    assert blas_threads() == {2}


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs affinity")
def test_an_affinity_set_after_the_import_is_respected():
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(before)})
    try:
        with own_threads(None):
            used = in_parts(lambda *_: time.sleep(0.1) or threading.get_ident(), 1000, 1e12)
    finally:
        os.sched_setaffinity(0, before)
    assert set(used) == {threading.get_ident()}


V2 = "1 0 0:1 / /sys/fs/cgroup rw shared:9 - cgroup2 cgroup2 rw"
V1 = "1 0 0:1 {} /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct"


def v1_quota(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("group", "mount", "files", "expected"),
    [
        ("0::/", V2, {"cpu.max": "150000 100000"}, 2),
        ("0::/", V2, {"cpu.max": "max 100000"}, 16),
        ("0::/", V2, {"cpu.max": "9900000 100000"}, 16),
        ("0::/a/b", V2, {"a/cpu.max": "300000 100000", "a/b/cpu.max": "max 100000"}, 3),
        ("0::/a/b", V2, {"a/b/cpu.max": "5000 100000", "c/cpu.max": "nonsense"}, 1),
        ("3:cpu,cpuacct:/a/b\n2:cpuset:/", V1.format("/"), v1_quota("cpu,cpuacct/a", "400000"), 4),
        ("3:cpu,cpuacct:/pod/b", V1.format("/pod"), v1_quota("cpu,cpuacct/b", "500000"), 5),
        ("3:cpu,cpuacct:/", V1.format("/"), v1_quota("cpu,cpuacct", "-1"), 16),
        ("", "", {}, 16),
    ],
)
def test_the_quota_of_a_container(group, mount, files, expected, tmp_path, monkeypatch):
    monkeypatch.setattr(cores, "affinity", lambda: 16)
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": group, "proc/self/mountinfo": mount}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cores.usable_cores(tmp_path) == expected


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_threads_forks_and_one_core_give_the_serial_results():
    serial = [fit(seed) for seed in range(4)]
    np.testing.assert_array_equal([fit(seed, n_jobs=1) for seed in range(4)], serial)
    with ThreadPoolExecutor(4) as threads:
        np.testing.assert_array_equal(list(threads.map(fit, range(4))), serial)
    with multiprocessing.get_context("fork").Pool(2) as processes:
        np.testing.assert_array_equal(processes.map_async(fit, range(4)).get(120), serial)


def test_threads_that_meet_a_class_together_share_its_compiled_twin():
    @dataclass(frozen=True)
    class Slow(jit.Compilable):
        size: float = 1.0

        class _constants:
            def __iter__(self):
                time.sleep(0.05)
                return iter(())

        _constants = _constants()

    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(lambda _: type(translation._twin(Slow())), range(4)))) == 1
