"""Elementary functions for kernels. In Python, `exp` and the logarithms take arrays too."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from proxel.compiler.language import where
from proxel.compiler.rebinding import inlined, inlined_in_order

_LOG_ZERO = np.float64(-1023 * math.log(2))
_EXCESS_SERIES = tuple(1 / math.factorial(k) for k in range(2, 16))


def exp(x: Any) -> Any:
    """For `x <= 709`. Results below 1e-260 are raised to it, which keeps denormals away."""
    return np.exp(where(x < -600.0, -600.0, x))


def log(x: Any) -> Any:
    """For finite `x > 0`. Zero gives about -709, so that `x * log(x)` is right there too."""
    is_outside = x <= 0.0
    return where(is_outside, _LOG_ZERO, np.log(where(is_outside, 1.0, x)))


def log1p(x: Any) -> Any:
    """For `x > -1`; -1 itself gives a finite number, as in `log`."""
    is_outside = x <= -1.0
    return where(is_outside, _LOG_ZERO, np.log1p(where(is_outside, 0.0, x)))


def clip(value: Any, lower: Any, upper: Any) -> Any:
    """Unlike `min` and `max`, it keeps a NaN."""
    if isinstance(value, float) and isinstance(lower, float) and isinstance(upper, float):
        return min(max(value, lower), upper)
    return np.minimum(np.maximum(value, lower), upper)


def polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """There is an even number of coefficients, and the constant comes first."""
    total = 0.0
    for coefficient in reversed(coefficients):
        total = total * x + coefficient
    return total


def exact_fma(a: float, b: float, c: float) -> float:
    """`a * b + c`, rounded once."""
    rough = a * b + c
    if not math.isfinite(rough):
        return rough
    return np.float64(Fraction(a) * Fraction(b) + Fraction(c))


@inlined
def exp_excess(x: float, rate: float) -> float:
    """`(exp(rate x) - 1 - rate x) / rate`, accurate near zero too. For `rate x <= 709`."""
    power = rate * x
    if abs(power) < 0.5:
        return power * x * polynomial(_EXCESS_SERIES, power)
    return (exp(power) - 1.0 - power) * (1.0 / rate)


@inlined
def log_excess(x: float) -> float:
    """`(1 + x) log(1 + x) - x`, the conjugate of `exp_excess`. Below -1 it stays 1."""
    x = max(x, -1.0)
    return (1.0 + x) * log1p(x) - x


@inlined_in_order
def product_error(a: float, b: float) -> tuple[float, float]:
    """The rounded product, and what it lacks."""
    product = a * b
    return product, exact_fma(a, b, -product)


@inlined_in_order
def sum_error(a: float, b: float) -> tuple[float, float]:
    """The rounded sum, and what it lacks (Knuth)."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)
