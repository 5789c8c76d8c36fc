"""Compare a user's gradient with finite differences."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from proxel.checks import check_number
from proxel.problems.function.differences import Differences
from proxel.problems.function.layout import Layout
from proxel.problems.function.oracle import Oracle

_MOST_COORDINATES = 200


@dataclass(frozen=True)
class GradientCheck:
    """True if the gradient is right. `error` is the largest relative disagreement."""

    ok: bool
    error: float
    message: str

    def __bool__(self) -> bool:
        return self.ok


def check_gradient(
    fun: Callable[..., Any], x: Any, args: Any = (), *, jac: Any = True, rtol: float = 1e-5
) -> GradientCheck:
    """Check the gradient at `x`, with the conventions of `minimize`.

    Each partial derivative may differ by `rtol`, plus the error of the differences themselves. Of
    more than 200 a sample is checked, together with one random direction that involves them all.
    """
    check_number("rtol", rtol)
    layout = Layout(x, "x")
    oracle, flat = Oracle(fun, args, jac, layout, x), layout.start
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

    rng, infinite = np.random.default_rng(0), np.full(len(flat), math.inf)
    probes = [
        (_position(layout, j), Differences(function, -infinite, infinite), flat, j, gradient[j])
        for j in rng.permutation(len(flat))[:_MOST_COORDINATES]
    ]
    if len(flat) > _MOST_COORDINATES:
        direction = rng.standard_normal(len(flat)) * np.maximum(np.abs(flat), 1.0)
        along = Differences(lambda t: function(flat + t[0] * direction), -infinite, infinite)
        probes.append(("a random direction", along, np.zeros(1), 0, gradient @ direction))

    worst = GradientCheck(True, 0.0, "The gradient agrees with finite differences.")
    with np.errstate(all="ignore"):
        for where, differences, at, j, given in probes:
            (fine, rounding), (coarse, _) = (
                differences.partial(at, value, j, stretch) for stretch in (1, 2.5)
            )
            excess = abs(given - fine) - 2 * abs(fine - coarse) - 10 * rounding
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


def _position(layout: Layout, j: int) -> str:
    block = next(k for k, part in enumerate(layout.slices) if j < part.stop)
    index = np.unravel_index(j - layout.slices[block].start, layout.shapes[block])
    return "x" + f"[{block}]" * layout.is_tuple + f"[{', '.join(map(str, index))}]" * bool(index)
