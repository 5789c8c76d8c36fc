"""What all estimators share: the options of a solve, input checks, and the warning."""

import warnings
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp
import sklearn
from scipy.special import log_softmax, softmax
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import validate_data

from proxel.api.solve import solve
from proxel.arrays import Array
from proxel.checks import check_finite
from proxel.core.problem import Problem
from proxel.core.result import Result
from proxel.estimators.partitioned import lazy_on_dask, refuse_shuffled
from proxel.exports import name_publicly
from proxel.matrices.validation import check_indices

FLOATS = np.float64, np.float32
SKLEARN_VERSION = tuple(map(int, sklearn.__version__.split(".")[:2]))


def store_arguments(arguments: dict[str, Any]) -> None:
    """Keep a constructor's `locals()` as attributes, unchanged, as scikit-learn requires."""
    estimator = arguments["self"]
    for name, value in arguments.items():
        if name not in ("self", "__class__"):
            setattr(estimator, name, value)


class Estimator(BaseEstimator):
    """`_aliases` are scikit-learn's names of solvers that Proxel has not, which mean `auto`."""

    solver: Any
    tol: float
    max_iter: int | None
    max_time: float | None
    callback: Any
    verbose: bool | int
    random_state: Any
    n_jobs: int | None
    result_: Result
    _aliases: ClassVar[tuple[str, ...]] = ()
    _sparse_formats: ClassVar[Any] = ("csr", "csc")

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        name_publicly(cls)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = bool(self._sparse_formats)
        return tags

    def _validate(self, X: Any, y: Any = "no_validation", **options: Any) -> Any:
        """scikit-learn's `validate_data`, after the checks that it leaves out or words vaguely."""
        refuse_shuffled(y=y)
        if sp.issparse(X) and X.ndim == 2 and X.format in ("csr", "csc"):
            check_indices(X)
        if y is not None and not sp.issparse(y) and np.asarray(y).dtype.kind == "f":
            check_finite("y", np.asarray(y))
        if SKLEARN_VERSION < (1, 9) and hasattr(X, "to_arrow") and hasattr(X, "columns"):
            X = X.to_arrow()  # Or it misses the names in Polars 2, and so any change of order.
        return validate_data(
            self, X, y, accept_sparse=self._sparse_formats, dtype=FLOATS, **options
        )

    def _run(self, problem: Problem, x0: Any = None, **changes: Any) -> Result:
        """Solve with this estimator's options, but for `changes`."""
        names = "tol", "max_iter", "max_time", "callback", "verbose", "random_state"
        options = {name: getattr(self, name) for name in names} | changes
        return solve(problem, **{"solver": self._solver(), "x0": x0} | options)

    def _solver(self) -> Any:
        return "auto" if self.solver in self._aliases else self.solver

    def _warn_unless_certified(self) -> None:
        if not self.result_.success:
            message = f"{type(self).__name__} ({self.result_.solver}): {self.result_.message}"
            warnings.warn(message, ConvergenceWarning, stacklevel=3)


class Probabilities:
    """For a classifier whose margins are logits: one for two classes, otherwise one for each."""

    def _scores(self: Any, X: Any) -> Array:
        margins = self._margins(X)
        return np.hstack([np.zeros_like(margins), margins]) if margins.shape[1] == 1 else margins

    @lazy_on_dask
    def predict_proba(self, X: Any) -> Array:
        """The probability of each of `classes_`."""
        return softmax(self._scores(X), axis=1)

    @lazy_on_dask
    def predict_log_proba(self, X: Any) -> Array:
        """The logarithm of `predict_proba`, without its underflow."""
        return log_softmax(self._scores(X), axis=1)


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
