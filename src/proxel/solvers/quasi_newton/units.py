"""Estimates of a diagonal scaling for L-BFGS, which works on `x / units`.

The evidence is the starting point, measured curvatures, or the latest steps. Each gives a base-2
logarithm for every variable, which counts only by its distance from the median variable's. Units
are powers of two, so that scaling adds no rounding and bounds stay exact.

Units change only on strong evidence: a guess that is off by a little costs more than it gains.
"""

import numpy as np

from proxel.arrays import Array

# A variable is rescaled only if the evidence calls for more than this many factors of two. The
# values are empirical. The more easily evidence can arise by accident, the higher its threshold.
_START_THRESHOLD = 4
_STEP_THRESHOLD = 3
CURVATURE_THRESHOLD = 1
_LARGEST_FACTOR = 2.0**10  # An empirical limit on what a few steps may change at once.


def _from_median(logs: Array) -> Array:
    """Subtract the median of the finite entries. `np.median` takes as long as a cheap step."""
    known = np.sort(logs[np.isfinite(logs)])
    if not len(known):
        return logs
    return logs - (known[len(known) // 2] + known[(len(known) - 1) // 2]) / 2


def _powers(logs: Array, threshold: float) -> Array:
    """Return the nearest power of two for each finite entry beyond `threshold`, and 1 elsewhere."""
    return np.exp2(np.where((np.abs(logs) > threshold) & np.isfinite(logs), np.rint(logs), 0.0))


def _powers_about_median(logs: Array, threshold: float) -> Array:
    """Return `_powers` of the distances from the median, with no sort if all of them are small."""
    known = logs[np.isfinite(logs)]
    if len(known) < 2 or known.max() - known.min() <= threshold:
        return np.ones(len(logs))
    return _powers(_from_median(logs), threshold)


def first_units(x: Array, gradient: Array) -> Array:
    """Guess the units from the starting point.

    A variable in large units has a large value and a small derivative. Either alone may be an
    accident, so the guess goes only as far as both agree. At zero there is no value to go by, and
    a very steep derivative counts alone. A flat one does not, since units that are too small are
    soon mended, while those that are too large hold up every step.
    """
    by_value = _from_median(np.log2(np.abs(x)))
    by_slope = _from_median(-np.log2(np.abs(gradient)))
    agreed = np.clip(by_value, np.minimum(by_slope, 0), np.maximum(by_slope, 0))
    at_zero = np.where(by_slope < -2 * _START_THRESHOLD, by_slope, 0.0)
    return _powers(np.where(x == 0, at_zero, agreed), _START_THRESHOLD)


def from_curvatures(curvatures: Array) -> Array:
    """Return the units in which the diagonal of the Hessian is about constant."""
    return _powers_about_median(-np.log2(curvatures) / 2, CURVATURE_THRESHOLD)


def from_steps(steps: Array, changes: Array) -> Array:
    """Return factors for the units that balance each variable's steps and gradient changes.

    A factor divides the steps and multiplies the changes. The ratio of their sums of squares
    therefore goes with its fourth power.
    """
    logs = np.log2(np.einsum("kj,kj->j", steps, steps) / np.einsum("kj,kj->j", changes, changes))
    logs[~steps.all(axis=0)] = np.nan  # A bound or a kink has held these, whatever their units.
    factors = _powers_about_median(logs / 4, _STEP_THRESHOLD)
    return np.clip(factors, 1 / _LARGEST_FACTOR, _LARGEST_FACTOR)
