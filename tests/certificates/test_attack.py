"""An attack on the certificate, with extreme units and penalties, every solver and any budget.

`python -m tests.certificates.test_attack 0 20000` runs a range of seeds and prints the counts.
The name of a registered loss may follow the range.
"""

import sys
from collections import Counter

import numpy as np
import pytest
import scipy.sparse as sp

import proxel
from tests.certificates.exact import Exact, exact
from tests.reference import LINEAR, Case
from tests.registry import KNOWN_LOSSES

LOSSES = ["squared"] * 4 + ["logistic"] * 2 + ["squared-hinge", "hinge"]
LOSSES += ["huber", "poisson", "multinomial"]
EPS = np.finfo(float).eps


def draw_matrix(rng, is_small):
    tall, wide, very_wide = ((8, 25), (1, 7)), ((4, 9), (9, 16)), ((4, 9), (151, 170))
    shape = [tall, wide, very_wide][rng.choice(3, p=[0.5, 0.5, 0] if is_small else [0.5, 0.4, 0.1])]
    n, d = (rng.integers(*span) for span in shape)
    X, is_sparse = rng.normal(size=(n, d)), rng.random() < 0.2
    if rng.random() < 0.3:
        X += 10 ** rng.uniform(0, 2) * rng.normal(size=(n, 1)) * rng.normal(size=d)
    if is_sparse:
        X *= rng.random((n, d)) < 0.6
    has_copy = rng.random() < 0.1
    if has_copy:
        X[:, -1] = X[:, 0]
    scores = X @ rng.normal(size=(d, 3))
    scores = (scores - scores.mean(axis=0)) / (scores.std() or 1)
    scores += rng.choice([0, 1e-12, 1e-6, 0.1, 1]) * rng.normal(size=(n, 3))
    if not is_sparse and rng.random() < 0.3:
        X += rng.uniform(0, 5) * rng.normal(size=d)
    units = rng.choice(3, p=[0.6, 0.25, 0.15])
    exponents = [
        rng.uniform(-10, 10),
        rng.uniform(-8, 8) + rng.uniform(-2, 2, d),
        rng.uniform(-10, 10, d),
    ]
    layouts = [sp.csr_array, sp.csc_array] if is_sparse else [np.array, np.asfortranarray]
    X = X * 10 ** exponents[units]
    if has_copy and X[:, 0].any():
        # An exact multiple. Proxel takes a rounded one for dependent too, as an SVD does, while
        # exact arithmetic would fit its rounding errors with coefficients near 1e16.
        X[:, -1] = X[:, 0] * 2 ** np.round(np.log2(abs(X[:, -1]).max() / abs(X[:, 0]).max()))
    return X, scores, rng.choice(layouts)


