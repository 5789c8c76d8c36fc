"""What a worker holds and does: one block of rows, under the in-memory kernels."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from proxel.arrays import Array, Matrix
from proxel.checks import as_real_array, check_finite, check_per_row
from proxel.losses.rows import RowLoss
from proxel.margins.fused import loss_and_gradient
from proxel.margins.samples import Samples
from proxel.matrices import Design, StoredDesign, check_matrix, make_design


@dataclass(frozen=True, eq=False)
class Partition:
    """For classes, `y` holds each row's place among this partition's own `classes`."""

    X: Matrix
    design: StoredDesign
    y: Array
    weights: Array
    classes: Array | None

    def __sizeof__(self) -> int:
        return (
            self.y.nbytes
            + self.weights.nbytes
            + (12 * self.X.nnz if sp.issparse(self.X) else self.X.nbytes)
        )


def prepare(
    number: int,
    X: Matrix,
    y: ArrayLike,
    weights: ArrayLike | None,
    has_classes: bool,
    fit_intercept: bool,
) -> Partition | None:
    """The checked rows of positive weight, or None if there are none and no labels to learn."""
    if not (count := X.shape[0]):
        return None
    try:
        X = check_matrix(_unwrapped(X))
        X = X.tocsr() if sp.issparse(X) else X
        weights = (
            np.ones(count) if weights is None else check_per_row("sample_weight", weights, count)
        )
        if weights.min() < 0:
            raise ValueError(f"sample_weight is negative at index {weights.argmin()}.")
        classes, y = (
            _labels(np.asarray(y))
            if has_classes
            else (None, check_finite("y", as_real_array("y", y)))
        )
        with np.errstate(all="ignore"):
            shares = weights / weights.sum() if weights.any() else np.full(count, 1 / count)
            return Partition(X, make_design(X, shares, fit_intercept), y, weights, classes)
    except (TypeError, ValueError) as error:
        raise ValueError(f"In partition {number}: {error}") from None


def _unwrapped(X: Any) -> Matrix:
    """A block of the package `sparse`, or of pandas, as SciPy's or NumPy's."""
    if hasattr(X, "to_scipy_sparse"):
        return X.to_scipy_sparse()
    return X.to_numpy(na_value=np.nan) if hasattr(X, "iloc") else X


def _labels(y: Array) -> tuple[Array, Array]:
    if y.ndim > 1 and y.shape[1:] != (1,):
        raise ValueError(f"y must hold one class per row; got shape {y.shape}.")
    if y.dtype.kind == "f" and (check_finite("y", y) % 1).any():
        raise ValueError("Unknown label type: y holds continuous values, not classes.")
    try:
        return np.unique(y.ravel(), return_inverse=True)
    except TypeError:
        raise ValueError("y mixes text with missing values or numbers.") from None


@dataclass(frozen=True, eq=False)
class Task:
    """What turns a partition's labels and weights into the samples of one problem.

    Attributes
    ----------
    classes
        All of them, or None for a regression.
    targets
        Each class's encoded target; or the column of `y`.
    factors
        Of the weights, for each class or for all rows, so that they sum to one.
    shift
        What is subtracted from a regression's targets.
    frame
        The statistics of the whole design.
    """

    loss: RowLoss
    width: int
    classes: Array | None
    targets: Array
    factors: Array
    shift: float
    frame: Design

    def view(self, part: Partition) -> tuple[StoredDesign, Samples]:
        if self.classes is None or part.classes is None:
            y = part.y.reshape(len(part.y), -1)[:, int(self.targets[0])] - self.shift
            weights = part.weights * self.factors[0]
        else:
            places = np.searchsorted(self.classes, part.classes)
            y, weights = self.targets[places][part.y], part.weights * self.factors[places][part.y]
        return part.design.reframed(self.frame), Samples(self.loss, y, weights, self.width)


class Sums(NamedTuple):
    """A point's weighted sums over the rows. `mistakes` counts those that are misclassified."""

    value: float
    gradient: Array
    flows: Array
    curvatures: Array
    margin_size: float
    slope_squares: float
    mistakes: int


def evaluate(part: Partition, task: Task, coefficients: Array) -> Sums:
    design, samples = task.view(part)
    margins, (value, slopes), gradient = loss_and_gradient(design, samples, coefficients)
    y, weights, mistakes = samples.targets, samples.weights, 1
    if not task.loss.attains_zero:
        is_wrong = margins.argmax(axis=1) != y if task.width > 1 else y * margins[:, 0] <= 0
        mistakes = int(np.count_nonzero(is_wrong * weights))
    return Sums(
        value,
        gradient,
        task.loss.flows(y, weights, slopes),
        weights @ samples.curvatures(margins, slopes),
        samples.mean_size(slopes, margins),
        samples.mean_size(slopes, slopes),
        mistakes,
    )


def balanced_dual(
    part: Partition, task: Task, coefficients: Array, flows: Array
) -> tuple[float, Array]:
    """The conjugate and the gradient of the slopes, once they sum to zero over all partitions."""
    design, samples = task.view(part)
    duals = task.loss.rebalance(
        samples.targets, samples.evaluate(design.multiply(coefficients))[1], flows
    )
    return samples.conjugate(duals), design.multiply_transposed(samples.weigh(duals))


def draw(
    part: Partition, task: Task, coefficients: Array, rate: float, seed: int, number: int
) -> tuple[list[Any], Array]:
    """Rows drawn by their curvature, with unbiased weights; and the diagonal of the Hessian."""
    design, samples = task.view(part)
    margins = design.multiply(coefficients)
    importance = samples.weights * samples.curvatures(margins, samples.evaluate(margins)[1]).sum(
        axis=1
    )
    chances = np.minimum(rate * importance, 1.0)
    rows = np.flatnonzero(np.random.default_rng([seed, number]).random(len(chances)) < chances)
    return [
        (part.X[rows], samples.targets[rows], samples.weights[rows] / chances[rows])
    ], design.column_squares(importance)
