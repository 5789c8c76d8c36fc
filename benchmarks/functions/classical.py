"""Classical smooth test functions, most from Moré, Garbow and Hillstrom's collection."""

import numpy as np
from scipy.optimize import rosen, rosen_der

from benchmarks.functions.task import Task


def analytic(function, x0):
    """Differentiates by complex steps. `function` maps the columns of a matrix to values."""

    def both(x):
        values = function(x[:, None] + 1e-30j * np.eye(len(x)))
        return values[0].real, values.imag / 1e-30

    return Task(both, np.array(x0, float))


def squares(residuals, x0):
    return analytic(lambda x: (np.vstack(residuals(x)) ** 2).sum(axis=0), x0)


def rosenbrock(d):
    return Task(lambda x: (rosen(x), rosen_der(x)), np.resize([-1.2, 1.0], d))


def quadratic(d, condition, seed=0):
    """Curvatures spread geometrically from `1 / condition` to 1, in a random basis."""
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.normal(size=(d, d)))[0]
    A = (basis * np.geomspace(1 / condition, 1, d)) @ basis.T
    b = A @ rng.normal(size=d)
    return Task(lambda x: (x @ A @ x / 2 - b @ x, A @ x - b), np.zeros(d), L=1.0, m=0.0)


def counting(count):
    return np.arange(1.0, count + 1)[:, None]


def neighbours(x):
    padded = np.pad(x, ((1, 1), (0, 0)))
    return padded[:-2], padded[2:]


def powell(x):
    a, b, c, d = (x[k::4] for k in range(4))
    return a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2


def wood(x):
    a, b, c, d = x
    return (
        10 * (b - a**2),
        1 - a,
        90**0.5 * (d - c**2),
        1 - c,
        10**0.5 * (b + d - 2),
        (b - d) / 10**0.5,
    )


def box_3d(x):
    t = counting(10) / 10
    return [np.exp(-t * x[0]) - np.exp(-t * x[1]) - x[2] * (np.exp(-t) - np.exp(-10 * t))]


def brown_dennis(x):
    t = counting(20) / 5
    return [(x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2]


def trigonometric(x):
    return [len(x) - np.cos(x).sum(axis=0) + counting(len(x)) * (1 - np.cos(x)) - np.sin(x)]


def broyden(x):
    before, after = neighbours(x)
    return [(3 - 2 * x) * x - before - 2 * after + 1]


def boundary_value(x):
    h = 1 / (len(x) + 1)
    return [2 * x - sum(neighbours(x)) + h**2 * (x + h * counting(len(x)) + 1) ** 3 / 2]


def variably_dimensioned(x):
    weighted = (counting(len(x)) * (x - 1)).sum(axis=0)
    return x - 1, weighted, weighted**2


def watson(x):
    t, k = counting(29) / 29, np.arange(len(x))
    return (k * t ** (k - 1.0)) @ x - (t**k @ x) ** 2 - 1, x[0], x[1] - x[0] ** 2 - 1


CLASSICAL = {
    "rosenbrock-2": lambda: rosenbrock(2),
    "rosenbrock-10": lambda: rosenbrock(10),
    "rosenbrock-100": lambda: rosenbrock(100),
    "quadratic-1e2": lambda: quadratic(200, 1e2),
    "quadratic-1e4": lambda: quadratic(200, 1e4),
    "beale": lambda: squares(
        lambda x: [[[1.5], [2.25], [2.625]] - x[0] * (1 - x[1] ** counting(3))], [1, 1]
    ),
    "powell-singular": lambda: squares(powell, np.resize([3, -1, 0, 1], 40)),
    "wood": lambda: squares(wood, [-3, -1, -3, -1]),
    "box-3d": lambda: squares(box_3d, [0, 10, 20]),
    "brown-dennis": lambda: squares(brown_dennis, [25, 5, -5, -1]),
    "trigonometric": lambda: squares(trigonometric, np.full(50, 1 / 50)),
    "broyden-tridiagonal": lambda: squares(broyden, -np.ones(100)),
    "boundary-value": lambda: squares(boundary_value, np.full(20, -0.1)),
    "variably-dimensioned": lambda: squares(variably_dimensioned, 1 - np.arange(1, 21) / 20),
    "watson": lambda: squares(watson, np.zeros(9)),
    "penalty-1": lambda: squares(
        lambda x: [1e-5**0.5 * (x - 1), (x**2).sum(axis=0) - 0.25], range(1, 11)
    ),
    "dixon-price": lambda: squares(
        lambda x: [x[0] - 1, counting(len(x))[1:] ** 0.5 * (2 * x[1:] ** 2 - x[:-1])], np.ones(50)
    ),
    "exponential-sum": lambda: analytic(
        lambda x: (counting(100) / 10 * (np.exp(x) - x)).sum(axis=0), np.ones(100)
    ),
}
