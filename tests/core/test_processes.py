"""The kernel cache, interrupts and unusual interpreters, each in processes of its own."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import proxel

FIT = """
import numpy as np, proxel
from numba.core import event
X = np.random.default_rng(0).normal(size=(50, 3))
with event.install_recorder("numba:compile") as recorder:
    assert proxel.Ridge(solver="lbfgs").fit(X, X[:, 0]).result_.success
print(len(recorder.buffer))
"""

OWN_LOSS = """
import dataclasses, numpy as np, proxel
@dataclasses.dataclass(frozen=True)
class Mine(proxel.losses.Squared):
    def slope(self, y, margin):
        return -(y - margin)
X = np.random.default_rng(0).normal(size=(50, 3))
print(int(proxel.solve(proxel.LinearProblem(X, X[:, 0], Mine(), proxel.penalties.L2(0.1))).success))
"""

INTERRUPTED = """
import numpy as np, proxel
rng = np.random.default_rng(0)
X = rng.normal(size=(5000, 50)) * np.geomspace(1, 1e4, 50)
model = proxel.Ridge(solver="saga", tol=0, max_iter=10**9, callback=lambda x: print(flush=True))
try:
    model.fit(X, rng.normal(size=5000))
except KeyboardInterrupt:
    model.set_params(solver="auto", tol=1e-6, callback=None).fit(X, X[:, 0])
    print("refitted", model.result_.success)
"""

AFTER_THE_MAIN_THREAD = """
import threading, numpy as np, proxel
X = np.random.default_rng(0).normal(size=(20_000, 100))
y = X[:, 0] + X[:, 1] ** 3
def fit():
    return proxel.Ridge().fit(X, y).coef_, proxel.LassoCV(alphas=3, cv=2).fit(X, y).coef_
def later():
    threading.main_thread().join()
    print(int(np.array_equal(fit(), before)))
before = fit()
threading.Thread(target=later).start()
"""

FIRST_USE_AFTER_THE_MAIN_THREAD = """
import threading, proxel
def later():
    threading.main_thread().join()
    print(round(proxel.Ridge(1e-9).fit([[0.0], [1.0]], [0.0, 3.0]).coef_[0]))
threading.Thread(target=later).start()
"""

FORKED_WHILE_COMPILING = """
import os, signal, threading, time, numpy as np, proxel
from numba.core.compiler_lock import global_compiler_lock
proxel.Lasso().fit(np.eye(3), np.arange(3.0))
model, is_compiling = proxel.Ridge(solver="lbfgs"), threading.Event()
def compile_slowly():
    with global_compiler_lock:
        is_compiling.set()
        time.sleep(1)
threading.Thread(target=compile_slowly).start()
is_compiling.wait()
if not os.fork():
    signal.alarm(120)
    model.fit(np.eye(3), np.arange(3.0))
    os._exit(0)
print(os.wait()[1])
"""

UNCOMPILED = """
import numpy as np, proxel, scipy.sparse as sp
from sklearn import linear_model
X = np.random.default_rng(0).normal(size=(30, 3))
count = 0
for data in X, sp.csr_array(X):
    for name, y, options in [
        ("Lasso", X[:, 0], {"alpha": 0.1}),
        ("LogisticRegression", X[:, 0] > 0, {}),
        ("LogisticRegression", np.arange(30) % 5, {}),
    ]:
        theirs = getattr(linear_model, name)(tol=1e-10, **options).fit(X, y)
        for solver in "auto", "saga":
            ours = getattr(proxel, name)(tol=1e-9, solver=solver, **options).fit(data, y)
            count += ours.result_.success and np.allclose(ours.coef_, theirs.coef_, atol=1e-3)
print(count)
"""


def run(program, **environment):
    environment = {"PROXEL_COMPILE": "always"} | environment
    environment = os.environ | {name: str(value) for name, value in environment.items()}
    command = [sys.executable, "-c", program]
    return int(subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout)


@pytest.mark.exhaustive
def test_cache_is_reused_until_any_kernel_source_changes(tmp_path):
    shutil.copytree(
        Path(proxel.__file__).parent,
        tmp_path / "proxel",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    where = {"PYTHONPATH": tmp_path, "NUMBA_CACHE_DIR": tmp_path / "cache"}
    assert run(FIT, **where) > 0
    assert run(FIT, **where) == 0

    stored = sorted((tmp_path / "cache").rglob("*.nbc"))
    assert run(OWN_LOSS, **where)
    assert sorted((tmp_path / "cache").rglob("*.nbc")) == stored

    with (tmp_path / "proxel/losses/regression.py").open("a") as callee:
        callee.write("# changed\n")
    assert run(FIT, **where) > 0
    assert len(list((tmp_path / "cache").rglob("*.nbc"))) == len(stored)


@pytest.mark.exhaustive
def test_a_fit_replaces_a_damaged_cache(tmp_path):
    assert run(FIT, NUMBA_CACHE_DIR=tmp_path) > 0
    stored = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert stored
    for path in stored:
        content = bytearray(path.read_bytes())
        middle = len(content) // 2
        content[middle : middle + 512] = bytes(512)
        path.write_bytes(content)
    assert run(FIT, NUMBA_CACHE_DIR=tmp_path) > 0
    assert run(FIT, NUMBA_CACHE_DIR=tmp_path) == 0


@pytest.mark.exhaustive
def test_works_with_no_writable_cache_folder(tmp_path):
    (tmp_path / "file").touch()
    assert run(FIT, NUMBA_CACHE_DIR=tmp_path / "file" / "kernels") > 0


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_interrupts_and_the_estimator_can_be_refitted():
    handler = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    with subprocess.Popen(
        [sys.executable, "-c", handler + INTERRUPTED], stdout=subprocess.PIPE, text=True
    ) as fit:
        fit.stdout.readline()
        fit.send_signal(signal.SIGINT)
        assert fit.communicate(timeout=120)[0].split() == ["refitted", "True"]


@pytest.mark.exhaustive
def test_a_thread_fits_after_the_main_thread_has_ended():
    assert run(AFTER_THE_MAIN_THREAD)
    assert run(FIRST_USE_AFTER_THE_MAIN_THREAD) == 3


@pytest.mark.exhaustive
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_forked_while_another_thread_compiles_can_fit():
    assert run(FORKED_WHILE_COMPILING) == 0


@pytest.mark.exhaustive
def test_fits_with_the_compiler_disabled():
    assert run(UNCOMPILED, NUMBA_DISABLE_JIT=1) == 12
