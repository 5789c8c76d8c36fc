"""An attack on the certificates of unpenalised fits, with columns from 1e-4 to 1e-12 apart.

`python -m tests.certificates.test_collinear_attack 0 5000` runs a range of seeds and prints the
counts. The reference solves the same model on columns that 200-digit arithmetic has made
orthogonal, and a linear program says whether the optimum is finite.
"""

import sys
import time
from collections import Counter
from dataclasses import dataclass, replace

import cvxpy as cp
import gmpy2
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog, minimize

import proxel
from tests.certificates.exact import exact
from tests.reference import Case
from tests.survival.reference import Study

LOSSES = ["squared", "logistic", "logistic", "poisson", "multinomial", "cox", "cox", "huber"]
LOSSES += ["squared-hinge", "gamma", "tweedie", "negative-binomial", "quantile"]
COUNTS = "poisson", "tweedie", "negative-binomial"
FIRST_ORDER = "lbfgs", "fista", "newton"


def draw_columns(rng):
    """Columns of which the last nearly depends on others, and the signals that they hold."""
    n, d = rng.integers(30, 120), rng.integers(2, 6)
    signals = rng.normal(size=(n, d))
    if d > 2 and rng.random() < 0.3:
        signals[:, 1] = rng.random(n) < 0.15
        signals[:2, 1] = 0, 1
    X, apart = signals.copy(), 10 ** rng.uniform(-12, -4)
    mixture = np.eye(d - 1)[0] if rng.random() < 0.6 else rng.normal(size=d - 1)
    X[:, -1] = X[:, :-1] @ (mixture / np.linalg.norm(mixture)) + apart * signals[:, -1]
    return X, signals, apart


def draw_targets(rng, loss, signals):
    n = len(signals)
    scores = signals @ rng.normal(size=(signals.shape[1], 3)) * rng.uniform(0.2, 0.8)
    if loss == "cox":
        return np.column_stack([rng.exponential(np.exp(-scores[:, 0])), rng.random(n) < 0.8])
    if loss == "multinomial":
        return np.r_[0, 1, 2, (scores + rng.gumbel(size=(n, 3))).argmax(axis=1)[3:]]
    if loss in ("logistic", "squared-hinge"):
        return np.r_[-1.0, 1.0, np.sign(scores[:, 0] + rng.logistic(size=n))[2:]]
    if loss in COUNTS:
        return np.r_[1.0, rng.poisson(np.exp(scores[:, 0] - 0.7))[1:]]
    if loss == "gamma":
        return rng.gamma(2.0, np.exp(scores[:, 0]))
    return scores[:, 0] + 3 + rng.choice([0.1, 1]) * rng.normal(size=n)


@dataclass
class Draw:
    case: Case
    apart: float
    layout: object
    standardize: bool

    @property
    def is_free(self):
        return np.ones(self.case.X.shape[1], bool) if not self.case.l2 else self.case.factors == 0

    def problem(self):
        case = self.case
        loss = proxel.losses.Cox() if case.loss == "cox" else case.problem().loss
        return proxel.LinearProblem(
            self.layout(case.X),
            case.y,
            loss,
            case.penalty(),
            fit_intercept=case.intercept,
            sample_weight=case.weights,
            standardize=self.standardize,
        )


def draw(seed):
    rng = np.random.default_rng([24, seed])
    loss = str(rng.choice(LOSSES))
    X, signals, apart = draw_columns(rng)
    y = draw_targets(rng, loss, signals)
    has_intercept = loss != "cox" and rng.random() < 0.85
    if (has_intercept or loss == "cox") and rng.random() < 0.4:
        X = X + rng.uniform(0, 50)
    X = X * 10 ** rng.uniform(-6, 6, X.shape[1] if rng.random() < 0.5 else 1)
    case = Case(X, y, loss, intercept=has_intercept)
    if rng.random() < 0.2:
        case.weights = rng.uniform(0.1, 2, len(X))
    if loss != "cox" and rng.random() < 0.15:  # A penalised column beside them brings a gap.
        case.X = np.column_stack([X, rng.normal(size=len(X))])
        case.l2, case.factors = 0.1, np.r_[np.zeros(X.shape[1]), 1.0]
    layout = rng.choice([np.array, np.array, np.asfortranarray, sp.csr_array])
    return Draw(case, apart, layout, not case.l2 and rng.random() < 0.2), rng


def orthogonalised(drawn):
    """The same model on well-conditioned columns."""
    case, done = drawn.case, []
    n = len(case.X)
    is_centred = case.intercept or case.loss == "cox"
    for column in exact(
        np.column_stack([np.ones((n, int(is_centred))), case.X[:, drawn.is_free]])
    ).T:
        for earlier in done:
            column = column - earlier * (earlier @ column) / n
        done.append(column / gmpy2.sqrt(column @ column / n))
    X = case.X.copy()
    X[:, drawn.is_free] = np.array(done[int(is_centred) :], float).T
    return replace(case, X=X)


