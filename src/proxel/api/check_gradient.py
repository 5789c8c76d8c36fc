"""Compare a user's gradient with finite differences."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from proxel.checks import check_number
from proxel.docstrings import documented
from proxel.problems.function.differences import Differences
from proxel.problems.function.oracle import DERIVATIVES, Oracle, layout_for

_MOST_COORDINATES = 200


@dataclass(frozen=True)
class GradientCheck:
    """True if the gradient is right. `error` is the largest relative disagreement."""

    ok: bool
    error: float
    message: str

    def __bool__(self) -> bool:
        return self.ok


@documented(DERIVATIVES)
def check_gradient(
    fun: Callable[..., object],
    x: object,
    args: object = (),
    *,
    jac: Callable[..., object] | bool | str = True,
    rtol: float = 1e-5,
) -> GradientCheck:
    """Test a gradient against finite differences.

    `minimize` trusts the gradient that it is given, so test a new one first. With more than 200
    variables, a sample of 200 is checked, together with a random direction that involves them all.

    Parameters
    ----------
    fun : callable
        The function, as `minimize` takes it.
    x : array-like, or a nest of arrays
        The point at which to test.
    jac : True, callable, "jax" or "torch", default=True
        Where the gradient comes from, as in `minimize`. True means that `fun` returns the value
        and the gradient.
    rtol : float, default=1e-5
        The relative error that each partial derivative may have, beyond the error of the
        differences themselves.

    Returns
    -------
    GradientCheck
        An object that is true if the gradient agrees. Its ``error`` is the largest relative
        disagreement, and after a failure its ``message`` names the worst entry.

    Examples
    --------
    >>> from proxel import check_gradient
    >>> bool(check_gradient(lambda x: (x @ x, 2 * x), [0.0, 3.0]))
    True
    >>> check_gradient(lambda x: (x @ x, x), [0.0, 3.0]).message
    'The gradient gives 3 for x[1], but differences give 6.'
    """
    check_number("rtol", rtol)
    layout = layout_for(fun, x, args, "x")
    oracle = Oracle(fun, args, jac, layout)
    flat = layout.start
    if not oracle.has_gradient:
        raise ValueError("There is no gradient to check: pass jac=True or a callable.")
    function = (lambda u: oracle.value_and_gradient(u)[0]) if oracle.is_joint else oracle.value
    value, gradient = (
        oracle.value_and_gradient(flat)
        if oracle.is_joint
        else (function(flat), oracle.gradient(flat))
    )
    if not math.isfinite(value):
        raise ValueError("The function is not finite at x.")

    precision = float(np.finfo(oracle.dtype).eps)
    rng = np.random.default_rng(0)
    infinite = np.full(len(flat), math.inf)
    probes = [
        (
            layout.name_of(j),
            Differences(function, -infinite, infinite, precision),
            flat,
            j,
            gradient[j],
        )
        for j in rng.permutation(len(flat))[:_MOST_COORDINATES]
    ]
    if len(flat) > _MOST_COORDINATES:
        direction = rng.standard_normal(len(flat)) * np.maximum(np.abs(flat), 1.0)
        along = Differences(
            lambda t: function(flat + t[0] * direction), -infinite, infinite, precision
        )
        probes.append(("a random direction", along, np.zeros(1), 0, gradient @ direction))

    worst = GradientCheck(True, 0.0, "The gradient agrees with finite differences.")
    with np.errstate(all="ignore"):
        for where, differences, at, j, given in probes:
            noise = precision * (abs(value) + abs(given * at[j])) or precision
            first_step = 2 * math.cbrt(precision) * (abs(at[j]) or 1.0)
            stencil = differences.fitted(at, value, j, first_step, noise)[0]
            fine = stencil.slope
            rounding = noise * stencil.amplification
            excess = abs(given - fine) - 10 * (
                differences.defect(at, value, j, stencil)[1] + rounding
            )
            error = (
                0.0
                if excess <= 0
                else float(np.nan_to_num(excess / max(abs(given), abs(fine)), nan=math.inf))
            )
            if error > worst.error:
                wrong = (
                    f"The gradient gives {given:.6g} for {where}, but differences give {fine:.6g}."
                )
                worst = GradientCheck(
                    error <= rtol, error, worst.message if error <= rtol else wrong
                )
    return worst
