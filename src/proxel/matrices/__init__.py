"""The data matrix of a linear model: centred, with its intercept column."""

from collections.abc import Callable
from functools import partial

import numpy as np

from proxel import costs
from proxel.arrays import Array, Matrix
from proxel.matrices.dense import DenseDesign
from proxel.matrices.design import Design, HasColumns, HasGram, HasRows, Operator
from proxel.matrices.lines import Lines
from proxel.matrices.operator import OperatorDesign
from proxel.matrices.sparse import SparseDesign
from proxel.matrices.stored import StoredDesign
from proxel.matrices.validation import check_matrix
from proxel.runtime.memory import explaining_memory

__all__ = [
    "Design", "HasColumns", "HasGram", "HasRows", "Lines", "Operator", "StoredDesign",
    "check_matrix", "design_of", "make_design",
]  # fmt: skip

_UNSTORED = (OperatorDesign,)  # Each says which objects it `accepts`, and checks them itself.


def make_design(X: Matrix, weights: Array, fit_intercept: bool) -> StoredDesign:
    """Wrap what `check_matrix` returned. `weights` sum to one."""
    return (DenseDesign if isinstance(X, np.ndarray) else SparseDesign)(X, weights, fit_intercept)


def design_of(X: Matrix) -> tuple[int, Callable[[Array, bool], Operator]]:
    """Check a user's `X`. Returns its rows, and a function from their weights to its design."""
    for kind in _UNSTORED:
        if kind.accepts(X):
            return X.shape[0], partial(kind, X)
    with explaining_memory("A copy of X in the form that the solvers read"):
        X = check_matrix(X, may_be_compact=True)
    if not isinstance(X, np.ndarray) and costs.is_better_dense(X.shape[0], X.shape[1], X.nnz):
        X = X.toarray(order="C")
    return X.shape[0], partial(make_design, X)
