"""A regularised linear model as the user states it."""

import copy
import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from proxel.arrays import Array, Matrix
from proxel.certificates import certifier_of, has_dual
from proxel.checks import (
    as_real_array,
    check_finite,
    check_flag,
    check_n_jobs,
    check_number,
    check_per_row,
    check_sample_weight,
)
from proxel.core.capabilities import Capability, offered
from proxel.core.problem import Problem
from proxel.docstrings import SOLVE_OPTIONS, documented
from proxel.frames.features import Feature, widths
from proxel.frames.reading import read_features
from proxel.losses import ScalarLoss
from proxel.losses.base import Loss
from proxel.losses.joint import JointLoss
from proxel.losses.per_target import PerTarget
from proxel.margins.columns import Columns, Names, examine_columns, free_columns
from proxel.margins.objective import LinearObjective
from proxel.margins.row_source import RowBlock, RowsInMemory, RowSource
from proxel.margins.samples import Samples
from proxel.matrices import Design, HasRows, Operator, StoredDesign, design_of
from proxel.matrices.scaled import ScaledDesign
from proxel.penalties import ElasticNet, Penalty
from proxel.penalties.base import Variable
from proxel.penalties.forms import Coupled, Form, Separable
from proxel.problems.units import Units
from proxel.runtime.clock import time_limit
from proxel.runtime.threads import own_threads

_OF_LINEAR_MODELS = frozenset({Capability.SUM, Capability.MARGINS, Capability.TERMS})


