"""The default solve, on drawn problems, against CVXPY.

`python -m tests.test_random_problems 0 5000` runs a range of seeds and prints those that fail.
The name of a registered loss or penalty may follow the range.

A draw passes only if CVXPY reaches the same optimum. Where CVXPY fails or stops short of it,
nothing confirms the gap, and the draw is skipped.
"""

import sys
import warnings

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import proxel
from tests.reference import LOSSES, MORE_LOSSES, MULTICLASS, Case
from tests.registry import KNOWN_LOSSES, KNOWN_PENALTIES

PENALTIES = (
    "l2",
    "l1",
    "elastic-net",
    "l2",
    "l1",
    "positive",
    "weighted",
    "box",
    "group",
    "sparse-group",
)


def draw_matrix(rng):
    n, d = (
        int(10 ** rng.uniform(*span))
        for span in [((1, 2.2), (0, 1.6)), ((1, 1.7), (1.7, 2.6)), ((2.3, 3), (0.5, 1.7))][
            rng.choice(3, p=[0.8, 0.15, 0.05])
        ]
    )
    X, is_sparse = rng.normal(size=(n, d)), rng.random() < 0.3
    if rng.random() < 0.4:
        X += 10 ** rng.uniform(-1, 2) * rng.normal(size=(n, 2)) @ rng.normal(size=(2, d))
    if is_sparse:
        X *= rng.random((n, d)) < rng.uniform(0.05, 0.5)
    if rng.random() < 0.15:
        X[:, rng.integers(d)] = X[:, 0]
    scores = X @ (rng.normal(size=(d, 4)) * (rng.random((d, 1)) < max(0.3, 2 / d)))
    scores = (scores - scores.mean(axis=0)) / (scores.std() + 1e-9) + rng.choice(
        [0.1, 1]
    ) * rng.normal(size=(n, 4))
    if not is_sparse and rng.random() < 0.3:
        X += 10 ** rng.uniform(0, 3) * rng.normal(size=d)
    if rng.random() < 0.35:
        X *= 10 ** rng.uniform(-3, 3, d)
    layout = rng.choice(
        [sp.csr_array, sp.csc_array] if is_sparse else [np.ascontiguousarray, np.asfortranarray]
    )
    dtype = np.float32 if rng.random() < 0.2 else np.float64
    return X.astype(dtype).astype(float), scores, lambda X: layout(X.astype(dtype))


def draw_targets(rng, loss, scores):
    if loss in KNOWN_LOSSES:
        return KNOWN_LOSSES[loss].targets(scores[:, 0] + rng.uniform(-1, 3))
    if loss in MULTICLASS:
        y = (scores[:, :3] + np.array([rng.choice([0, 2]), 0, 0])).argmax(axis=1)
        return np.r_[0, 1, 2, y[3:]]
    if loss == "poisson":
        return np.r_[1.0, rng.poisson(np.exp(np.minimum(scores[1:, 0], 4) + rng.uniform(-1, 4)))]
    if loss in ("squared", "huber"):
        y = scores[:, : rng.choice([1, 1, 1, 3])].squeeze() * 10 ** rng.uniform(-1, 2)
        return y + rng.choice([0, 100])
    return np.r_[
        1.0,
        -1.0,
        np.where(scores[2:, 0] > np.quantile(scores[:, 0], rng.choice([0.5, 0.95])), 1, -1),
    ]


