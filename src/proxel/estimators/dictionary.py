"""Dictionary learning."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from proxel.api.solve import generator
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
from proxel.estimators.base import Callback, store_arguments
from proxel.estimators.transformer import Decomposition
from proxel.penalties.forms import Separable
from proxel.problems.factorisation.coder import pursue
from proxel.problems.factorisation.coding import Coding
from proxel.problems.factorisation.problem import Factorisation, UnitRows
from proxel.problems.factorisation.starts import sampled_start
from proxel.runtime.threads import own_threads


class DictionaryLearning(Decomposition):
    """`|X - A D|^2 / 2 + alpha |A|_1`, for atoms (the rows of `D`) of norm at most one.

    The arguments are scikit-learn's and those of `proxel.solve`. By default `transform` gives the
    codes of this objective, as `fit_transform` does. Codes are always exact, so `fit_algorithm`,
    `code_init` and `transform_max_iter` have no effect.

    Attributes:
        components_: `D`.
        error_: The objective at each check of the certificate.
        result_: The `Result`, whose `x` is `D`.
    """

    n_components: int | None
    alpha: float
    fit_algorithm: str
    transform_algorithm: str
    transform_n_nonzero_coefs: int | None
    transform_alpha: float | None
    dict_init: ArrayLike | None
    split_sign: bool
    positive_code: bool
    positive_dict: bool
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
        """Learn the dictionary."""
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
        """The codes of these rows."""
        check_is_fitted(self, "components_")
        self._check_transform()
        X = self._validate(X, reset=False)
        codes = self._encode(X, self.components_.astype(np.float64)).astype(X.dtype, copy=False)
        return np.maximum(np.hstack([codes, -codes]), 0) if self.split_sign else codes

    def inverse_transform(self, X: Matrix) -> Array:
        """The rows that these codes stand for."""
        codes, atoms = self._check_codes(X), len(self.components_)
        return (
            codes[:, :atoms] - codes[:, atoms:] if self.split_sign else codes
        ) @ self.components_

    @property
    def _n_features_out(self) -> int:
        return len(self.components_) * (2 if self.split_sign else 1)
