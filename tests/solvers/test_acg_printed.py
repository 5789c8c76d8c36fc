"""AC-ACG against a plain transcription of Liang and Monteiro's box, iterate by iterate."""

import numpy as np
import pytest
from sklearn.datasets import load_digits

from benchmarks.functions.task import Task
from benchmarks.papers.curvature_problems import completion, constant_start_nmf
from proxel import penalties, solvers

STEPS, L1 = 25, 0.05


def indefinite(seed):
    """A nonconvex quadratic with an l1 term, in the box [-1, 1]."""
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.normal(size=(60, 60)))[0]
    H = basis * np.append(np.geomspace(0.1, 100, 57), [-0.1, -0.3, -1]) @ basis.T
    b = rng.normal(size=60)
    start = rng.uniform(-0.01, 0.01, 60)
    return Task(lambda x: (x @ H @ x / 2 - b @ x, H @ x - b), start, penalties.L1(L1), 100.0)


def prox(x, step):
    return np.clip(np.sign(x) * np.maximum(abs(x) - step * L1, 0), -1, 1)


def total(task, x):
    return task.both(x)[0] + L1 * abs(x).sum()


def box(task, M_k, alpha, gamma, by_gradients, negative=abs):
    """The latest `y^g` of section 2 that was good or the lowest, and whether each step was good."""
    lowest, shown = total(task, task.x0), task.x0
    A, x, y, curvatures, points, good = 0.0, task.x0, task.x0, [], [], []
    for _ in range(STEPS):
        a = (1 + np.sqrt(1 + 4 * M_k * A)) / (2 * M_k)
        tilde = (A * y + a * x) / (A + a)
        value, gradient = task.both(tilde)
        y_g, x = prox(tilde - gradient / M_k, 1 / M_k), prox(x - a * gradient, a)
        (new_value, new_gradient), d = task.both(y_g), y_g - tilde
        other = np.linalg.norm(new_gradient - gradient) / np.linalg.norm(d) if by_gradients else 0
        observed = 2 * (new_value - value - gradient @ d) / (d @ d)
        curvatures.append(max(negative(observed), other))
        good.append(curvatures[-1] <= 0.9 * M_k)
        shown = y_g if good[-1] or total(task, y_g) <= lowest else shown
        lowest = min(lowest, total(task, y_g))
        points.append(shown)
        y = y_g if good[-1] else (A * y + a * x) / (A + a)
        A, M_k = A + a, max(np.mean(curvatures) / alpha, gamma * task.L)
    return np.array(points), good


def run(task, solver):
    points = []
    result = task.minimize(
        solver, bounds=[(-1, 1)] * 60, tol=0, max_iter=STEPS, callback=lambda x: points.append(x)
    )
    return np.array(points), result


def alpha_of(gamma):
    return 0.9 / 8 * (1 + 1 / (0.9 * gamma)) ** -1


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("options", "printed"),
    [
        ({"variant": "printed"}, (1.0, 0.5, 1e-6, False)),
        ({"variant": "printed", "alpha": 1.0}, (1.0, 1.0, 1e-6, False)),
        ({"variant": "printed", "rule": "act"}, (1.0, 0.5, 0.01, True)),
        ({"variant": "printed", "rule": "act", "alpha": 1.0, "gamma": 0.6}, (60.0, 1.0, 0.6, True)),
        ({"rule": "theory"}, (50.0, alpha_of(0.5), 0.5, True)),
        ({"rule": "theory", "gamma": 0.01}, (1.0, alpha_of(0.01), 0.01, True)),
    ],
    ids=str,
)
def test_iterates_are_those_of_the_box(options, printed, seed):
    task = indefinite(seed)
    expected, good = box(task, *printed)
    points, result = run(task, solvers.ACACG(M=task.L, **options))
    np.testing.assert_allclose(points, expected, rtol=0, atol=1e-9)
    assert result.details["good_share"] == np.mean(good)


@pytest.mark.parametrize(("choice", "negative"), [("absolute", abs), ("zero", lambda C: max(C, 0))])
def test_negative_curvature(choice, negative):
    quadratic = indefinite(0)
    task = Task(lambda x: [-each for each in quadratic.both(x)], quadratic.x0, L=100.0)
    task.penalty = quadratic.penalty
    points = []
    solver = solvers.ACACG(M=100.0, variant="printed", negative_curvature=choice)
    options = {"bounds": [(-1, 1)] * 60, "tol": 0, "max_iter": 3}
    task.minimize(solver, callback=lambda x: points.append(x), **options)
    with np.errstate(invalid="ignore"):
        expected = box(task, 1.0, 0.5, 1e-6, False, negative)[0]
    np.testing.assert_allclose(points, expected[:3], atol=1e-9)


def test_ac_does_not_succeed_at_rejected_zero_factors():
    task = constant_start_nmf(load_digits().data[:100].T, rank=4)
    for choice in "absolute", "zero":
        solver = solvers.ACACG(M=task.L, alpha=0.7, variant="printed", negative_curvature=choice)
        result = task.minimize(solver, rtol=1e-7, max_iter=500, callback=lambda x: None)
        assert result.fun < result.history[0].fun


def test_the_practical_variant_restarts_where_the_box_rises():
    task = indefinite(0)
    practical, printed = (
        run(task, solvers.ACACG(M=task.L, variant=variant))[0]
        for variant in ("practical", "printed")
    )
    assert abs(practical - printed).max() > 0.01


@pytest.mark.parametrize("options", [{"variant": "printed"}, {"variant": "exact", "M": 1.0}])
def test_bad_variants_are_refused(options):
    with pytest.raises(ValueError, match="variant"):
        solvers.ACACG(**options)


def test_the_experiments_gram_oracles_agree_with_the_svd():
    rng = np.random.default_rng(0)
    ratings = rng.integers(0, 6, (8, 12)) * 1.0
    task = completion(ratings, mu=1.0, beta=2.0, theta=1.0)
    Z = task.penalty.prox(task.x0, 1.0)
    np.testing.assert_allclose(Z, penalties.NuclearNorm(2.0).prox(task.x0, 1.0), atol=1e-10)
    for point in (Z, task.x0):  # With a remembered spectrum, and without.
        left, values, right = np.linalg.svd(point, full_matrices=False)
        residual = (ratings > 0) * (point - ratings)
        value, gradient = task.both(point)
        assert value == pytest.approx(np.sum(residual**2) / 2 + 2 * sum(np.log1p(values) - values))
        np.testing.assert_allclose(
            gradient, residual + left * (2 / (1 + values) - 2) @ right, atol=1e-10
        )
