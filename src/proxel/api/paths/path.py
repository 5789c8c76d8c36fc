"""What a path holds, and the ways to look at it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from proxel.arrays import Array, Matrix
from proxel.caching import cached_property
from proxel.checks import check_finite, check_per_row
from proxel.core.result import Result
from proxel.engine.solutions import Solutions
from proxel.exports import name_publicly
from proxel.frames.features import Feature, column_names
from proxel.frames.reading import encode_frame, is_frame
from proxel.frames.tables import Columns
from proxel.matrices import check_matrix
from proxel.matrices.compact import product_by_blocks
from proxel.problems.linear import LinearProblem
from proxel.runtime.memory import untouched_zeros


@dataclass(frozen=True, eq=False)
class Path:
    """The solutions under several multiples of a penalty, as `solve_path` returns them.

    Parameters
    ----------
    scales : ndarray of shape (n_scales,)
        The multiples, in falling order.
    coefficients : ndarray
        The solutions without their intercepts, stacked along a first axis.
    parts : sequence
        The results, or the arrays from which they are built on first use.
    features : list, optional
        The columns of the data frame that the problem was made of.
    has_log_link : bool, default=False
        Whether a margin is the logarithm of the predicted mean.
    has_logit_link : bool, default=False
        Whether it is the log-odds of the predicted share.
    spreads : ndarray of shape (n_features,), optional
        The standard deviations of the columns, by which a plot ranks their effects.

    Attributes
    ----------
    results : tuple of Result
        The result at each scale, with its intercept and its certificate.
    intercepts : ndarray
        The intercepts, stacked along a first axis. They are zero if the problem has none.
    feature_names : list of str
        The name of each coefficient, as in an estimator's ``coefficients()``.
    success : bool
        Whether every solution is certified.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel import LinearProblem, losses, penalties, solve_path
    >>> problem = LinearProblem(np.eye(2), [3.0, 1.0], losses.Squared(), penalties.L1(1.0))
    >>> path = solve_path(problem, [1.0, 0.25])
    >>> path.success, path.coefficients.round(3).tolist()
    (True, [[1.0, 0.0], [2.5, 0.5]])
    >>> path.predict([[1.0, 1.0]]).round(3).tolist()
    [[1.0, 3.0]]
    >>> path.table()["(nonzeros)"].tolist()
    [1, 2]
    """

    scales: Array
    coefficients: Array = field(repr=False)
    parts: Sequence[Solutions | Result] = field(default=(), repr=False)
    features: list[Feature] | None = field(default=None, repr=False)
    has_log_link: bool = field(default=False, repr=False)
    has_logit_link: bool = field(default=False, repr=False)
    spreads: Array | None = field(default=None, repr=False)

    @classmethod
    def of(cls, problem: LinearProblem, scales: Array, parts: Sequence[Solutions]) -> Self:
        """Collect what was found for `problem`."""
        shape = sum(map(len, parts)), problem.design.d, *problem.shape[1:]
        if all(part.is_stored is None for part in parts):
            coefficients = np.concatenate([part.x[:, : problem.design.d] for part in parts])
        else:
            coefficients = untouched_zeros(shape)
            points = ((part, point) for part in parts for point in range(len(part)))
            for (part, point), out in zip(points, coefficients, strict=True):
                part.copy_into(point, out)
        links = problem.loss.has_log_link, problem.loss.has_logit_link
        return cls(scales, coefficients, tuple(parts), problem.features, *links, problem.spreads)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"parts": self.results}

    @cached_property
    def results(self) -> tuple[Result, ...]:
        parts = (Solutions.of(each) if isinstance(each, Result) else each for each in self.parts)
        return tuple(part.result(point) for part in parts for point in range(len(part)))

    @property
    def success(self) -> bool:
        return all(each.success for each in self.parts or self.results)

    @property
    def intercepts(self) -> Array:
        return np.array([each.x[self.coefficients.shape[1] :].sum(axis=0) for each in self.results])

    @property
    def feature_names(self) -> list[str]:
        return column_names(self.features, self.coefficients.shape[1])

    def curve_names(self, names: Sequence[str] | None = None) -> list[str]:
        """The names of the flattened coefficients, with the number of the output if it has many."""
        names = self.feature_names if names is None else names
        if self.coefficients.ndim == 2:
            return list(names)
        return [f"{name} [{k}]" for name in names for k in range(self.coefficients.shape[2])]

    def predict(self, X: Matrix, offset: Array | None = None) -> Array:
        """Predict with every solution.

        Parameters
        ----------
        X : {array-like, sparse matrix, data frame} of shape (n_samples, n_features)
            The rows. A frame's columns are found by name, if the problem was made of a frame.
        offset : array-like of shape (n_samples,), optional
            A known term of each row's margin.

        Returns
        -------
        ndarray of shape (n_samples, n_scales) or (n_samples, n_scales, n_outputs)
            The margins ``X @ w + b + offset``. Under a loss with a log link, such as Poisson's,
            it is their exponential, and under the binomial loss it is the share.
        """
        count, d, *outputs = self.coefficients.shape
        X = encode_frame(X, self.features) if self.features and is_frame(X) else X
        X = check_matrix(X, may_be_compact=True)
        if X.shape[1] != d:
            raise ValueError(f"X has {X.shape[1]} features, but the path has {d}.")
        if X.dtype.kind == "f":
            check_finite("X", X if isinstance(X, np.ndarray) else X.data)
        by_column = self.coefficients.swapaxes(0, 1).reshape(d, -1)
        products = product_by_blocks(X, by_column)
        margins = products.reshape(-1, count, *outputs) + self.intercepts
        if offset is not None:
            margins = (margins.T + check_per_row("offset", offset, len(margins))).T
        if self.has_logit_link:
            return np.exp(-np.logaddexp(0.0, -margins))
        return np.exp(margins) if self.has_log_link else margins

    def table(self) -> Columns:
        """Give the path as a table with a row for each scale.

        Returns
        -------
        dict
            From each column's name to its values: ``"(scale)"``, ``"(nonzeros)"``,
            ``"(objective)"``, ``"(gap)"``, ``"(intercept)"`` and then the features. It prints as a
            table, and ``pandas.DataFrame`` and ``polars.DataFrame`` accept it.
        """
        count = len(self.scales)
        curves = self.coefficients.reshape(count, -1)
        table = Columns()
        table["(scale)"], table["(nonzeros)"] = self.scales, np.count_nonzero(curves, axis=1)
        table["(objective)"] = np.array([each.fun for each in self.results])
        table["(gap)"] = np.array([each.gap for each in self.results], float)
        names = self.curve_names(["(intercept)", *self.feature_names])
        values = np.hstack([self.intercepts.reshape(count, -1), curves])
        for name, column in zip(names, values.T, strict=True):
            table[name + "'" * (name in table)] = column
        return table


name_publicly(Path)