def draw_targets(rng, loss, scores):
    if loss in KNOWN_LOSSES:
        return KNOWN_LOSSES[loss].targets(scores[:, 0] + rng.choice([0, 3]))
    if loss == "multinomial":
        labels = scores.argmax(axis=1)
        return labels if len(set(labels)) == 3 else np.r_[0, 1, 2, labels[3:]]
    if loss == "poisson":
        return np.exp(scores[:, 0]) if rng.random() < 0.5 else np.floor(np.exp(scores[:, 0] + 1))
    if loss in ("squared", "huber"):
        unit = 10 ** rng.uniform(-10, 10) if loss == "squared" and rng.random() < 0.3 else 1
        return unit * (scores[:, 0] + rng.choice([0, 3]))
    return np.where(scores[:, 0].argsort().argsort() < len(scores) // 2, -1.0, 1.0)


def draw(seed, loss=None):
    rng = np.random.default_rng([13, seed])
    loss = loss or str(rng.choice(LOSSES))
    X, scores, layout = draw_matrix(rng, loss == "multinomial")
    case = Case(X, draw_targets(rng, loss, scores), loss, intercept=rng.random() < 0.75)
    kind, strength = rng.choice(["l2", "l2", "l1", "both"]), 10 ** rng.uniform(-15, 5)
    case.l1, case.l2 = strength * (kind != "l2"), strength * (kind != "l1")
    if rng.random() < 0.2:
        case.weights = rng.uniform(0.1, 2, len(X))
    if rng.random() < 0.05 and X.shape[1] > 2:
        case.factors = np.r_[0, rng.uniform(0.5, 2, X.shape[1] - 1)]
    return case, case.problem(layout), rng


def cut_short(problem, rng):
    """A solve by a drawn solver, which a drawn budget may end at any point."""
    limit = int(10 ** rng.uniform(0, 2.3))
    budget = [
        {"max_iter": limit},
        {"callback": lambda intermediate_result: intermediate_result.nit >= limit},
        {"max_iter": limit, "max_time": rng.choice([0, 1e-3])},
    ][rng.integers(3)]
    tol = rng.choice([1e-2, 1e-6, 1e-6, 1e-10])
    for name in rng.permutation(LINEAR):
        try:
            return proxel.solve(problem, str(name), tol=tol, **budget), tol
        except ValueError as error:
            if "cannot solve this problem" not in str(error):
                raise
    raise AssertionError("No solver took the problem.")


def zero_level(case):
    """The mean loss of a fit whose errors are a hundred roundings of the targets."""
    if case.loss in KNOWN_LOSSES:
        return np.average(KNOWN_LOSSES[case.loss].zero_level(case.y), weights=case.weights)
    if case.loss in ("squared", "huber"):
        return (104 * EPS) ** 2 * np.average(case.y**2, weights=case.weights) / 2
    if case.loss == "poisson":
        return (104 * EPS) ** 2 * np.average(case.y, weights=case.weights) / 2
    return 0.0


def attack(seed, loss=None):
    """The names of what is to be counted about one draw."""
    case, problem, rng = draw(seed, loss)
    default, reference = proxel.solve(problem), Exact(case)
    optimum, is_sure = reference.optimum(default.x)
    found = {"draws": True, "certified": default.success, "reference converged": is_sure}
    found["too nearly exact"] = not default.success and default.fun < 1e-14 * default.history[0].fun
    found["default over 1,000 iterations"] = default.nit > 1000
    found["false success"] = found["gap below the true gap"] = False
    for result, tol in (default, 1e-6), cut_short(problem, rng):
        reached = reference.objective(exact(result.x.ravel()))
        if result.gap is None:
            continue
        error = float(reached - optimum)  # No gap can express less than the least float.
        is_right = error <= tol * reached or reached <= zero_level(case)
        found["false success"] |= result.success and not is_right
        found["gap below the true gap"] |= result.gap < error
        found["gap below the true gap"] |= any(
            each.fun - each.gap > optimum * (1 + 2 * EPS) for each in result.history
        )
    return [name for name, holds in found.items() if holds]


@pytest.mark.exhaustive
def test_no_answer_is_wrongly_certified_and_nearly_all_are_certified():
    counts = Counter(name for seed in range(150) for name in attack(seed))
    assert counts["false success"] == counts["gap below the true gap"] == 0
    assert counts["default over 1,000 iterations"] == 0
    assert min(counts["certified"], counts["reference converged"]) >= 148


@pytest.mark.exhaustive
@pytest.mark.parametrize("loss", KNOWN_LOSSES)
def test_nor_is_one_with_a_registered_loss(loss):
    counts = Counter(name for seed in range(12) for name in attack(seed, loss))
    assert counts["false success"] == counts["gap below the true gap"] == 0
    # Inside a tube the loss is zero, so a weak penalty alone can be all of the objective.
    beyond_proof = counts["too nearly exact"] * (loss == "epsilon-insensitive")
    assert min(counts["certified"] + beyond_proof, counts["reference converged"]) >= 11


@pytest.mark.parametrize("loss", sorted({*LOSSES, *KNOWN_LOSSES}))
def test_the_reference_agrees_with_cvxpy(loss):
    rng = np.random.default_rng(0)
    case = Case(rng.normal(size=(12, 4)), draw_targets(rng, loss, rng.normal(size=(12, 3))), loss)
    case.l1, case.l2, case.intercept = 0.05, 0.01, True
    optimum, is_sure = Exact(case).optimum(0 * case.solution)
    assert is_sure
    assert float(optimum) == pytest.approx(case.optimum, rel=1e-8)


if __name__ == "__main__":
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:3])):
        counts.update(names := attack(seed, *sys.argv[3:]))
        if set(names) != {"draws", "certified", "reference converged"}:
            print(seed, names, flush=True)
    print(dict(counts))
