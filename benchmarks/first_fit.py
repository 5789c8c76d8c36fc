"""The first fit on a cold and a warm cache: `python -m benchmarks.first_fit [CASE ...]`."""

import os
import subprocess
import sys
import tempfile

from benchmarks import leads

SCRIPT = """
import time, proxel
from benchmarks.everyday.cases import CASES
load, name, arguments = CASES[{!r}]
(X, y), model = load(), getattr(proxel, name)(**arguments)
start = time.perf_counter()
model.fit(X, y)
print(time.perf_counter() - start)
"""
CASES = [  # Of `benchmarks.everyday`.
    "cancer-logistic",
    "iris-logistic",
    "diabetes-lasso-cv",
    "cancer-svc",
    "sparse-lasso",
    "text-logistic",
    "small-nmf",
]


def extra_seconds(case):
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-c", SCRIPT.format(case)]
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        cold, warm = (float(subprocess.check_output(command, env=environment)) for _ in range(2))
    print(
        f"{case:20} cold {cold:5.2f} s  warm {warm:5.2f} s  extra {cold - warm:5.2f} s", flush=True
    )
    return cold - warm


if __name__ == "__main__":
    extra = {
        case: extra_seconds(case) for case in leads.options_of(leads.parse(__doc__, CASES)).cases
    }
    worst = max(extra, key=extra.get)
    print(f"a cold cache costs at most {extra[worst]:.1f} s more ({worst})")
