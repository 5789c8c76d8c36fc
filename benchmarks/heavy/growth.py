"""How heavy jobs grow: `python -m benchmarks.heavy.growth [CASE ...]`.

`rows`, `sparse-rows` and `classes` compare a fit with one of ten times the size. `search` compares
five folds with one path. `mapped` fits a Lasso path to a file of 8 GB, which it makes and removes.
"""

import tempfile
import threading
import time
from pathlib import Path

import numpy as np

from benchmarks import leads, specialists
from benchmarks.heavy import calls, cases
from benchmarks.isolation import collect

_PATIENCE = 1200  # Seconds for one measurement.
_MAPPED_SHAPE = 86_000, 100_000
SIZED = {
    "rows": lambda times: cases.classifier(*cases.embeddings(50_000 * times, classes=50), C=10),
    "sparse-rows": lambda times: cases.classifier(
        *cases.one_hot(*cases.clicks(400_000 * times)), C=1
    ),
    "classes": lambda times: cases.classifier(*cases.embeddings(classes=50 * times), C=10),
}


def sized_fit(name, times):
    call = calls.fit("proxel", SIZED[name](times))
    yield None
    answer, seconds, megabytes = calls.measured(call)
    yield f"{seconds:.1f} s, {megabytes:.0f} MB, certified: {answer.is_certified}"


def search():
    from proxel import LogisticRegressionCV

    w = cases.CASES["pixels-path"].load()
    strengths = specialists.strengths(w, w.l1, calls.STEPS)
    model = LogisticRegressionCV(Cs=1 / (len(w.y) * strengths), l1_ratios=[1.0], cv=5)
    path = calls.path("proxel", w)
    yield None
    _, of_path, _ = calls.measured(path)
    start = time.perf_counter()
    model.fit(w.X, w.y)
    of_search = time.perf_counter() - start
    yield f"{of_search:.1f} s, which is {of_search / of_path:.1f} times the path"


def mapped_genotypes(file):
    """Independent counts, a row after another, with a trait that has 500 causes."""
    rng = np.random.default_rng(0)
    rows, width = _MAPPED_SHAPE
    limits = (256 * rng.uniform(0.05, 0.5, width)).astype("u1")
    causes = rng.choice(width, 500, replace=False)
    effects = rng.normal(size=len(causes))
    trait = []
    with file.open("wb") as stream:
        for _ in range(rows // 500):
            draws = rng.integers(256, size=(2, 500, width), dtype="u1")
            counts = (draws[0] < limits).view("i1") + (draws[1] < limits).view("i1")
            trait.extend(counts[:, causes] @ effects)
            counts.tofile(stream)
    y = (trait - np.mean(trait)) / np.std(trait) + rng.normal(size=rows)
    return np.memmap(file, "i1", "r", shape=_MAPPED_SHAPE), y


def mapped():
    from proxel import LinearProblem, losses, penalties, solve_path

    X, y = mapped_genotypes(Path(tempfile.mkdtemp()) / "counts")
    own = []
    is_over = threading.Event()

    def watch():
        # Linux keeps no peak of the memory that is not a file's.
        while not is_over.wait(0.01):
            own.append(calls.megabytes("RssAnon"))

    yield None
    threading.Thread(target=watch, daemon=True).start()
    start = time.perf_counter()
    problem = LinearProblem(X, y, losses.Squared(), penalties.L1(1.0), fit_intercept=True)
    results = solve_path(problem, calls.STEPS, eps=1 / 20).results
    seconds = time.perf_counter() - start
    is_over.set()
    is_certified = all(each.success for each in results)
    yield f"{seconds:.0f} s, {max(own):.0f} MB of its own, certified: {is_certified}"


def main():
    single = {"search": search, "mapped": mapped}
    options = leads.options_of(leads.parse(__doc__, [*SIZED, *single]))
    for name in options.cases:
        if name in single:
            print(f"{name}:", *collect(single[name], (), _PATIENCE), flush=True)
            continue
        for times in (1, 10):
            print(f"{name} x {times}:", *collect(sized_fit, (name, times), _PATIENCE), flush=True)


if __name__ == "__main__":
    main()