def cox_loss(case):
    n = len(case.y)
    weights = np.ones(n) if case.weights is None else case.weights
    study = Study(case.X, case.y[:, 0], case.y[:, 1] > 0, np.zeros(n), weights, np.zeros(n))
    return study.loss("efron")


def objective(case, x):
    """At the exact margins of `x`."""
    w, b = case.split(exact(x.reshape(len(x), -1)))
    margins = exact(case.X) @ w + b
    if case.loss == "cox":
        return cox_loss(case)((margins[:, 0] - margins.mean()).astype(float))[0]
    penalty = case.l2 * float((w[-1] ** 2).sum()) / 2
    bare = Case(margins.astype(float), case.y, case.loss, weights=case.weights)
    return bare.objective(np.eye(case.width)) + penalty


def optimum(case):
    if case.loss != "cox":
        return case.optimum
    loss = cox_loss(case)

    def both(w):
        value, gradient = loss(case.X @ w)
        return value, gradient @ case.X

    return minimize(both, np.zeros(case.X.shape[1]), jac=True, method="BFGS", tol=1e-8).fun


def recedes(case, is_free):
    """Whether some direction improves the fit of a row for ever, and worsens that of none."""
    y, n = case.y, len(case.y)
    A = np.column_stack([case.X[:, is_free], np.ones((n, int(case.intercept)))])
    fixed = A[:0]
    if case.loss == "logistic":
        gains = y[:, None] * A
    elif case.loss in COUNTS:
        gains, fixed = -A[y == 0], A[y > 0]
    elif case.loss == "multinomial":
        leads = [(i, np.eye(3)[y[i]] - np.eye(3)[k]) for i in range(n) for k in range(3)]
        gains = np.array([np.kron(A[i], lead) for i, lead in leads])
        fixed = gains[:0]
    elif case.loss == "cox":
        gains = np.vstack([A[i] - A[y[:, 0] >= y[i, 0]] for i in np.flatnonzero(y[:, 1])])
    else:
        return False
    best = linprog(
        -gains.sum(axis=0), -gains, np.zeros(len(gains)), fixed, np.zeros(len(fixed)), (-1, 1)
    )
    return -best.fun > 1e-4


def attack(seed):
    """The names of what is to be counted about one draw, and the default fit's seconds."""
    drawn, rng = draw(seed)
    problem = drawn.problem()
    proxel.solve(problem, max_iter=3)  # The kernels compile here.
    began = time.process_time()
    default = proxel.solve(drawn.problem())
    seconds = time.process_time() - began
    same = orthogonalised(drawn)
    found = {"draws": True, "default over 100 iterations": default.nit > 100}
    if recedes(same, drawn.is_free):
        found["no optimum"] = True
        found["no optimum missed"] = default.status != "no_optimum"
        found["false success"] = default.success
        return [name for name, holds in found.items() if holds], seconds
    try:
        least = optimum(same)
    except (AssertionError, cp.SolverError):
        return ["draws", "reference failed"], seconds
    results = [default]
    if drawn.case.loss != "quantile":
        results.append(proxel.solve(problem, str(rng.choice(FIRST_ORDER)), max_iter=300))
    is_high = [objective(drawn.case, each.x) > (1 + 1e-4) * least + 1e-9 for each in results]
    found["certified"] = default.success
    found["false success"] = any(
        r.success and high for r, high in zip(results, is_high, strict=True)
    )
    found["optimum not reached"] = is_high[0]
    found["false no optimum"] = any(each.status == "no_optimum" for each in results)
    found["failed without names"] = not default.success and "columns" not in default.message
    found["failed at 1e-9 or more apart"] = not default.success and drawn.apart >= 1e-9
    return [name for name, holds in found.items() if holds], seconds


@pytest.mark.exhaustive
@pytest.mark.parametrize("first", [0, 40])
def test_no_answer_is_wrongly_certified_and_nearly_all_are_certified(first):
    counts = Counter(name for seed in range(first, first + 40) for name in attack(seed)[0])
    assert set(counts) <= {"draws", "certified", "no optimum"}
    assert counts["certified"] + counts["no optimum"] >= 37


if __name__ == "__main__":
    counts, longest = Counter(), 0.0
    for seed in range(*map(int, sys.argv[1:3])):
        names, seconds = attack(seed)
        counts.update(names)
        longest = max(longest, seconds)
        if set(names) - {"draws", "certified", "no optimum"} or seconds > 5:
            print(seed, names, f"{seconds:.2f} s", flush=True)
    print(dict(counts), f"The longest default fit took {longest:.2f} s.")
