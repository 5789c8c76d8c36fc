"""Dictionary learning."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from proxel.arrays import Array, Matrix, Seed
from proxel.checks import (
    as_real_array,
    check_choice,
    check_finite,
    check_flag,
    check_integer,
    check_number,
)
from proxel.core.solver import Solver
from proxel.estimators.arguments import Callback, store_arguments
from proxel.estimators.transformer import Decomposition
from proxel.penalties.forms import Separable
from proxel.problems.factorisation.coder import pursue
from proxel.problems.factorisation.coding import Coding
from proxel.problems.factorisation.problem import Factorisation, UnitRows
from proxel.problems.factorisation.starts import sampled_start
from proxel.runtime.seeds import generator
from proxel.runtime.threads import own_threads


class DictionaryLearning(Decomposition):
    """Learn a dictionary of atoms, of which a few suffice to describe each row.

    The atoms are the rows of ``D``, and each has a norm of at most 1. The fit minimises half the
    squared error, plus an l1 penalty that makes the codes ``A`` sparse::

        |X - A D|^2 / 2 + alpha * |A|_1

    By default ``transform`` gives the exact codes of this objective, where scikit-learn's uses
    orthogonal matching pursuit. The objective is not convex, so the result depends on the start.

    Parameters
    ----------
    n_components : int, optional
        The number of atoms. By default it is the number of features.
    alpha : float, default=1
        The strength of the penalty. A larger value gives sparser codes.
    fit_algorithm : {"lars", "cd"}, default="lars"
        Has no effect, since the codes are always exact.
    transform_algorithm : {"lasso_cd", "lasso_lars", "omp", "threshold"}, default="lasso_cd"
        How ``transform`` finds codes. The first two both minimise the objective exactly. ``"omp"``,
        orthogonal matching pursuit, adds atoms one at a time. ``"threshold"`` shrinks each row's
        products with the atoms towards zero by ``transform_alpha``.
    transform_n_nonzero_coefs : int, optional
        The most atoms that ``"omp"`` uses for a row. By default it is a tenth of the number of
        features, and at least 1.
    transform_alpha : float, optional
        The strength of the penalty in ``transform``, which ``"omp"`` does not use. By default it is
        ``alpha``.
    transform_max_iter : int, default=1000
        Has no effect, since the codes are always exact.
    code_init : array-like of shape (n_samples, n_components), optional
        Has no effect, since the best codes follow from the atoms.
    dict_init : array-like of shape (n_components, n_features), optional
        The atoms to start from. By default they are random rows of ``X``.
    split_sign : bool, default=False
        Whether ``transform`` returns the positive and the negative parts of the codes in separate
        columns, which doubles their number.
    positive_code : bool, default=False
        Whether the codes must be nonnegative. ``"omp"`` does not allow it.
    positive_dict : bool, default=False
        Whether the atoms must be nonnegative.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        The atoms ``D``, which are also ``result_.x``.
    error_ : ndarray
        The objective at each check of the certificate.
    n_iter_
    result_
    n_features_in_
    feature_names_in_

    References
    ----------
    H. Lin, "Generic acceleration schemes for gradient-based optimization in machine learning", PhD
    thesis, 2017, section 5.6.

    Examples
    --------
    These rows lie along two directions, so each needs only one atom.

    >>> import proxel
    >>> X = [[3.0, 4.0, 0.0], [-6.0, -8.0, 0.0], [0.0, 0.0, 5.0], [0.0, 0.0, 7.0]]
    >>> codes = proxel.DictionaryLearning(n_components=2, alpha=0.5).fit_transform(X)
    >>> (codes != 0).sum(axis=1).tolist()
    [1, 1, 1, 1]
    """

    _sparse_formats = False

    def __init__(
        self,
        n_components: int | None = None,
        *,
        alpha: float = 1,
        fit_algorithm: str = "lars",
        transform_algorithm: str = "lasso_cd",
        transform_n_nonzero_coefs: int | None = None,
        transform_alpha: float | None = None,
        transform_max_iter: int = 1000,
        code_init: ArrayLike | None = None,
        dict_init: ArrayLike | None = None,
        split_sign: bool = False,
        positive_code: bool = False,
        positive_dict: bool = False,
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

    def _code_penalty(self, name: str, alpha: float) -> Separable:
        lower = 0.0 if check_flag("positive_code", self.positive_code) else -np.inf
        return Separable(check_number(name, alpha), 0.0, lower)

    def _check_transform(self) -> None:
        check_choice(
            "transform_algorithm",
            self.transform_algorithm,
            ("lasso_cd", "lasso_lars", "omp", "threshold"),
        )
        check_flag("split_sign", self.split_sign)
        if self.transform_algorithm == "omp" and self.positive_code:
            raise ValueError("transform_algorithm='omp' cannot give positive codes.")

    def _start(self, X: Array) -> Array:
        atoms = X.shape[1]
        if self.n_components is not None:
            atoms = check_integer("n_components", self.n_components, at_least=1)
        if self.dict_init is None:
            return sampled_start(X, atoms, self.positive_dict, generator(self.random_state))
        start = check_finite("dict_init", as_real_array("dict_init", self.dict_init))
        if start.shape != (atoms, X.shape[1]):
            raise ValueError(f"dict_init must have shape {(atoms, X.shape[1])}; got {start.shape}.")
        return start

    def fit(self, X: Matrix, y: object = None) -> Self:
        """Learn the atoms.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The data, which must be dense.

        Returns
        -------
        self
        """
        check_choice("fit_algorithm", self.fit_algorithm, ("lars", "cd"))
        self._check_transform()
        X, atoms = self._validate(X), UnitRows(check_flag("positive_dict", self.positive_dict))
        problem = Factorisation(
            X, self._start(X), self._code_penalty("alpha", self.alpha), atoms, self.n_jobs
        )
        self.result_ = self._run(problem)
        self.components_, self.n_iter_ = self.result_.x.astype(X.dtype), self.result_.nit
        self.error_ = np.array([record.fun for record in self.result_.history])
        return self._finish_fit()

    def _encode(self, X: Array, dictionary: Array) -> Array:
        alpha = self.alpha if self.transform_alpha is None else self.transform_alpha
        penalty = self._code_penalty("transform_alpha", alpha)
        if self.transform_algorithm == "threshold":
            return penalty.prox(X @ dictionary.T, 1.0)
        if self.transform_algorithm != "omp":
            with own_threads(self.n_jobs):
                return Coding(X, penalty, False).codes(dictionary)
        most = self.transform_n_nonzero_coefs
        most = (
            max(X.shape[1] // 10, 1)
            if most is None
            else check_integer("transform_n_nonzero_coefs", most, at_least=1)
        )
        return pursue(dictionary @ dictionary.T, X @ dictionary.T, most)

    def transform(self, X: Matrix) -> Array:
        """Find the sparse codes of some rows, by ``transform_algorithm``.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows, which must be dense.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
            The codes. With ``split_sign`` there are twice as many columns.
        """
        check_is_fitted(self, "components_")
        self._check_transform()
        X = self._validate(X, reset=False)
        codes = self._encode(X, self.components_.astype(np.float64)).astype(X.dtype, copy=False)
        return np.maximum(np.hstack([codes, -codes]), 0) if self.split_sign else codes

    def inverse_transform(self, X: Matrix) -> Array:
        """Rebuild rows from their codes.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_components)
            The codes, in the form that ``transform`` returns.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The product ``A D``.
        """
        codes, atoms = self._check_codes(X), len(self.components_)
        return (
            codes[:, :atoms] - codes[:, atoms:] if self.split_sign else codes
        ) @ self.components_

    @property
    def _n_features_out(self) -> int:
        return len(self.components_) * (2 if self.split_sign else 1)
