"""Which unpenalised columns depend on the others, exactly or nearly.

A column's *leftover* is what remains of it after its regression on the other columns. A Gram
matrix shows which leftovers are small, but it has lost their digits. Those are therefore formed
from the rows and factorised by QR, which costs little because they are few.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, qr, solve_triangular
from scipy.linalg.lapack import dpstrf

from proxel.arrays import Array
from proxel.linalg.qr import pivoted_qr, triangular_factor
from proxel.margins.row_source import RowBlock, RowSource, add_each
from proxel.matrices import Design
from proxel.runtime.clock import check_time
from proxel.tolerances import EPS

# A leftover with less of its column's variance costs a Hessian half of its digits.
_SMALL_LEFTOVER = 1e-7
# As shares of the columns' deviations: the rounding of the product that forms a leftover, and that
# of columns which were themselves computed in many steps.
_PRODUCT_ROUNDING = 16 * EPS
_DATA_ROUNDING = 200 * EPS
_MOST_AT_ONCE = 32  # Leftovers that are held in memory together while they are only measured.
_LEAST_NAMED = 1e-3  # A column with a smaller part in a combination is not named.


@dataclass(frozen=True, eq=False)
class Dependence:
    """Combinations of the columns, each of which is a column of a matrix with `d` rows.

    Attributes
    ----------
    dependent, null_combinations
        The columns whose leftover is rounding, and for each a combination that is zero.
    is_exact
        Whether those combinations are zero as nearly as a product can show.
    weak, weak_combinations
        The columns whose leftover is small but real, and for each a combination that has the
        column's own deviation and is orthogonal to all other columns and combinations.
    in_null, in_weak
        All columns that have a visible part in a combination of either kind.
    """

    dependent: Array
    null_combinations: Array
    is_exact: bool
    weak: Array
    weak_combinations: Array
    in_null: Array
    in_weak: Array


def find_dependence(source: RowSource, columns: Array) -> Dependence | None:
    """Among `columns`, which must all vary. Returns None if every leftover is large."""
    design = source.design
    gram = source.gather(_visible_gram, columns)
    deviations = np.sqrt(design.variances[columns])
    correlations = gram / deviations / deviations[:, None]
    check_time(len(columns) ** 3)
    lower, pivots, rank, _ = dpstrf(correlations, tol=_SMALL_LEFTOVER, lower=True)
    if correlations.diagonal().max() <= _SMALL_LEFTOVER:  # LAPACK accepts any first pivot.
        rank = 0
    if rank == len(columns):
        return None

    order = pivots - 1
    sound = columns[order[:rank]]
    doubtful = columns[order[rank:]]
    units = deviations[order[:rank], None]

    def regression(cross: Array) -> Array:
        if not rank:
            return cross
        check_time(rank * cross.size)
        return cho_solve((lower[:rank, :rank], True), cross / units, check_finite=False) / units

    combinations = np.zeros((design.d, len(doubtful)))
    combinations[doubtful, np.arange(len(doubtful))] = 1.0
    combinations[sound] = -regression(gram[np.ix_(order[:rank], order[rank:])])
    cross, leftovers = _measure(source, combinations)
    if (leftovers > _PRODUCT_ROUNDING * _term_sizes(design, combinations)).any():
        combinations[sound] -= regression(cross[sound])  # This restores the digits.
        leftovers = _measure(source, combinations)[1]
    return _classified(source, doubtful, combinations, leftovers)


def _classified(
    source: RowSource, doubtful: Array, combinations: Array, leftovers: Array
) -> Dependence:
    design = source.design
    is_exact = bool((leftovers <= _PRODUCT_ROUNDING * _term_sizes(design, combinations)).all())
    # In these units a leftover of at most one is rounding.
    limits = _rounding_limits(design, combinations)
    combinations = combinations / limits
    above = np.flatnonzero(leftovers > limits)
    weak = above[:0]
    weak_combinations = combinations[:, weak]
    if len(above):
        # Leftovers may in turn depend on each other.
        triangle = source.gather(_triangle, combinations[:, above], join=_stacked_triangle)
        if is_centred(design):
            triangle = triangle[1:, 1:]
        _, triangle, pivots = pivoted_qr(triangle)
        rank = int(np.count_nonzero(np.abs(triangle.diagonal()) > 1))
        weak = above[pivots[:rank]]
        orthonormal = solve_triangular(triangle[:rank, :rank], combinations[:, weak].T, trans="T").T
        combinations[:, above[pivots[rank:]]] -= orthonormal @ triangle[:rank, rank:]
        weak_combinations = orthonormal * np.sqrt(design.variances[doubtful[weak]])
    dependent = np.setdiff1d(np.arange(len(doubtful)), weak)
    return Dependence(
        dependent=doubtful[dependent],
        null_combinations=combinations[:, dependent],
        is_exact=is_exact,
        weak=doubtful[weak],
        weak_combinations=weak_combinations,
        in_null=_taking_part(design, combinations[:, dependent]),
        in_weak=_taking_part(design, combinations[:, weak]),
    )


def is_centred(design: Design) -> bool:
    """Whether the model ignores a constant in a column, as one with an intercept does."""
    return bool(design.constant or design.offsets.any())


def _term_sizes(design: Design, combinations: Array) -> Array:
    """The deviation that each combination would have if nothing in it cancelled."""
    return np.linalg.norm(np.sqrt(design.variances)[:, None] * combinations, axis=0)


def _rounding_limits(design: Design, combinations: Array) -> Array:
    """The largest leftover that rounding in the data explains. A large mean adds to it."""
    deviations = np.sqrt(design.variances)
    of_storing = design.precision * np.hypot(deviations, design.offsets)
    errors = np.hypot(_DATA_ROUNDING * deviations, of_storing)
    return np.linalg.norm(errors[:, None] * combinations, axis=0)


def _taking_part(design: Design, combinations: Array) -> Array:
    parts = np.sqrt(design.variances)[:, None] * np.abs(combinations)
    return np.flatnonzero((parts > _LEAST_NAMED * parts.max(axis=0)).any(axis=1))


def _measure(source: RowSource, combinations: Array) -> tuple[Array, Array]:
    """The covariance of each column with each combination, and the combinations' deviations."""
    cross, means, squares = source.gather(_moments, combinations, join=add_each)
    if is_centred(source.design):
        squares = np.maximum(squares - means**2, 0.0)
    return cross, np.sqrt(squares)


