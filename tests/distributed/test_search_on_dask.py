"""Ctrl-C in a search whose folds share their rounds."""

import _thread
import threading

import numpy as np
import pytest

import proxel

da = pytest.importorskip("dask.array")


def test_ctrl_c_does_not_wait_for_a_scorer_and_ends_the_folds():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(90, 3))
    has_returned = threading.Event()
    threads = []
    was_waited_for = []

    def scoring(model, X, y):
        threads.append(threading.current_thread())
        if len(threads) == 1:
            _thread.interrupt_main()
            was_waited_for.append(not has_returned.wait(30))
        return 0.0

    model = proxel.LinearRegressorCV(alphas=3, cv=3, scoring=scoring)
    with pytest.raises(KeyboardInterrupt):
        model.fit(da.from_array(X, chunks=(45, 3)), X[:, 0])
    has_returned.set()
    threads[0].join(30)
    assert was_waited_for == [False]
    assert len(threads) == 1
