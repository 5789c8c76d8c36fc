"""What a problem may offer, and a solver may need."""

from enum import Enum
from typing import TypeVar

T = TypeVar("T")


class Capability(Enum):
    """Each value is the objection of a solver that needs the capability and does not get it."""

    __hash__ = object.__hash__  # `Enum`'s runs in Python, and a small fit asks hundreds of times.

    # Of the problem as a whole.
    SUM = "it needs a sum f + h, and this objective is nested"
    CONVEXITY = "it needs a convex problem"
    TERMS = "it needs a LinearProblem or a FiniteSum"
    MARGINS = "it needs a LinearProblem"
    FACTORS = "it needs a factorisation"
    LOW_RANK = "it needs a matrix completion"
    # Of a loss.
    GRADIENT = "it needs a smooth loss, which {loss!r} is not"
    KINKS = "it needs a piecewise-linear loss of the residual, which {loss!r} is not"
    PER_ROW = "it needs a loss that is a sum over the rows, which {loss!r} is not"
    CURVATURE = "it needs a sum over the rows or another known Hessian, which {loss!r} is not"
    BOUNDED_CURVATURE = "its step needs a bound on the curvature, which {loss!r} does not have"
    # Of a penalty.
    BLOCKS = "it moves some coefficients at a time, and {penalty!r} ties them all together"
    RESTRICTION = "it leaves some coefficients out, which {penalty!r} does not allow"
    SEPARABLE = "it moves single coefficients, which {penalty!r} ties together"
    ZEROS = "it needs a penalty that holds coefficients at zero"
    RIDGE = "it has no proximal step, which {penalty!r} needs"
    # Of a matrix.
    ROWS = "it reads single rows, which X does not offer"
    COLUMNS = "it reads single columns, which X does not offer"
    GRAM = "it needs a Gram matrix, which X does not offer"
    SAMPLED_COLUMNS = "it reads some rows of single columns, which X does not offer"
    SAMPLED_GRAM = "it needs a sample of the rows, which X does not offer"


def offered(part: object, protocol: type[T]) -> T:
    """`part` under the protocol of a capability, which a solver's `needs` have made sure of."""
    if not isinstance(part, protocol):
        raise TypeError(f"{type(part).__name__} is no {protocol.__name__}: a need is undeclared.")
    return part
