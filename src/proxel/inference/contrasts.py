"""The columns of a table of estimates: no factor's base level, and none that is aliased."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from proxel.arrays import Array, Matrix
from proxel.frames.features import Feature, column_names, widths

INTERCEPT = "intercept"
# A column is aliased if the earlier ones leave less than this share of its sum of squares. Beyond
# it, rounding in their products would reach the fourth digit of a standard error.
_ALIASED = 1e-11


class Terms(NamedTuple):
    """Which columns of the matrix get a row in the table.

    Attributes
    ----------
    base_levels
        For each factor, the level that is left out.
    bases
        By the name of a factor's next level, the name that the base level would have had.
    """

    columns: Array
    names: list[str]
    base_levels: dict[str, str]
    bases: dict[str, str]


def choose_terms(features: Sequence[Feature] | None, is_used: Array, has_constant: bool) -> Terms:
    """As in R, the first factor keeps all its levels if nothing else stands for a constant.

    `is_used` says which columns have a nonzero. A level without rows cannot be the base.
    """
    count = len(is_used)
    names = [name + "'" * (name == INTERCEPT) for name in column_names(features, count)]
    is_kept = np.ones(count, bool)
    base_levels = {}
    bases = {}
    starts = np.cumsum([0, *widths(features or [])])
    for feature, start in zip(features or [], starts, strict=False):
        levels = feature["categories"]
        if levels and has_constant:
            place = int(is_used[start : start + len(levels)].argmax())
            is_kept[start + place] = False
            base_levels[feature["name"]] = levels[place]
            if place + 1 < len(levels):
                bases[names[start + place + 1]] = names[start + place]
        has_constant = has_constant or bool(levels)
    columns = np.flatnonzero(is_kept)
    return Terms(columns, [names[j] for j in columns], base_levels, bases)


def centred(X: Matrix, weights: Array) -> tuple[Matrix, Array]:
    """A copy, and what has been subtracted. Only the full columns of a sparse matrix can be."""
    means = weights @ X / weights.sum()
    if not sp.issparse(X):
        # Measured from a row, a constant column is exactly zero.
        origin = X[weights.argmax()]
        moved = X - origin
        means = weights @ moved / weights.sum()
        moved -= means
        return moved, origin + means
    moved = sp.csc_array(X, copy=True)
    lengths = np.diff(moved.indptr)
    means = np.where(lengths == X.shape[0], means, 0.0)
    is_constant = moved.max(axis=0).toarray().ravel() == moved.min(axis=0).toarray().ravel()
    moved.data -= means.repeat(lengths)
    moved.data[is_constant.repeat(lengths)] = 0.0
    return moved, means


def with_intercept(X: Matrix) -> Matrix:
    ones = np.ones((X.shape[0], 1))
    return sp.hstack([ones, X], format="csc") if sp.issparse(X) else np.hstack([ones, X])


def gram(X: Matrix, weights: Array) -> Array:
    product = X.T @ (sp.diags_array(weights) @ X)
    return product.toarray() if sp.issparse(product) else product


def independent_columns(products: Array) -> Array:
    """Those that the columns before them do not explain, by Cholesky's method without pivots."""
    factor = np.zeros_like(products)
    kept: list[int] = []
    for j, square in enumerate(products.diagonal()):
        known = factor[:, : len(kept)]
        rest = products[j:, j] - known[j:] @ known[j]
        if rest[0] > _ALIASED * square > 0:
            factor[j:, len(kept)] = rest / np.sqrt(rest[0])
            kept.append(j)
    return np.array(kept, int)
