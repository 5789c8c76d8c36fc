import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import proxel
from proxel.core.threads import in_parts, own_threads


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


def test_blas_gets_its_threads_back():
    def blas_threads():
        return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]

    before = blas_threads()
    fit(0)
    assert blas_threads() == before


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_threads_forks_and_one_core_give_the_serial_results():
    serial = [fit(seed) for seed in range(4)]
    np.testing.assert_array_equal([fit(seed, n_jobs=1) for seed in range(4)], serial)
    with ThreadPoolExecutor(4) as threads:
        np.testing.assert_array_equal(list(threads.map(fit, range(4))), serial)
    with multiprocessing.get_context("fork").Pool(2) as processes:
        np.testing.assert_array_equal(processes.map_async(fit, range(4)).get(120), serial)
