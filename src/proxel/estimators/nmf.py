"""Nonnegative matrix factorisation."""

import math
from typing import Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from proxel import penalties
from proxel.api.solve import generator
from proxel.arrays import Array, Matrix, Seed
from proxel.checks import (
    as_real_array,
    check_choice,
    check_finite,
    check_integer,
    check_number,
)
from proxel.core.solver import Solver
from proxel.estimators.base import Callback, store_arguments
from proxel.estimators.transformer import Decomposition
from proxel.matrices import check_matrix
from proxel.penalties.forms import Separable
from proxel.problems.factorisation.coding import Coding
from proxel.problems.factorisation.problem import Factorisation, sum_of_squares
from proxel.problems.factorisation.starts import nonnegative_start
from proxel.runtime.threads import own_threads


class NMF(Decomposition):
    """`|X - W H|^2 / 2` plus scikit-learn's elastic nets, for `W >= 0` and `H >= 0`.

    NaN marks a missing value, which the error leaves out; the zeros of a sparse matrix are values.
    `W` is always the exact optimum for `H`, so `fit_transform` and `transform` agree. The arguments
    are scikit-learn's and those of `proxel.solve`. `shuffle` has no effect.

    Attributes:
        components_: `H`.
        reconstruction_err_: `|X - W H|` over the known values.
        result_: The `Result`, whose `x` is `H`.
    """

    n_components: int | str | None
    init: str | None
    beta_loss: str | float
    alpha_W: float
    alpha_H: float | str
    l1_ratio: float
    _aliases = "cd", "mu"

    def __init__(
        self,
        n_components: int | str | None = "auto",
        *,
        init: str | None = None,
        beta_loss: str | float = "frobenius",
        alpha_W: float = 0.0,
        alpha_H: float | str = "same",
        l1_ratio: float = 0.0,
        shuffle: bool = False,
        solver: Solver | str = "auto",
        tol: float = 1e-4,
        max_iter: int | None = None,
        max_time: float | None = None,
        callback: Callback | None = None,
        verbose: bool | int = 0,
        random_state: Seed = None,
        n_jobs: int | None = None,
    ) -> None:
        store_arguments(locals())

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = tags.input_tags.allow_nan = True
        return tags

    def _check_data(self, X: Matrix, reset: bool) -> Matrix:
        X = self._validate(X, reset=reset, ensure_all_finite="allow-nan")
        X = check_matrix(X) if sp.issparse(X) else X
        if np.fmin.reduce(X.data if sp.issparse(X) else X, axis=None, initial=0.0) < 0:
            row, column = (places[0] for places in (X < 0).nonzero())
            raise ValueError(f"Negative values in data passed to NMF: row {row}, column {column}.")
        return X

    def _strengths(self, name: str, alpha: float | str, count: int) -> tuple[float, float]:
        strength = count * check_number(name, alpha)
        ratio = check_number("l1_ratio", self.l1_ratio, at_most=1)
        return strength * ratio, strength * (1 - ratio)

    def _code_penalty(self) -> Separable:
        return Separable(*self._strengths("alpha_W", self.alpha_W, self.n_features_in_), 0.0)

    def _start(self, X: Matrix, H: ArrayLike | None) -> Array:
        check_choice("init", self.init, (None, "random", "nndsvd", "nndsvda", "nndsvdar", "custom"))
        if (self.init == "custom") != (H is not None):
            raise ValueError("Pass H exactly when init is 'custom'.")
        atoms = X.shape[1]
        if self.n_components not in ("auto", None):
            atoms = check_integer("n_components", self.n_components, at_least=1)
        if H is not None:
            H = check_finite("H", as_real_array("H", H))
            shape = (len(H) if self.n_components == "auto" and H.ndim else atoms, X.shape[1])
            if H.shape != shape or H.min() < 0 or not H.any():
                raise ValueError(f"H must be nonnegative, not all zero, and of shape {shape}.")
            return H
        init = self.init or ("nndsvda" if atoms <= min(X.shape) else "random")
        if init != "random" and atoms > min(X.shape):
            raise ValueError(f"init={init!r} allows at most {min(X.shape)} components here.")
        return nonnegative_start(X, atoms, init, generator(self.random_state))

    def fit(
        self, X: Matrix, y: object = None, W: ArrayLike | None = None, H: ArrayLike | None = None
    ) -> Self:
        """Learn `H`, from the given one if `init` is `"custom"`. A given `W` is not needed."""
        if self.beta_loss not in ("frobenius", 2):
            raise ValueError(f"NMF has only beta_loss='frobenius'; got {self.beta_loss!r}.")
        X = self._check_data(X, reset=True)
        sum_of_squares(X)
        alpha_H = self.alpha_W if self.alpha_H == "same" else self.alpha_H
        penalty = penalties.ElasticNet(
            *self._strengths("alpha_H", alpha_H, X.shape[0]), positive=True
        )
        problem = Factorisation(X, self._start(X, H), self._code_penalty(), penalty, self.n_jobs)
        self.result_ = self._run(problem)
        self.components_, self.n_iter_ = self.result_.x.astype(X.dtype), self.result_.nit
        self.n_components_ = len(self.components_)
        self.reconstruction_err_ = math.sqrt(self.result_.details["squared_error"])
        return self._finish_fit()

    def transform(self, X: Matrix) -> Array:
        """The best `W` for these rows."""
        check_is_fitted(self, "components_")
        X = self._check_data(X, reset=False)
        with own_threads(self.n_jobs):
            coding = Coding(X, self._code_penalty(), sum_of_squares(X)[1])
            return coding.codes(self.components_.astype(np.float64)).astype(X.dtype, copy=False)

    def inverse_transform(self, X: Matrix) -> Array:
        """`W H`, for codes `W`."""
        return self._check_codes(X) @ self.components_
