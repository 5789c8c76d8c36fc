"""The data matrix of a linear model: dense or sparse, centred, with its intercept column."""

from typing import Any

import scipy.sparse as sp

from proxel.core.arrays import Array
from proxel.matrices.dense import DenseDesign
from proxel.matrices.design import Design
from proxel.matrices.lines import Lines
from proxel.matrices.sparse import SparseDesign
from proxel.matrices.validation import check_matrix

__all__ = ["Design", "Lines", "check_matrix", "make_design"]


def make_design(X: Any, weights: Array, fit_intercept: bool) -> Design:
    """Wrap what `check_matrix` returned. `weights` sum to one."""
    return (SparseDesign if sp.issparse(X) else DenseDesign)(X, weights, fit_intercept)
