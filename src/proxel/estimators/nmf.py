"""Nonnegative matrix factorisation."""

import math
from typing import Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from proxel import penalties
from proxel.arrays import Array, Matrix, Seed
from proxel.checks import (
    as_real_array,
    check_choice,
    check_finite,
    check_integer,
    check_number,
)
from proxel.core.solver import Solver
from proxel.estimators.arguments import Callback, store_arguments
from proxel.estimators.transformer import Decomposition
from proxel.matrices import check_matrix
from proxel.penalties.forms import Separable
from proxel.problems.factorisation.coding import Coding
from proxel.problems.factorisation.problem import Factorisation, sum_of_squares
from proxel.problems.factorisation.starts import nonnegative_start
from proxel.runtime.seeds import generator
from proxel.runtime.threads import own_threads


class NMF(Decomposition):
    """Nonnegative matrix factorisation, which writes each row as a sum of nonnegative parts.

    It finds codes ``W >= 0`` and components ``H >= 0`` whose product is close to ``X``. The fit
    minimises half the squared error, plus scikit-learn's elastic-net penalties::

        |X - W H|^2 / 2 + n_features * alpha_W * R(W) + n_samples * alpha_H * R(H)
        R(A) = l1_ratio * |A|_1 + (1 - l1_ratio) * |A|^2 / 2

    NaN marks a missing value, which the error leaves out. With many of them, use a penalty. The
    zeros of a sparse matrix are values. ``W`` is always the exact optimum for ``H``, so
    ``fit_transform`` and ``transform`` agree. The objective is not convex, so the result depends on
    the start.

    Parameters
    ----------
    n_components : int, "auto" or None, default="auto"
        The number of components. None means one for each feature. So does ``"auto"``, unless
        ``fit`` is given an ``H``, whose rows it then counts.
    init : {"random", "nndsvd", "nndsvda", "nndsvdar", "custom"}, optional
        How ``H`` starts. ``"nndsvd"`` takes nonnegative parts of the singular vectors.
        ``"nndsvda"`` fills their zeros in proportion to each component, and ``"nndsvdar"`` with
        small random numbers. ``"custom"`` takes the ``H`` given to ``fit``. The default is
        ``"nndsvda"``, or ``"random"`` if there are more components than rows or columns.
    beta_loss : "frobenius" or 2, default="frobenius"
        The measure of the error. Only the squared error is offered.
    alpha_W : float, default=0.0
        The strength of the penalty on ``W``.
    alpha_H : float or "same", default="same"
        The strength of the penalty on ``H``. ``"same"`` takes ``alpha_W``.
    l1_ratio : float, default=0.0
        The share of the l1 term in both penalties, from 0 to 1.
    shuffle : bool, default=False
        Has no effect, since the solver chooses the order of the coordinates.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        The components ``H``, which are also ``result_.x``.
    n_components_ : int
        The number of components.
    reconstruction_err_ : float
        The Frobenius norm of ``X - W H`` over the known values.
    n_iter_
    result_
    n_features_in_
    feature_names_in_

    References
    ----------
    J. Liang and R. Monteiro, "An average curvature accelerated composite gradient method for
    nonconvex smooth composite optimization problems", 2020, section 5.5.

    C. Boutsidis and E. Gallopoulos, "SVD based initialization: a head start for nonnegative matrix
    factorization", 2008.

    Examples
    --------
    >>> import proxel
    >>> X = [[1.0, 2.0, 0.0], [2.0, 4.0, 0.0], [0.0, 0.0, 3.0], [1.0, 2.0, 3.0]]
    >>> model = proxel.NMF(n_components=2).fit(X)
    >>> codes = model.transform([[3.0, 6.0, 1.0]])
    >>> model.inverse_transform(codes).round(1).tolist()
    [[3.0, 6.0, 1.0]]
    """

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
        """Learn the components.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The nonnegative data, with NaN for a missing value.
        W : array-like of shape (n_samples, n_components), optional
            Not used, since the best ``W`` follows from ``H``.
        H : array-like of shape (n_components, n_features), optional
            The components to start from. Pass it exactly when ``init="custom"``.

        Returns
        -------
        self
        """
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
        """Find the best codes of some rows, with the components held fixed.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The nonnegative rows, with NaN for a missing value.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
            The codes ``W``.
        """
        check_is_fitted(self, "components_")
        X = self._check_data(X, reset=False)
        with own_threads(self.n_jobs):
            coding = Coding(X, self._code_penalty(), sum_of_squares(X)[1])
            return coding.codes(self.components_.astype(np.float64)).astype(X.dtype, copy=False)

    def inverse_transform(self, X: Matrix) -> Array:
        """Rebuild rows from their codes.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_components)
            The codes ``W``.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The product ``W H``.
        """
        return self._check_codes(X) @ self.components_
