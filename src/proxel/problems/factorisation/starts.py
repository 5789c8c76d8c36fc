"""First dictionaries for factorisations."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr

from proxel.arrays import Array, Matrix
from proxel.tolerances import TINY

_OVERSAMPLING = 10
_POWER_STEPS = 3


def dense_rows(X: Matrix, rows: Array) -> Array:
    return (X[rows].toarray() if sp.issparse(X) else X[rows]).astype(np.float64)


def _filled(X: Matrix) -> Matrix:
    """`X` with each column's mean in its holes; zero, if it is sparse."""
    if sp.issparse(X):
        return type(X)((np.nan_to_num(X.data), X.indices, X.indptr), shape=X.shape)
    holes = np.isnan(X)
    if not holes.any():
        return X
    return np.where(holes, np.nansum(X, axis=0) / np.maximum((~holes).sum(axis=0), 1), X)


def _lengths(rows: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))


def _leading_triplets(
    X: Matrix, count: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Singular values between their vectors, as rows, by subspace iteration on the shorter side."""
    is_wide = X.shape[0] < X.shape[1]
    tall = X.T if is_wide else X
    size, width = tall.shape[1], count + _OVERSAMPLING
    if size <= 2 * width:
        basis = np.eye(size, dtype=X.dtype)
    else:
        basis = rng.standard_normal((size, width)).astype(X.dtype)
        for _ in range(_POWER_STEPS):
            image = tall @ basis
            image /= image.max() - image.min() or 1.0  # Squares could overflow single precision.
            basis = qr(tall.T @ image, mode="economic", check_finite=False)[0]
    image = (tall @ basis).astype(np.float64, copy=False)
    turn = np.linalg.eigh(image.T @ image)[1].T[::-1][:count].copy()
    long, short = turn @ image.T, turn @ basis.T
    values = _lengths(long)
    long /= np.maximum(values, TINY)[:, None]
    return (short, values, long) if is_wide else (long, values, short)


def nonnegative_start(X: Matrix, atoms: int, init: str, rng: np.random.Generator) -> Array:
    """Random atoms, or Boutsidis and Gallopoulos's NNDSVD: halves of the singular vectors."""
    X = _filled(X)
    if init == "random":
        return np.sqrt(float(X.mean()) / atoms) * np.abs(rng.standard_normal((atoms, X.shape[1])))
    left, values, right = _leading_triplets(X, atoms, rng)
    halves = [(np.maximum(sign * left, 0), np.maximum(sign * right, 0)) for sign in (1, -1)]
    norms = np.array([[_lengths(side) for side in half] for half in halves])
    larger, each = norms.prod(axis=1).argmax(axis=0), np.arange(atoms)
    of_left, of_right = norms[larger, :, each].T
    scales = np.sqrt(values * of_left / np.maximum(of_right, TINY))
    start = scales[:, None] * np.where(larger[:, None], halves[1][1], halves[0][1])
    fills = {"nndsvd": 0.0, "nndsvda": 0.5, "nndsvdar": 0.01 * rng.random(start.shape)}
    return np.where(start > 0, start, fills[init] * start.mean(axis=1, keepdims=True))


def sampled_start(X: Matrix, atoms: int, positive: bool, rng: np.random.Generator) -> Array:
    """Rows of `X` at unit length, and random atoms where there are too few of them."""
    start = rng.standard_normal((atoms, X.shape[1]))
    rows = dense_rows(X, rng.permutation(X.shape[0])[:atoms])
    if positive:
        start, rows = np.abs(start), np.maximum(rows, 0.0)
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    # A little noise keeps equal rows from giving equal atoms.
    start[: len(rows)] = 1e-2 * start[: len(rows)] / np.sqrt(X.shape[1]) + rows / np.where(
        lengths > 0, lengths, 1.0
    )
    return start / np.linalg.norm(start, axis=1, keepdims=True)