def _values(block: RowBlock, combinations: Array) -> Array:
    values = block.design.multiply(np.vstack([combinations, np.zeros(combinations.shape[1])]))
    return block.samples.visible_part(values)


def _visible_gram(block: RowBlock, columns: Array) -> Array:
    """The Gram matrix of those parts of the columns that the loss does not ignore."""
    if not block.samples.loss.ignores_part:
        return block.gram(columns)[:-1, :-1]
    each_alone = np.arange(block.design.d)[:, None] == columns
    return _moments(block, each_alone.astype(float))[0][columns]


def _moments(block: RowBlock, combinations: Array) -> tuple[Array, Array, Array]:
    count = combinations.shape[1]
    cross = np.empty(combinations.shape)
    means = np.empty(count)
    squares = np.empty(count)
    for first in range(0, count, _MOST_AT_ONCE):
        check_time(block.design.entries * count)
        some = slice(first, first + _MOST_AT_ONCE)
        values = _values(block, combinations[:, some])
        weighted = block.samples.weigh(values)
        cross[:, some] = block.design.multiply_transposed(weighted)[:-1]
        means[some] = weighted.sum(axis=0)
        squares[some] = np.einsum("ik,ik->k", weighted, values)
    return cross, means, squares


def _triangle(block: RowBlock, combinations: Array) -> Array:
    """The factor `R` of the weighted leftovers, after a constant if the columns are centred."""
    values = _values(block, combinations)
    if is_centred(block.design):
        values = np.column_stack([np.ones(len(values)), values])
    values = np.sqrt(block.samples.weights)[:, None] * values
    return triangular_factor(values.__getitem__, *values.shape)


def _stacked_triangle(first: Array, second: Array) -> Array:
    return qr(np.vstack([first, second]), mode="raw")[1]
