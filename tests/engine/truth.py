"""Drawn problems, and what is true of a point of their paths, in plain NumPy."""

from dataclasses import replace

import numpy as np
from scipy.special import expit, softmax

import proxel
from tests.reference import Case, targets


def drawn(loss, n, d, density=1.0, seed=0, **options):
    """Correlated columns with means, of which ten matter. By default a Lasso with an intercept."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, d)) + 0.5 * rng.normal(size=(n, 1)) + rng.normal(size=d) / 2
    X *= rng.random((n, d)) < density
    signal = (X - X.mean(axis=0))[:, :10] @ rng.normal(size=(min(d, 10), 3))
    y = targets(loss, signal / signal.std() + 0.7 * rng.normal(size=(n, 3)))
    if loss == "poisson":
        options["offset"] = rng.normal(size=n) / 3
    return Case(X, y, loss, **{"l1": 1.0, "intercept": True} | options)


def some_weights(n):
    """Uneven, and zero for a quarter of the rows."""
    rng = np.random.default_rng(1)
    return rng.integers(0, 4, n) * rng.lognormal(size=n)


def scaled(case, scale):
    return replace(case, l1=case.l1 * scale, l2=case.l2 * scale)


def _shares(case):
    weights = np.ones(len(case.y)) if case.weights is None else case.weights
    return weights / weights.sum()


def _derivatives(case, z):
    """Each row's slopes, and its matrix of second derivatives."""
    y = case.y[:, None]
    z = z if case.offset is None else z + case.offset[:, None]
    if case.loss == "multinomial":
        p, eye = softmax(z, axis=1), np.eye(z.shape[1])
        return p - eye[case.y], p[:, :, None] * (eye - p[:, None])
    slopes, curvatures = {
        "squared": lambda: (z - y, np.ones_like(z)),
        "huber": lambda: (np.clip(z - y, -0.7, 0.7), 1.0 * (abs(z - y) < 0.7)),
        "poisson": lambda: (np.exp(z) - y, np.exp(z)),
        "logistic": lambda: (-y * expit(-y * z), expit(z) * expit(-z)),
        "squared-hinge": lambda: (-2 * y * np.maximum(1 - y * z, 0), 2.0 * (y * z < 1)),
    }[case.loss]()
    return slopes, curvatures[:, :, None]


def shortest_subgradient(case, x):
    x = x.reshape(len(x), -1)
    w, b = case.split(x)
    slopes = _derivatives(case, case.X @ w + b)[0] * _shares(case)[:, None]
    smooth = case.X.T @ slopes + case.l2 * w
    at_zero = np.minimum(smooth + case.l1, 0)
    if not case.positive:
        at_zero += np.maximum(smooth - case.l1, 0)
    least = np.where(w == 0, at_zero, smooth + case.l1 * np.sign(w))
    return np.vstack([least, slopes.sum(axis=0)]) if case.intercept else least


def refined(case, x):
    """The objective after Newton steps within an orthant. It is never below the optimum."""
    x, d = x.reshape(len(x), -1).astype(float), case.X.shape[1]
    if case.intercept:
        means = _shares(case) @ case.X
        case, x[-1] = replace(case, X=case.X - means), x[-1] + means @ x[:-1]
    A, best = np.column_stack([case.X, np.ones(len(case.y))])[:, : len(x)], case.objective(x)
    for _ in range(3):
        least = shortest_subgradient(case, x)
        rows, classes = np.nonzero((x != 0) | (least != 0))
        curvatures, B = _derivatives(case, A @ x)[1] * _shares(case)[:, None, None], A[:, rows]
        hessian = np.diag(case.l2 * (rows < d).astype(float))
        for k in range(x.shape[1]):
            hessian[classes == k] += B[:, classes == k].T @ (curvatures[:, k, classes] * B)
        units, step = np.sqrt(np.diag(hessian)), np.zeros_like(x)
        units[units == 0] = 1
        system = hessian / units / units[:, None] + 1e-12 * np.eye(len(rows))
        step[rows, classes] = np.linalg.solve(system, least[rows, classes] / units) / units
        orthant = np.where(x != 0, np.sign(x), -np.sign(least))[:d]
        for length in 0.25 ** np.arange(4):
            trial = x - length * step
            if case.l1 or case.positive:
                trial[:d] *= trial[:d] * orthant > 0
            with np.errstate(all="ignore"):
                if (value := case.objective(trial)) < best:
                    x, best = trial, value
                    break
        else:
            break
    return best


def check_point(case, result, tol=1e-6, rounding=1e-12):
    """`rounding` is the relative error of the objective as NumPy computes it."""
    assert result.success, result.message
    x = result.x.astype(float)
    value = case.objective(x)
    assert abs(result.fun - value) <= max(100 * rounding * value, result.gap / 100)
    assert value - refined(case, x) - rounding * value <= result.gap <= tol * result.fun
    sizes = np.sqrt(_shares(case) @ case.X**2)
    noise = 1e3 * rounding * np.hypot(np.linalg.norm(sizes), case.intercept)
    noise *= abs(case.y).max()
    residual = np.linalg.norm(shortest_subgradient(case, x))
    assert abs(result.residual - residual) <= 0.02 * residual + noise


def follow(case, convert=np.asarray, scales=None, **options):
    if scales is None:
        scales = 12 if case.l1 else np.geomspace(10, 1e-2, 6)
    return proxel.solve_path(case.problem(convert), scales, **{"eps": 0.03} | options)


def check_path(case, path, **options):
    assert path.success
    for scale, result, w in zip(path.scales, path.results, path.coefficients, strict=True):
        check_point(scaled(case, scale), result, **options)
        assert np.array_equal(w, result.x[: len(w)])


def in_family(path):
    """How many points needed no solve of their own, which would hide a broken family."""
    return sum(len(part) for part in path.parts if part.given is None)
