"""Plain and accelerated solvers on data that scikit-learn ships."""

import time

import numpy as np
from sklearn.datasets import load_diabetes, load_digits

import proxel
from proxel import losses, penalties


def race(title, problem, names):
    print(f"\n{title}\n{'solver':16}{'seconds':>9}{'passes':>9}{'objective':>16}{'gap':>10}")
    for name in names:
        proxel.solve(problem, name, max_iter=3)  # Compiles the kernels on first use.
        began = time.perf_counter()
        result = proxel.solve(problem, name)
        seconds = time.perf_counter() - began
        note = "" if result.success else f"  {result.message}"
        print(
            f"{name:16}{seconds:9.4f}{result.passes:9.0f}{result.fun:16.8g}{result.gap:10.1e}{note}"
        )


print("The first run compiles kernels, which takes about half a minute.")
X, digits = load_digits(return_X_y=True)
X /= np.linalg.norm(X, axis=1, keepdims=True)
race(
    "Odd against even digits: logistic loss, l2 penalty",
    proxel.LinearProblem(X, digits % 2, losses.Logistic(), penalties.L2(1e-3 / len(X))),
    ["miso", "catalyst-miso", "qning-miso", "svrg", "catalyst-svrg", "qning-svrg", "auto"],
)
X, progression = load_diabetes(return_X_y=True)
race(
    "Diabetes progression: squared loss, l1 penalty, intercept",
    proxel.LinearProblem(X, progression, losses.Squared(), penalties.L1(0.01), fit_intercept=True),
    ["ista", "fista", "catalyst-ista", "qning-ista", "cd", "qning-cd", "auto"],
)
