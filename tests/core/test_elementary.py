import numpy as np
from numba import njit

from proxel.compiler import elementary


def apply(function, values):
    return njit(lambda values: np.array([function(value) for value in values]))(values)


def test_exp_is_accurate_and_keeps_nan():
    x = np.concatenate([np.linspace(-600, 700, 20001), -np.geomspace(1e-20, 1, 1001), [np.nan]])
    np.testing.assert_allclose(apply(elementary.exp, x), np.exp(x), rtol=5e-16)


def test_log_is_accurate():
    x = np.concatenate([np.geomspace(1e-300, 1e300, 20001), np.linspace(0.5, 2, 20001)])
    np.testing.assert_allclose(apply(elementary.log, x), np.log(x), rtol=7e-16)


def test_log1p_is_accurate_near_zero():
    x = np.concatenate([np.geomspace(1e-300, 10, 5001), -np.geomspace(1e-300, 0.999, 5001)])
    np.testing.assert_allclose(apply(elementary.log1p, x), np.log1p(x), rtol=7e-16)
