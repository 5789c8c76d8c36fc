"""A neural network with one hidden layer."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from proxel.api.solve import generator
from proxel.arrays import Array, Matrix, Seed
from proxel.checks import (
    check_choice,
    check_flag,
    check_integer,
    check_number,
    check_sample_weight,
)
from proxel.core.solver import Solver
from proxel.estimators.base import (
    Callback,
    Estimator,
    Probabilities,
    encode_labels,
    store_arguments,
)
from proxel.estimators.partitioned import classifier_score, lazy_on_dask
from proxel.matrices import check_matrix
from proxel.problems.network.problem import Network, softplus

# The default penalties. The first layer's is a multiple of the inputs' total variance.
_FIRST_STRENGTH, _SECOND_STRENGTH = 1.5e-6, 1e-3


class MLPClassifier(Probabilities, ClassifierMixin, Estimator):
    """The mean log loss of a softplus layer and a linear one, plus `alpha/2n` times `|weights|^2`.

    The solver runs until the gradient is small, so the penalty, not an early stop, prevents
    overfitting. Other arguments are those of `proxel.solve`; there is no learning rate to choose.

    Args:
        hidden_layer_sizes: The width of the hidden layer, alone or in a sequence.
        activation: Only `"softplus"`, since the solvers need a smooth function.
        alpha: As for scikit-learn's `lbfgs`. By default the penalty on the mean loss is fixed, and
            the first layer's is in units of the inputs' median variance.
        warm_start: Whether to start from the last fit, if its shapes still fit.

    Attributes:
        coefs_, intercepts_: The two layers' weights and biases.
        loss_, loss_curve_: The objective at the end, and at each check of the certificate.
        result_: The `Result`.
    """

    hidden_layer_sizes: int | Sequence[int]
    activation: str
    alpha: float | None
    warm_start: bool
    _aliases = "adam", "sgd"
    _sparse_formats = ("csr",)

    def __init__(
        self,
        hidden_layer_sizes: int | Sequence[int] = (100,),
        activation: str = "softplus",
        *,
        alpha: float | None = None,
        warm_start: bool = False,
        solver: Solver | str = "auto",
        tol: float = 3e-3,
        max_iter: int | None = None,
        max_time: float | None = None,
        callback: Callback | None = None,
        verbose: bool | int = 0,
        random_state: Seed = None,
        n_jobs: int | None = None,
    ) -> None:
        store_arguments(locals())

    def _earlier_fit(self, problem: Network) -> tuple[Array, ...] | None:
        if not (check_flag("warm_start", self.warm_start) and hasattr(self, "coefs_")):
            return None
        layers = self.coefs_[0], self.intercepts_[0], self.coefs_[1], self.intercepts_[1]
        return layers if [layer.shape for layer in layers] == problem.layout.shapes else None

    def fit(self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the network."""
        check_choice("activation", self.activation, ("softplus",))
        if len(sizes := np.ravel(self.hidden_layer_sizes)) != 1:
            raise ValueError(
                f"hidden_layer_sizes must name one layer; got {self.hidden_layer_sizes!r}."
            )
        width = check_integer("hidden_layer_sizes", sizes[0], at_least=1)
        X, y = self._validate(X, y)
        (classes, labels), weights = encode_labels(y), check_sample_weight(sample_weight, len(y))
        problem = Network(
            check_matrix(X), labels, weights, width, generator(self.random_state), self.n_jobs
        )
        if self.alpha is None:
            total = X.shape[1] * problem.typical_variance
            problem.strengths = _FIRST_STRENGTH * total, _SECOND_STRENGTH
        else:
            problem.strengths = (check_number("alpha", self.alpha) / float(weights.sum()),) * 2
        self.result_ = self._run(problem, self._earlier_fit(problem))
        layers = [layer.astype(X.dtype) for layer in self.result_.x]
        self.classes_, self.coefs_, self.intercepts_ = classes, layers[::2], layers[1::2]
        self.n_layers_, self.n_outputs_, self.n_iter_ = 3, len(layers[3]), self.result_.nit
        self.out_activation_ = "softmax" if len(classes) > 2 else "logistic"
        self.loss_ = self.result_.fun
        self.loss_curve_ = [record.fun for record in self.result_.history]
        return self._finish_fit()

    def _margins(self, X: Matrix) -> Array:
        check_is_fitted(self, "coefs_")
        hidden = np.ascontiguousarray(
            self._validate(X, reset=False) @ self.coefs_[0] + self.intercepts_[0]
        )
        softplus(hidden)
        return hidden @ self.coefs_[1] + self.intercepts_[1]

    score = classifier_score

    @lazy_on_dask
    def predict(self, X: Matrix) -> Array:
        """The most probable class."""
        best = self._scores(X).argmax(axis=1)
        return self.classes_[best]