def draw(seed, part=None):
    """A case, and the function that gives its matrix a layout and a precision.

    `part` names a registered loss or penalty, which takes the place of the drawn one.
    """
    rng = np.random.default_rng(seed)
    X, scores, convert = draw_matrix(rng)
    (n, d), loss = X.shape, str(rng.choice([*LOSSES, *MORE_LOSSES, "squared", "logistic"]))
    if part in KNOWN_LOSSES:
        loss = part
    elif part and not KNOWN_PENALTIES[part].takes_several_outputs:
        loss, scores = "logistic" if loss in MULTICLASS else loss, scores[:, :1]
    case = Case(X, draw_targets(rng, loss, scores), loss, intercept=rng.random() < 0.75)
    if rng.random() < 0.3:
        case.weights = rng.random(n) ** 3 * ((rng.random(n) < 0.9) | (np.arange(n) < 3))
    takes_offset = KNOWN_LOSSES[loss].takes_offset if loss in KNOWN_LOSSES else loss == "poisson"
    if takes_offset and rng.random() < 0.5:
        case.offset = rng.normal(size=n)
    kind, strength = rng.choice(PENALTIES), 10 ** rng.uniform(-8, 2)
    if part in KNOWN_PENALTIES:
        case.known = part, strength
        return case, convert
    if kind not in ("l2", "group"):
        case.l1 = strength
    if kind in ("l2", "elastic-net") or rng.random() < 0.2:
        case.l2 = strength * 10 ** rng.uniform(-2, 0)
    case.positive = kind == "positive"
    if kind == "weighted":
        case.factors = rng.exponential(size=d)
        case.factors[: d > 2 and n > 40] = 0
    if kind == "box":
        case.box = -rng.exponential(size=d), np.where(rng.random(d) < 0.3, np.inf, 0.5)
    if "group" in kind:
        case.group, case.groups = strength, rng.integers(max(d // 3, 1), size=d)
    return case, convert


def check(seed, part=None):
    """Raises on a fault. Returns whether CVXPY was accurate enough to confirm the optimum."""
    case, convert = draw(seed, part)
    result = proxel.solve(case.problem(convert), max_iter=5000)
    assert result.success, result.message
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        reached = case.objective(result.x)
        try:
            optimum = case.optimum
        except cp.SolverError:
            optimum = np.inf
    # Margins are sums that cancel, so two evaluations of one point differ by their terms' rounding.
    w, b = case.split(abs(result.x))
    rounding = 1e-9 * reached + 1e-15 * (
        case.objective(0 * result.x) + np.mean(abs(case.X) @ w + b)
    )
    assert abs(result.fun - reached) <= rounding, (result.fun, reached)
    assert all(record.fun - record.gap <= optimum + rounding for record in result.history), (
        result.fun,
        result.gap,
        optimum,
    )
    return bool(optimum <= reached * (1 + 1e-5) + rounding)


def confirm(seed, part=None):
    if not check(seed, part):
        pytest.skip("CVXPY failed or stopped short of the optimum, so the gap is unconfirmed.")


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", range(100))
def test_succeeds_with_a_gap_that_bounds_the_error(seed):
    confirm(seed)


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("part", [*KNOWN_LOSSES, *KNOWN_PENALTIES])
def test_so_does_each_registered_part(part, seed, request):
    if (part, seed) == ("slope", 4):
        reason = "It stalls on separable wide data whose columns' scales differ a millionfold."
        request.applymarker(pytest.mark.xfail(reason=reason))
    confirm(seed, part)


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", [1192, 1550, 1738, 2372, 3672])
def test_wide_data_is_certified_under_a_very_weak_penalty(seed):
    case, convert = draw(seed)
    result = proxel.solve(case.problem(convert), max_iter=5000)
    assert result.success, result.message
    assert result.fun == pytest.approx(case.objective(result.x), rel=1e-4)


@pytest.mark.exhaustive
def test_an_accelerator_may_stand_aside_on_a_stage_of_a_nearly_exact_fit():
    case, convert = draw(748)
    result = proxel.solve(case.problem(convert), max_iter=5000)
    assert result.fun < 1e-6 * case.objective(0 * result.x)


def test_a_draw_without_a_reference_does_not_pass(monkeypatch):
    def fail(*_, **__):
        raise cp.SolverError

    assert check(0)
    monkeypatch.setattr(cp.Problem, "solve", fail)
    with pytest.raises(pytest.skip.Exception, match="unconfirmed"):
        confirm(0)


if __name__ == "__main__":
    counts = dict.fromkeys(["passed", "failed", "unconfirmed"], 0)
    for seed in range(*map(int, sys.argv[1:3])):
        try:
            counts["passed" if check(seed, *sys.argv[3:]) else "unconfirmed"] += 1
        except AssertionError as error:
            counts["failed"] += 1
            print(seed, error, flush=True)
    print(", ".join(f"{count} {outcome}" for outcome, count in counts.items()))
    sys.exit(counts["failed"] > 0)
