"""A race as a picture: error against time."""

import time

from benchmarks.ladder import TARGET
from benchmarks.linear import contenders

FLOOR = 1e-10


def certified_gaps(w):
    """Seconds and relative duality gaps of one fit in which every iterate is certified."""
    points = []

    def note(intermediate_result):
        points.append((time.perf_counter() - began, max(intermediate_result.error, FLOOR)))

    model = contenders.factory("proxel", w)(1e-8).set_params(callback=note)
    for _ in range(2):  # The first fit loads the kernels.
        points.clear()
        began = time.perf_counter()
        model.fit(w.X, w.y)
    return points


def draw(title, w, fits, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4), layout="constrained")
    axes = figure.subplots()
    axes.loglog(
        *zip(*certified_gaps(w), strict=True),
        ":",
        color="black",
        label="proxel's certified gap,\nchecked at every step",
    )
    for name, each in fits.items():
        if each and name != "proxel-default":
            fastest = {max(error, FLOOR): seconds for seconds, error in sorted(each, reverse=True)}
            errors = sorted(fastest, reverse=True)
            style = {"color": "black", "linewidth": 2} if name == "proxel" else {}
            axes.loglog([fastest[error] for error in errors], errors, "o-", label=name, **style)
    axes.axhline(TARGET, color="grey", linewidth=0.8)
    axes.set(title=title, xlabel="seconds for a whole fit", ylabel="relative gap to the optimum")
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(path, dpi=110)
