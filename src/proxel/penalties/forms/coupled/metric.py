"""A proximal point in a diagonal metric, whose entries may differ by many orders of magnitude."""

import math

import numpy as np
from scipy.sparse.linalg import LinearOperator

from proxel.arrays import Array, Values
from proxel.core.capabilities import offered
from proxel.penalties.forms.base import Blockwise
from proxel.penalties.forms.coupled.newton import SemismoothNewton
from proxel.penalties.forms.coupled.terms import Stack, Term
from proxel.penalties.forms.separable import Separable
from proxel.runtime.clock import check_time

_MOST_ENTRIES = 1_000_000  # Of the matrix that is formed from an operator's products.


def _with_matrices(stack: Stack) -> Stack:
    terms = []
    for term, _ in stack.parts:
        operator = term.operator
        if isinstance(operator, LinearOperator):
            operator = operator @ np.eye(operator.shape[1])
        terms.append(Term(term.outer, operator))
    return Stack(terms)


class MetricNewton(SemismoothNewton):
    """Minimises `sum((x - y)^2 / (2 step)) + base(x) + g(L x)`, with a step for each entry.

    Each row of `L` has its own weight in the method of multipliers. One weight for all would
    either be too light for the rows with short steps, or round away the metric of the others.
    """

    _lightest = 10.0  # From a poor start, heavier weights take many more Newton steps.

    @staticmethod
    def suits(stack: Stack) -> bool:
        size = stack.parts[0][0].operator.shape[1]
        if not stack.is_explicit and max(stack.size, size) * size > _MOST_ENTRIES:
            return False
        return SemismoothNewton.suits(_with_matrices(stack))

    def __init__(self, base: Separable, stack: Stack) -> None:
        super().__init__(base, _with_matrices(stack), np.zeros(stack.size))
        self._squares = self._matrix.power(2)

    def _weight(self) -> Values:
        # The diagonal of the dual's Hessian: how far a unit of each multiplier moves its row.
        diagonal = self._squares @ np.broadcast_to(self._step, len(self._y))
        weights = self._heaviness / np.where(diagonal > 0, diagonal, diagonal.max() or 1.0)
        for term, rows in self._stack.parts:  # The rows of a group must share their weight.
            weights[rows] = offered(term.outer, Blockwise).closure(weights[rows])
        return weights

    def improve(self, iterations: int) -> Array:
        check_time(math.inf)  # Nothing bounds the number of calls for one proximal point.
        return super().improve(iterations)
