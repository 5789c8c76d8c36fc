"""Time and peak memory for 1, 20 and 200 targets: `python -m benchmarks.targets [CASE ...]`.

Memory is what a fit takes beyond its input. Kernels allocate nothing, so NumPy sees it all. The
allowance is the peak for one target plus the results, for each core.
"""

import os
import tracemalloc

import numpy as np

import proxel
from benchmarks import leads
from benchmarks.everyday.cases import drawn
from benchmarks.timing import timed

COUNTS = 1, 20, 200
CASES = {  # name: shape, density, estimator, alpha
    "small-ridge": ((1000, 50), 1.0, "Ridge", 1.0),
    "tall-ridge": ((20_000, 400), 1.0, "Ridge", 1.0),
    "tall-lasso": ((20_000, 400), 1.0, "Lasso", 0.005),
    "wide-ridge": ((300, 5000), 1.0, "Ridge", 1.0),
    "wide-lasso": ((300, 5000), 1.0, "Lasso", 0.1),
    "sparse-lasso": ((5000, 10_000), 0.002, "Lasso", 1e-3),
}


def measure(model, X, y):
    """The seconds of a fit, its peak bytes, and the bytes that the fitted model keeps."""
    model().fit(X, y)  # It may compile.
    seconds = timed(lambda: model().fit(X, y), budget=1.0)[0]
    tracemalloc.start()
    fitted = model().fit(X, y)
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    del fitted
    return seconds, peak, kept


def run(case):
    """Returns the growth of the time from 20 to 200 targets, and the most of the allowance used."""
    shape, density, name, alpha = CASES[case]
    X, Y = drawn(*shape, max(COUNTS), density)
    print(f"{case}  {shape}")
    seconds, peaks, shares = {}, {}, []
    for count in COUNTS:
        y = np.ascontiguousarray(Y[:, :count].squeeze())
        seconds[count], peaks[count], kept = measure(lambda: getattr(proxel, name)(alpha), X, y)
        shares.append(peaks[count] / (os.cpu_count() * (peaks[1] + kept)))
        print(
            f"  {count:3} targets {seconds[count]:8.4f} s  peak {peaks[count] / 1e6:7.2f} MB  "
            f"results {kept / 1e6:6.2f} MB  {shares[-1]:5.2f} of the allowance",
            flush=True,
        )
    return seconds[200] / seconds[20], max(shares)


if __name__ == "__main__":
    growths, shares = zip(
        *map(run, leads.options_of(leads.parse(__doc__, CASES)).cases), strict=True
    )
    print(
        f"at most: ten times the targets take {max(growths):.1f} times as long; "
        f"memory is {max(shares):.2f} of the allowance"
    )
