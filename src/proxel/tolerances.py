"""The limits of floating point that the whole package shares, each with its reason."""

import numpy as np

EPS = float(np.finfo(np.float64).eps)
TINY = 1e-300  # Stands for zero in a divisor or a step: a normal number, with a finite inverse.
HUGE = 1e300  # Stands for infinity where a few more doublings must not overflow.
CONDITION = 1e6  # By how much coefficients may exceed the margins that they make, at unit size.


def noise(value: float) -> float:
    """The change in `value` that rounding alone can explain."""
    return 8 * EPS * abs(value)
