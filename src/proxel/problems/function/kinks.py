"""Evidence that a user's function is not smooth where a solver creeps."""

from proxel.arrays import Values, norm
from proxel.core.problem import Point

CREEP = 1e-4  # Dozens of steps that gain a smaller share of the objective prompt a look for kinks.
KINKED = (
    "The gradient jumps here, as at the kink of a ReLU or an absolute value, and the objective "
    "hardly falls. State an l1 term as a penalty, or smooth the function."
)

_HALVINGS = 12  # Of a step. A smooth gradient then keeps a 4,096th of its change.
_LEAST_JUMP = 0.01  # The share of that change that shows a kink. A step may cross many.


def jumps_between(first: Point, last: Point, units: Values = 1.0) -> bool:
    """Halving a step halves the change in a smooth gradient, but not a jump."""
    whole = norm((last.gradient - first.gradient) * units)
    for _ in range(_HALVINGS):
        middle = first.objective.at((first.x + last.x) / 2)
        early = norm((middle.gradient - first.gradient) * units)
        late = norm((last.gradient - middle.gradient) * units)
        if not max(early, late) > whole * _LEAST_JUMP:
            return False
        if early > late:
            last = middle
        else:
            first = middle
    return True
