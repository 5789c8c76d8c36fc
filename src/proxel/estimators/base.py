"""What all estimators share: the options of a solve, input checks, and the warning."""

import warnings
from collections.abc import Callable
from typing import Any, ClassVar, Literal, Self

import numpy as np
import scipy.sparse as sp
import sklearn
from numpy.typing import ArrayLike
from scipy.special import log_softmax, softmax
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import validate_data

from proxel.api.solve import solve
from proxel.arrays import Array, Matrix, Seed
from proxel.checks import check_finite
from proxel.core.problem import Problem
from proxel.core.result import Result
from proxel.core.solver import Solver
from proxel.docstrings import SOLVE_OPTIONS, inherit_descriptions
from proxel.estimators.arguments import Callback
from proxel.estimators.partitioned import lazy_on_dask, refuse_shuffled
from proxel.exports import is_proxels, name_publicly
from proxel.matrices.validation import check_indices

# A solve that only prepares the fit ignores these options of the estimator.
AUXILIARY_SOLVE: dict[str, object] = {"solver": "auto", "callback": None, "verbose": False}
FLOATS = np.float64, np.float32
SKLEARN_VERSION = tuple(map(int, sklearn.__version__.split(".")[:2]))


class Estimator(BaseEstimator):
    """The base of every estimator.

    A subclass inherits the descriptions below, so its own docstring gives only those that differ.
    `_aliases` are scikit-learn's names of solvers that Proxel has not, which mean `auto`.

    Parameters
    ----------
    max_iter : int, optional
        The most iterations of the solver. None allows 100,000.
    verbose : bool or int, default=0
        Whether to show a progress bar on standard error.
    warm_start : bool, default=False
        Whether ``fit`` starts from the previous fit. One of another shape is ignored.
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        The data, with one sample in each row. It is never changed.
    y : None
        Not used. It is accepted so that the estimator works in a pipeline.
    sample_weight : array-like of shape (n_samples,), optional
        A nonnegative weight for each row. By default every row has the weight 1.

    Attributes
    ----------
    result_ : Result
        The outcome of the solve. ``result_.success`` says whether the certificate meets ``tol``. If
        it does not, ``fit`` gives a ``ConvergenceWarning``.
    n_iter_ : int
        The number of iterations. It is 0 if the start was already certified.
    classes_ : ndarray of shape (n_classes,)
        The labels seen in ``fit``, sorted.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of those columns. It exists only if ``X`` was a frame whose names are all strings.

    Returns
    -------
    self : object
        This estimator, fitted.
    """

    solver: Solver | str
    tol: float
    max_iter: int | None
    max_time: float | None
    callback: Callback | None
    verbose: bool | int
    random_state: Seed
    n_jobs: int | None
    result_: Result
    _aliases: ClassVar[tuple[str, ...]] = ()
    _sparse_formats: ClassVar[tuple[str, ...] | Literal[False]] = ("csr", "csc")

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        name_publicly(cls)
        if is_proxels(cls):
            inherit_descriptions(cls, SOLVE_OPTIONS)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = bool(self._sparse_formats)
        return tags

    def _validate(self, X: Matrix, y: ArrayLike | None = "no_validation", **options: Any) -> Any:
        """scikit-learn's `validate_data`, after the checks that it leaves out or words vaguely."""
        refuse_shuffled(X, y=y)
        if sp.issparse(X) and X.ndim == 2 and X.format in ("csr", "csc"):
            check_indices(X)
        if y is not None and not sp.issparse(y) and np.asarray(y).dtype.kind == "f":
            check_finite("y", np.asarray(y))
        if SKLEARN_VERSION < (1, 9) and hasattr(X, "to_arrow") and hasattr(X, "columns"):
            X = X.to_arrow()  # Or it misses the names in Polars 2, and so any change of order.
        options.setdefault("dtype", FLOATS)
        return validate_data(self, X, y, accept_sparse=self._sparse_formats, **options)

    def _run(self, problem: Problem, x0: Any = None, **changes: object) -> Result:
        """Solve with this estimator's options, but for `changes`."""
        names = "tol", "max_iter", "max_time", "callback", "verbose", "random_state"
        options: dict[str, Any] = {name: getattr(self, name) for name in names} | changes
        return solve(problem, options.pop("solver", self._solver()), x0=x0, **options)

    def _solver(self) -> Solver | str:
        return "auto" if self.solver in self._aliases else self.solver

    def _finish_fit(self) -> Self:
        """Warn if the fit has no certificate, and return the estimator."""
        if not self.result_.success:
            message = f"{type(self).__name__} ({self.result_.solver}): {self.result_.message}"
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        return self


def two_sided(logits: Array) -> Array:
    """With a column for each class, where two classes have had only one."""
    return np.hstack([np.zeros_like(logits), logits]) if logits.shape[1] == 1 else logits


class Probabilities:
    """For a classifier whose margins are logits: one for two classes, otherwise one for each."""

    _margins: Callable[[Matrix], Array]

    @lazy_on_dask
    def predict_proba(self, X: Matrix) -> Array:
        """Estimate the probability of each class.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows to classify.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            The probabilities, with columns in the order of ``classes_``.
        """
        return softmax(two_sided(self._margins(X)), axis=1)

    @lazy_on_dask
    def predict_log_proba(self, X: Matrix) -> Array:
        """Estimate the logarithm of each class's probability, without underflow.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows to classify.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            The logarithms, with columns in the order of ``classes_``.
        """
        return log_softmax(two_sided(self._margins(X)), axis=1)


def encode_labels(y: Array) -> tuple[Array, Array]:
    """The sorted classes, and each row's place among them."""
    if y.dtype.kind not in "iub" and not (y.dtype.kind == "f" and (y == np.rint(y)).all()):
        check_classification_targets(y)
    classes = np.unique(y)
    if len(classes) < 2:
        raise ValueError(f"y has only one class, {classes.tolist()[0]!r}; two are needed.")
    if len(classes) == 2:
        return classes, (y == classes[1]).astype(int)
    return classes, np.searchsorted(classes, y)
