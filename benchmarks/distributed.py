"""Fits on a local Dask cluster of two workers: `python -m benchmarks.distributed [NAME ...]`."""

import sys
import tempfile
import threading
import time
import warnings

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
from distributed import Client, LocalCluster, wait

import proxel
from benchmarks.linear.race import OPTIMA
from benchmarks.linear.workloads import WORKLOADS
from benchmarks.timing import timed

WORKER_MEMORY = 750_000_000
ROWS, COLUMNS = 50_000, 100  # Of one Parquet file, which has 40 MB.


def cluster(memory):
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    return LocalCluster(n_workers=2, threads_per_worker=1, memory_limit=memory, **options)


def describe(model):
    details = model.result_.details
    sizes = (
        f"{details['bytes_sent']:,} bytes out and {details['bytes_returned']:,} back per partition"
    )
    return f"{details['rounds']} rounds, {sizes}, a sample of {details.get('sample_rows')} rows"


def fashion():
    from dask_ml.linear_model import LogisticRegression

    w = WORKLOADS["fashion-logistic"]()
    options = {"C": 1 / (w.l2 * len(w.y)), "fit_intercept": False}

    def error(model):
        return w.objective(model.coef_, 0.0) / OPTIMA["fashion-logistic"] - 1

    with cluster(None) as workers, Client(workers):
        X, y = (da.from_array(each, (7500, -1)[: each.ndim]).persist() for each in (w.X, w.y > 0))
        wait([X, y])
        proxel.LogisticRegression(**options).fit(X, y)
        ours, model = timed(lambda: proxel.LogisticRegression(**options).fit(X, y), 10)
        print(f"proxel: {ours:.2f} s, error {error(model):.0e}; {describe(model)}", flush=True)
        # dask-ml's newton and gradient_descent drop the penalty.
        for solver, counts in (
            ("lbfgs", (50, 200, 800)),
            ("proximal_grad", (50, 200)),
            ("admm", (10, 40)),
        ):
            for count in counts:
                peer = LogisticRegression(
                    solver=solver,
                    tol=1e-12,
                    max_iter=count,
                    solver_kwargs={"normalize": False},
                    **options,
                )
                seconds, _ = timed(lambda peer=peer: peer.fit(X, y), 1e-9)
                print(
                    f"dask-ml {solver}, {count} iterations: {seconds:.1f} s, error "
                    f"{error(peer):.0e}",
                    flush=True,
                )
                if error(peer) <= 1e-6 or seconds > 6 * ours:
                    break


def peak_memory(call):
    """The most resident memory of this process, with its scheduler, during `call`."""
    process, done = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch():
        while not done.wait(0.02):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    outcome = call()
    done.set()
    return max(sizes), outcome


def beyond_memory():
    rng, names = np.random.default_rng(0), [f"x{j}" for j in range(COLUMNS)]
    truth = rng.normal(size=COLUMNS) / 5
    with (
        tempfile.TemporaryDirectory() as folder,
        cluster(WORKER_MEMORY) as workers,
        Client(workers),
    ):
        paths = [f"{folder}/{k}.parquet" for k in range(80)]
        for path in paths:
            X = rng.normal(size=(ROWS, COLUMNS))
            frame = pd.DataFrame(X, columns=names).assign(y=X @ truth > rng.logistic(size=ROWS))
            frame.to_parquet(path, compression=None, use_dictionary=False)
        for count in 20, 20, 80:  # The first fit loads the kernels.
            frame, began = dd.read_parquet(paths[:count]), time.perf_counter()
            peak, model = peak_memory(
                lambda frame=frame: proxel.LogisticRegression().fit(frame[names], frame.y)
            )
            share = count * ROWS * COLUMNS * 8 / (2 * WORKER_MEMORY)
            print(
                f"{count * ROWS:,} rows, {share:.1f} times the workers' memory: "
                f"{time.perf_counter() - began:.0f} s"
            )
            print(f"  driver's peak {peak / 1e6:.0f} MB; {describe(model)}")
            print(
                f"  {model.result_.message} Largest error {abs(model.coef_ - truth).max():.4f}",
                flush=True,
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for benchmark in beyond_memory, fashion:
        if benchmark.__name__ in sys.argv or len(sys.argv) == 1:
            benchmark()
