"""A neural network with one hidden layer."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from proxel.arrays import Array, Matrix, Seed
from proxel.checks import (
    check_choice,
    check_flag,
    check_integer,
    check_number,
    check_sample_weight,
)
from proxel.core.solver import Solver
from proxel.estimators.arguments import Callback, store_arguments
from proxel.estimators.base import Estimator, Probabilities, encode_labels, two_sided
from proxel.estimators.partitioned import classifier_score, lazy_on_dask
from proxel.matrices import check_matrix
from proxel.problems.network.problem import Network, softplus
from proxel.runtime.seeds import generator

# The default penalties. The first layer's is a multiple of the inputs' total variance.
_FIRST_STRENGTH, _SECOND_STRENGTH = 1.5e-6, 1e-3


class MLPClassifier(Probabilities, ClassifierMixin, Estimator):
    """A neural network for classification, with one hidden layer.

    The hidden layer applies the softplus function ``log(1 + exp(t))``, and a linear layer turns its
    output into the logits of the classes. With a given ``alpha``, the fit minimises the mean log
    loss plus an l2 penalty on the weights of both layers::

        mean(log loss) + alpha / (2 * n_samples) * (|W1|^2 + |W2|^2)

    With sample weights, their sum takes the place of ``n_samples``. There is no learning rate to
    choose. The solver runs until the gradient is small, so it is the penalty, and not an early
    stop, that prevents overfitting. The objective is not convex, so the result depends on
    ``random_state``.

    Parameters
    ----------
    hidden_layer_sizes : int or sequence of one int, default=(100,)
        The number of hidden units.
    activation : {"softplus"}, default="softplus"
        The function of the hidden layer. The solvers need a smooth one.
    alpha : float, optional
        The strength of the penalty, as for scikit-learn's ``solver="lbfgs"``. By default
        ``alpha / n_samples`` is replaced by 1e-3 for the second layer, and for the first by 1.5e-6
        times the number of features times their median variance.
    tol : float, default=3e-3
        The bound on the largest partial derivative, with each feature in units of its standard
        deviation.

    Attributes
    ----------
    classes_
    coefs_ : list of two ndarrays
        The weights, of shapes (n_features, n_hidden) and (n_hidden, n_outputs_).
    intercepts_ : list of two ndarrays
        The biases, of shapes (n_hidden,) and (n_outputs_,).
    loss_ : float
        The objective at the end of the fit.
    loss_curve_ : list of float
        The objective at each check of the certificate.
    n_layers_ : int
        Always 3, which counts the input, the hidden layer and the output.
    n_outputs_ : int
        The number of logits, which is 1 for two classes and otherwise ``n_classes``.
    out_activation_ : str
        ``"logistic"`` for two classes, and otherwise ``"softmax"``.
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
    >>> import proxel
    >>> from sklearn.datasets import load_iris
    >>> X, y = load_iris(return_X_y=True)
    >>> model = proxel.MLPClassifier(hidden_layer_sizes=5).fit(X, y)
    >>> model.predict(X[[0, 50, 100]]).tolist()
    [0, 1, 2]
    """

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
        """Fit the network to labelled rows.

        Parameters
        ----------
        y : array-like of shape (n_samples,)
            The label of each row. There must be at least two classes.

        Returns
        -------
        self
        """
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
        self.classes_ = classes
        self.coefs_ = layers[::2]
        self.intercepts_ = layers[1::2]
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
        """Predict the most probable class.

        Returns
        -------
        ndarray of shape (n_samples,)
            A label from ``classes_`` for each row. Dask input gives a Dask array.
        """
        best = two_sided(self._margins(X)).argmax(axis=1)
        return self.classes_[best]
