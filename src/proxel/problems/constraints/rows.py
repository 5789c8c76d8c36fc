"""Constraints as rows `lower <= c(x) <= upper` on the flat variable."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from proxel.arrays import Array, Matrix, norm

MOST_PULLBACKS = 200  # Rows of an operator that are worth writing out, one product each.
_MOST_EXACT_NORMS = 20  # The same, where a rough length of each row is all that is wanted.
_SECANTS = 6  # With so many random moves, a length is rarely off by more than three times.


@dataclass(frozen=True, eq=False)
class Block:
    """One of the user's constraints.

    Attributes
    ----------
    jacobian
        From `x` and the values there: an array, a sparse matrix or an operator with `rmatvec`.
    second_opinion
        For a Jacobian from differences, the same with other steps.
    """

    values: Callable[[Array], Array]
    jacobian: Callable[[Array, Array], Matrix]
    lower: Array
    upper: Array
    second_opinion: Callable[[Array, Array], Matrix] | None = None


class Constraints:
    def __init__(self, blocks: list[Block], bounds: tuple[Array, Array]) -> None:
        self.blocks = blocks
        self.bounds = bounds
        self.lower = np.concatenate([block.lower for block in blocks])
        self.upper = np.concatenate([block.upper for block in blocks])
        ends = itertools.accumulate((len(block.lower) for block in blocks), initial=0)
        self.slices = [slice(*span) for span in itertools.pairwise(ends)]
        self.is_differenced = any(block.second_opinion for block in blocks)


class Linearisation:
    """The constraints at one point. Their Jacobians are computed on first use."""

    def __init__(self, constraints: Constraints, x: Array) -> None:
        self._constraints, self._x = constraints, x
        self.values = np.concatenate([block.values(x) for block in constraints.blocks])
        self._jacobians: list[Matrix] = []

    def _parts(self) -> list[tuple[Matrix, slice]]:
        blocks, slices = self._constraints.blocks, self._constraints.slices
        if not self._jacobians:
            each = zip(blocks, slices, strict=True)
            self._jacobians = [block.jacobian(self._x, self.values[rows]) for block, rows in each]
        return list(zip(self._jacobians, slices, strict=True))

    @property
    def excess(self) -> Array:
        """By how much each row is beyond its limits."""
        return self.values - np.clip(self.values, self._constraints.lower, self._constraints.upper)

    def pull_back(self, weights: Array) -> Array:
        """The weighted sum of the rows' gradients."""
        total = np.zeros(len(self._x))
        if weights.any():
            for jacobian, rows in self._parts():
                total += _pull_back(jacobian, weights[rows])
        return total

    def error(self, weights: Array) -> float:
        """An estimate of what differences have added to `pull_back`."""
        total = np.zeros(len(self._x))
        for block, (jacobian, rows) in zip(self._constraints.blocks, self._parts(), strict=True):
            if block.second_opinion and weights[rows].any():
                other = block.second_opinion(self._x, self.values[rows])
                total += _pull_back(other - jacobian, weights[rows])
        return norm(total)

    def row_norms(self, units: Array) -> Array:
        """The lengths of the gradients with respect to `x / units`; roughly, for an operator."""
        norms = []
        for block, (jacobian, rows) in zip(self._constraints.blocks, self._parts(), strict=True):
            if isinstance(jacobian, np.ndarray):
                norms.append(np.sqrt(jacobian**2 @ units**2))
            elif (matrix := _written_out(jacobian, _MOST_EXACT_NORMS)) is not None:
                norms.append(np.sqrt(matrix.power(2) @ units**2))
            else:
                norms.append(self._secant_norms(block, self.values[rows], units))
        return np.concatenate(norms)

    def _secant_norms(self, block: Block, values: Array, units: Array) -> Array:
        """Over a random move, the mean square of a row's change is that of its gradient."""
        rng = np.random.default_rng(0)
        share = 1e-3  # Long enough for single precision.
        squares = np.zeros(len(values))
        for _ in range(_SECANTS):
            moved = self._x + share * units * rng.normal(size=len(units))
            rises = block.values(np.clip(moved, *self._constraints.bounds)) - values
            squares += np.where(np.isfinite(rises), rises, 0.0) ** 2
        return np.sqrt(squares / _SECANTS) / share

    def matrix(self) -> sp.csr_array | None:
        parts = [_written_out(jacobian) for jacobian, _ in self._parts()]
        return None if any(part is None for part in parts) else sp.vstack(parts, format="csr")


def _pull_back(jacobian: Matrix, weights: Array) -> Array:
    return jacobian.rmatvec(weights) if isinstance(jacobian, LinearOperator) else weights @ jacobian


def _written_out(jacobian: Matrix, most: int = MOST_PULLBACKS) -> sp.csr_array | None:
    if not isinstance(jacobian, LinearOperator):
        return sp.csr_array(jacobian)
    if (count := jacobian.shape[0]) > most:
        return None
    return sp.vstack([sp.csr_array(jacobian.rmatvec(row)[None]) for row in np.eye(count)], "csr")
