"""The rule by which a duality gap counts as a proof."""

import math

from proxel.arrays import Array, Values

RELATIVE_GAP = "relative duality gap"


def relative_gap(gap: float, fun: float) -> float:
    """The figure that `tol` bounds."""
    return gap / fun if fun > 0 else math.inf if gap else 0.0


def meets(gap: Array, fun: Array, tol: Values) -> Array:
    """`relative_gap(gap, fun) <= tol`, for many points."""
    return (gap <= tol * fun) & (fun < math.inf)


def certified(name: str, error: float) -> str:
    return f"Certified with a {name} of {error:.2g}."