@documented(SOLVE_OPTIONS)
class LinearProblem(Problem):
    """A linear model with any loss and penalty, to pass to `solve`.

    The objective is the weighted mean of ``loss(y[i], X[i] @ w + b + offset[i])``, plus
    ``penalty(w)``. A solution ``x`` holds ``w``, followed by the unpenalised ``b`` if there is an
    intercept. With a multiclass loss or several targets it has a column for each.

    Parameters
    ----------
    X : array-like, data frame, sparse matrix or LinearOperator of shape (n_samples, n_features)
        The data. It is read in place where possible, so do not change it while the problem is in
        use. A SciPy ``LinearOperator`` needs ``matvec`` and its exact transpose ``rmatvec``.
        Solvers that read single rows or columns refuse an operator. A frame's text and
        categorical columns get one feature for each category.
    y : array-like of shape (n_samples,) or (n_samples, n_targets)
        The targets, as the loss describes them. The losses of several columns add up.
    loss : loss
        An instance from ``proxel.losses``, such as ``Logistic()``.
    penalty : Penalty, optional
        An instance of ``L1``, ``L2``, ``ElasticNet``, ``Box``, ``GroupL1``, ``MultiTaskL1``,
        ``SLOPE``, ``TotalVariation``, ``Composed``, ``MCP``, ``SCAD``, ``LogSum`` or
        ``CoordinatePenalty``, or a sum of them.
    fit_intercept : bool, default=False
        Whether the model has the term ``b``.
    standardize : bool, default=False
        Whether the penalty acts as if each column had a standard deviation of 1. Starts and
        solutions stay in the units of ``X``, which is not copied.
    sample_weight : array-like of shape (n_samples,), optional
        Nonnegative weights of the rows. Only their ratios matter.
    offset : array-like of shape (n_samples,), optional
        A known term of each prediction, such as the logarithm of an exposure. Proxel's
        regression losses take one.

    Attributes
    ----------
    shape : tuple of int
        The shape of a solution.
    has_gap : bool
        Whether solves are certified by a duality gap. If not, they are certified by a residual.

    See Also
    --------
    LinearRegressor, LinearClassifier : The same models as scikit-learn estimators.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel import LinearProblem, losses, penalties, solve
    >>> X, y = np.array([[0.0], [1.0], [2.0]]), [0.0, 1.0, 2.0]
    >>> problem = LinearProblem(X, y, losses.Squared(), penalties.L1(0.1), fit_intercept=True)
    >>> solve(problem).x.round(2).tolist()  # The coefficient, then the intercept.
    [0.85, 0.15]

    The matrix may be known only by its products.

    >>> from scipy.sparse.linalg import LinearOperator
    >>> A = LinearOperator((3, 3), matvec=np.cumsum, rmatvec=lambda r: np.cumsum(r[::-1])[::-1])
    >>> problem = LinearProblem(A, [0.0, 0.0, 2.0], losses.Squared(), penalties.L1(0.1))
    >>> solve(problem, tol=1e-10).x.round(2).tolist()
    [0.0, 0.0, 1.7]
    """

    features: list[Feature] | None = None
    grid: tuple[int, ...] | None = None
    units = Units()
    _known_columns: tuple[Design, bytes, Columns] | None = None

    def __init__(
        self,
        X: Matrix | LinearOperator,
        y: ArrayLike,
        loss: Loss,
        penalty: Penalty | None = None,
        *,
        fit_intercept: bool = False,
        standardize: bool = False,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        n_jobs: int | None = None,
    ) -> None:
        if not isinstance(loss, Loss):
            raise ValueError(f"loss must be an instance such as losses.Logistic(); got {loss!r}.")
        check_number("The smoothness of the loss", getattr(loss, "smoothness", None), positive=True)
        check_n_jobs(n_jobs)
        self.loss, self._n_jobs = loss, n_jobs
        self.fit_intercept = check_flag("fit_intercept", fit_intercept)
        X, self.features = read_features(X)
        rows, make_design = design_of(X)
        if hasattr(X, "rmatvec") and hasattr(X, "dims"):  # PyLops knows the shape of its image.
            self.grid = tuple(map(int, X.dims))
        weights = check_sample_weight(sample_weight, rows)
        weights = weights / weights.max()
        weights /= weights.sum()
        is_tiny = rows < 5000 and math.prod(np.shape(X)) < 100_000  # No BLAS would use threads.
        with nullcontext() if is_tiny else self.threads(), np.errstate(all="ignore"):
            self.samples = _samples(loss, y, weights, offset)
            self.design: Design = _design(make_design, self.samples, self.fit_intercept)
            self._given_weights = weights  # An offset may have changed those of the samples.
            if check_flag("standardize", standardize):
                self._standardize()
            self._set_penalty(penalty)

    def _standardize(self) -> None:
        if not isinstance(self.design, StoredDesign):
            raise ValueError("standardize needs X as an array or a sparse matrix in memory.")
        deviations = self.design.deviations(self._given_weights)
        self.units = Units(scales := 1 / np.where(deviations > 0, deviations, 1.0))
        self.design = ScaledDesign(self.design, scales)

    def standardized(self) -> Self:
        """The same problem with `standardize=True`."""
        other = copy.copy(self)
        if self.units.scales is None:
            with self.threads(), np.errstate(all="ignore"):
                LinearProblem._standardize(other)
        return other

    def in_own_units(self) -> Self:
        """The same with starts and solutions in the units of `design`, as solvers have them."""
        if self.units.scales is None:
            return self
        other = copy.copy(self)
        other.units = Units()
        return other

    @property
    def spreads(self) -> Array:
        """How much each column varies in the user's units; without an intercept, about zero."""
        spreads = np.sqrt(self.design.variances)
        return spreads if self.units.scales is None else spreads / self.units.scales

    def _set_penalty(self, penalty: Penalty | None) -> None:
        self.penalty = ElasticNet(0.0, 0.0) if penalty is None else penalty
        self._set_form(_form_of(self.penalty, self))

    def _set_form(self, form: Form) -> None:
        self.whole_form, (self.form, concave) = form, form.split()
        parts = self.design.offers | self.samples.loss.offers | self.form.offers
        self.offers = parts - ({Capability.CONVEXITY} if concave else set()) | _OF_LINEAR_MODELS
        self.has_gap = Capability.CONVEXITY in self.offers and self._has_dual()
        self.is_prox_costly = isinstance(form, Coupled) and not form.is_exact
        if not (self.loss.is_smooth or form.has_conjugate):
            raise ValueError(
                f"{self.penalty!r} needs a smooth loss, such as Huber; got {self.loss!r}."
            )
        if not (self.loss.is_smooth or self.has_gap):
            raise ValueError(
                f"{self.loss!r} needs a penalty that is convex and covers most features: "
                "without one it has no certificate."
            )

    def _has_dual(self) -> bool:
        return has_dual(self.form, self.design, self.samples)

    def with_task(
        self, y: ArrayLike | None, penalty: Penalty | None, loss: Loss | None = None
    ) -> "LinearProblem":
        """The same data, not read again, with another penalty and perhaps targets and loss."""
        with self.threads(), np.errstate(all="ignore"):
            other = copy.copy(self)
            if y is not None:
                other.loss = loss or self.loss
                other.samples = _samples(other.loss, y, self.samples.weights, None)
            other.penalty = ElasticNet(0.0, 0.0) if penalty is None else penalty
            return other.with_form(_form_of(other.penalty, other))

    def with_form(self, form: Form, design: Design | None = None) -> Self:
        """The same targets with another penalty and perhaps design, which only solvers see."""
        other = copy.copy(self)
        other.design = design or self.design
        LinearProblem._set_form(other, form)
        return other

    def scaled(self, factor: float) -> Self:
        """The same with a multiple of the penalty, which only solvers see."""
        return self if factor == 1 else self.with_form(self.whole_form.scaled(factor))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a solution."""
        rows, width = self.design.d + self.fit_intercept, self.samples.width
        return (rows,) if width == 1 else (rows, width)

    def best_constant(self) -> Array:
        """The margins of the best model without features.

        Returns
        -------
        ndarray
            One for each output.
        """
        return self.samples.best_constant()

    def threads(self) -> AbstractContextManager[None]:
        return own_threads(self._n_jobs)

    def check_start(self, x0: object) -> Array | None:
        if x0 is None:
            return None
        start = as_real_array("x0", x0)
        if start.shape != self.shape:
            raise ValueError(f"x0 must have shape {self.shape}; got {start.shape}.")
        return check_finite("x0", start)

    def objective(self, x0: object, *, by_rows: bool) -> LinearObjective:
        start = self.check_start(x0)
        columns = self.examined_columns()
        design = self.design
        with time_limit(math.inf):  # Even a solve that has no time left needs its start.
            if columns.basis.is_changed:
                design = columns.basis.applied(offered(design, HasRows), self.samples)
            if by_rows:
                design = design.for_row_access()
            return LinearObjective(
                design, self.samples, self.whole_form, certifier_of, start, columns
            )

    def examined_columns(self) -> Columns:
        """Its columns, with any dependence among those that have no penalty."""
        free = free_columns(self.design, self.form, self.samples.width)
        known = self._known_columns  # Copies of the problem, with other penalties, inherit it.
        if known and known[0] is self.design and known[1] == free.tobytes():
            return known[2]
        names = Names(self.features, self.design.d)
        columns = examine_columns(self._row_source(), free, names, self._can_replace_columns())
        if columns.is_examined:
            self._known_columns = self.design, free.tobytes(), columns
        return columns

    def _row_source(self) -> RowSource:
        design = offered(self.design, Operator)
        return RowsInMemory(RowBlock(design, design, self.samples))

    def _can_replace_columns(self) -> bool:
        return Capability.ROWS in self.offers


def variable_of(
    shape: tuple[int, int], features: Sequence[Feature] | None, grid: tuple[int, ...] | None = None
) -> Variable:
    """What the penalty of a linear model applies to."""
    if features is None:
        return Variable(shape, True, None, grid)
    names = tuple(each["name"] for each in features)
    return Variable(shape, True, tuple(widths(features)), grid, names)


def _form_of(penalty: object, problem: LinearProblem) -> Form:
    shape = problem.design.d, problem.samples.width
    variable = variable_of(shape, problem.features, problem.grid)
    form = penalty.form_for(variable) if isinstance(penalty, Penalty) else None
    if form is None:
        raise ValueError(
            "The penalty of a LinearProblem must be an instance of L1, L2, ElasticNet, Box, "
            "GroupL1, MultiTaskL1, SLOPE, TotalVariation, Composed, MCP, SCAD, LogSum or "
            f"CoordinatePenalty, a sum of them, or None; got {penalty!r}."
        )
    return form.sized(variable.size) if isinstance(form, Separable) else form


def _design(
    make: Callable[[Array, bool], Operator], samples: Samples, fit_intercept: bool
) -> Operator:
    if not isinstance(samples.loss, JointLoss):
        return make(samples.weights, fit_intercept)
    if fit_intercept:
        raise ValueError(f"{samples.loss!r} has no intercept: pass fit_intercept=False.")
    design = make(samples.weights, True)  # The loss ignores a shift, so centring is free.
    design.constant = 0.0
    return design


def _samples(loss: Loss, y: ArrayLike, weights: Array, offset: ArrayLike | None) -> Samples:
    if isinstance(loss, JointLoss):
        known = None if offset is None else check_per_row("offset", offset, len(weights))
        bound = loss.bind(y, weights, known)
        return Samples(bound, bound.targets, weights, 1)
    y = as_real_array("y", y)
    if y.ndim == 2 and y.shape[1] > 1 and len(y) == len(weights) and isinstance(loss, ScalarLoss):
        check_finite("y", y)
    else:
        y = check_per_row("y", y, len(weights))
    if offset is not None:
        offset = check_per_row("offset", offset, len(weights))
        loss, y, weights = loss.absorb_offset(y, weights, offset)
    if y.ndim == 2 and isinstance(loss, ScalarLoss):
        loss = PerTarget.of(loss, y, weights)
    targets, width = loss.encode(y, weights)
    return Samples(loss, targets, weights, width)
