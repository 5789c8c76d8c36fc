"""A linear model during one solve, in the design's centred coordinates."""

import contextlib
import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from proxel.arrays import Array, Values, norm
from proxel.caching import cached_property
from proxel.core.capabilities import offered
from proxel.core.problem import Certificate, Objective, Point
from proxel.margins.basis import Basis
from proxel.margins.chunks import has_many_margins
from proxel.margins.columns import Columns
from proxel.margins.point import MarginModel, MarginPoint
from proxel.margins.row_source import RowBlock, RowsInMemory, RowSource
from proxel.margins.samples import Samples
from proxel.margins.stated import StatedObjective
from proxel.matrices import Design, HasRows, Operator
from proxel.penalties.forms import Blockwise, Form, Separable
from proxel.runtime.clock import OutOfTime

_UNEXAMINED = "No time was left to look for dependent columns, which a proof needs."


class LinearPoint(MarginPoint):
    objective: "LinearObjective"


class Certifier(ABC):
    """Proves how near a point is to a solution. See `proxel.certificates`.

    Attributes
    ----------
    duals
        The dual variables behind its best lower bound so far, if it has one.
    recession
        A direction along which the objective falls for ever, once it has found one.
    """

    duals: Array | None = None
    recession: Array | None = None

    @abstractmethod
    def certify(self, point: LinearPoint) -> Certificate: ...

    @abstractmethod
    def estimate(self, point: LinearPoint) -> float | None:
        """See `Objective.estimate_error`."""

    def polish(self, point: LinearPoint) -> None:  # noqa: B027
        """See `Objective.polish`."""

    def report(self, point: LinearPoint) -> dict[str, float]:
        return {}


class LinearObjective(MarginModel[LinearPoint]):
    """`f` is the mean loss and `h` the penalty, which skips the last row of the coefficients.

    The concave part of a nonconvex penalty counts towards `f`.

    Attributes
    ----------
    null
        The best model that ignores `X`. A box may exclude it.
    penalty
        `h`.
    whole_penalty
        `h` and that concave part together.
    shift
        What has been subtracted from the targets of `given_samples`.
    is_on_path
        Whether more solves on the same data follow, so that set-up pays.
    hessians
        How many second-order models have been built.
    columns
        The user's columns, for which `design` may have another basis. An objective that a solver
        has made for its own use has none.
    """

    start: LinearPoint
    is_on_path = False
    hessians = 0

    def __init__(
        self,
        design: Design,
        samples: Samples,
        penalty: Form,
        certifier_of: Callable[["LinearObjective"], Certifier],
        x0: Array | None = None,
        columns: Columns | None = None,
    ) -> None:
        super().__init__()
        self.columns = columns
        self.basis = columns.basis if columns else Basis()
        self._certifier_of = certifier_of
        self.shift = np.zeros(samples.width)
        self.given_samples = samples
        if design.constant and (samples.loss.is_quadratic or samples.loss.kinks):
            # This keeps digits if `y` has a large mean.
            self.shift = samples.best_constant()
            loss, targets = samples.loss.shifted(samples.targets, self.shift)
            samples = dataclasses.replace(samples, loss=loss, targets=targets)
        self.design = design
        self.samples = samples
        self.shape = design.d + 1, samples.width
        self.penalised = slice(design.d * samples.width)
        self._take_penalty(penalty, self._null_model(), x0)

    def _take_penalty(self, penalty: Form, null: LinearPoint, x0: Array | None) -> None:
        self.whole_penalty = penalty
        convex, self.concave = penalty.split()
        self.penalty = convex.for_solve(lambda value: self.tolerance * value)
        self.strong_convexity, self.is_smooth = self.penalty.ridge, self.penalty.is_smooth
        self.start = self.null = null.under(self)
        if self.penalty_value(self.null.x) == np.inf:
            self.start = self.at(self.prox(self.null.x, 0.0))
        if not 0 <= self.start.fun < np.inf:
            raise ValueError(
                f"The objective is {self.start.fun:g} at the start. A loss and a penalty must be "
                "finite and nonnegative."
            )
        if x0 is not None:
            self.start = self._better_start(x0)

    @cached_property
    def certifier(self) -> Certifier:
        return self._certifier_of(self)

    def _null_coefficients(self) -> Array:
        coefficients = np.zeros(self.shape)
        if self.design.constant:
            coefficients[-1] = self.samples.best_constant() / self.design.constant
        return coefficients

    def _null_model(self) -> LinearPoint:
        coefficients = self._null_coefficients()
        if has_many_margins(self.design, self.samples):
            return LinearPoint.streamed(self, coefficients.ravel())
        margins = np.full((self.design.n, self.shape[1]), coefficients[-1] * self.design.constant)
        samples = self.samples
        evaluation = None
        if samples.loss.kinks and self.design.constant:  # Only these slopes prove it the best.
            slopes = samples.loss.tied_slopes(samples.targets, samples.weights, margins)
            evaluation = samples.evaluate(margins)[0], slopes
        return LinearPoint(self, coefficients.ravel(), margins, evaluation)

    def inward(self, x: Array) -> Array:
        design = self.design
        given = np.zeros(self.shape)
        given[: len(x)] = x.reshape(len(x), -1)
        given = self.basis.inward(given)
        coefficients = np.zeros(self.shape)
        coefficients[:-1] = given[:-1]
        if design.constant:
            intercept = given[-1] - self.shift + design.offsets @ given[:-1]
            coefficients[-1] = intercept / design.constant
        if self.samples.loss.couples_classes and self.is_smooth:  # This only lowers the penalty.
            coefficients -= coefficients.mean(axis=1, keepdims=True)
        return coefficients.ravel()

    def imported(self, x: Array) -> LinearPoint:
        """The point that `export` would turn into `x`."""
        if has_many_margins(self.design, self.samples):
            return LinearPoint.streamed(self, self.inward(x))
        return self.at(self.inward(x))

    def stated(self, point: LinearPoint) -> Point:
        return StatedObjective(self, point).start

    def _better_start(self, x0: Array) -> LinearPoint:
        point = self.imported(x0)
        return point if point.fun < self.start.fun else self.start

    def variant(
        self, *, samples: Samples | None = None, penalty: Form | None = None
    ) -> "LinearObjective":
        """Another loss or penalty in the same coordinates, with counters of its own."""
        if samples:
            return LinearObjective(
                self.design, samples, penalty or self.whole_penalty, self._certifier_of
            )
        other = object.__new__(LinearObjective)
        Objective.__init__(other)
        for name in (
            "design",
            "samples",
            "given_samples",
            "shape",
            "penalised",
            "is_on_path",
            "shift",
            "columns",
            "basis",
            "_certifier_of",
        ):
            setattr(other, name, getattr(self, name))
        other._take_penalty(penalty or self.whole_penalty, self.null, None)
        return other

    @property
    def blocks(self) -> Blockwise:
        """`penalty`, for a solver that needs `Capability.BLOCKS`."""
        return offered(self.penalty, Blockwise)

    def places(self, columns: Array) -> Array:
        """Where `x` has the coefficients of these columns, and then the intercept's."""
        side, width = self.shape
        return (np.append(columns, side - 1)[:, None] * width + np.arange(width)).ravel()

    def take_counts(self, other: "LinearObjective") -> None:
        """Move the work counted on `other` to this objective."""
        self.nfev += other.nfev
        self.njev += other.njev
        self.passes += other.passes
        self.hessians += other.hessians
        other.nfev = other.njev = other.hessians = 0
        other.passes = 0.0

    def count_passes_over(self, part: Operator, passes: float) -> None:
        """Add passes over some of its columns."""
        self.passes += passes * part.entries / max(self.operator.entries, 1)

    def at(self, x: Array) -> LinearPoint:
        return LinearPoint(self, x)

    def precise_residuals(self, x: Array) -> Array:
        d = self.design.d
        width = self.shape[1]
        given = self._uncentred(x)
        targets = self.given_samples.loss.target_matrix(self.given_samples.targets)
        intercepts = given[d] if self.design.constant else np.zeros(width)
        self.passes += 1
        return offered(self.design, HasRows).precise_product(given[:d], intercepts, less=targets)

    def row_source(self) -> RowSource:
        """Its rows, for a certificate that needs sums which the points do not keep."""
        given = offered(self.columns.design if self.columns else self.design, Operator)
        return RowsInMemory(RowBlock(self.operator, given, self.samples))

    def penalty_value(self, x: Array) -> float:
        return self.penalty.value(x[self.penalised])

    def prox(self, x: Array, step: Values) -> Array:
        out = x.copy()
        out[self.penalised] = self.penalty.prox(x[self.penalised], step)
        return out

    @cached_property
    def separable(self) -> Separable | None:
        if not isinstance(self.penalty, Separable):
            return None
        return Separable.join([self.penalty, Separable()], [self.penalised.stop, self.shape[1]])

    def concave_gradient(self, x: Array) -> Array:
        gradient = np.zeros(len(x))
        if self.concave:
            gradient[self.penalised] = self.concave(x[self.penalised])[1]
        return gradient

    def subgradient(self, point: Point, gradient: Array) -> Array:
        out = gradient.copy()
        part = self.penalised
        out[part] = self.penalty.least_subgradient(point.x[part], gradient[part])
        return out

    def preconditioner(self, point: Point) -> Callable[[Array], Array]:
        return self._inverse_curvatures.__mul__

    @cached_property
    def _inverse_curvatures(self) -> Array:
        mean = self.start.mean_curvatures
        curvatures = self.design.all_variances[:, None] * np.maximum(
            mean, 1e-3 * self.samples.loss.smoothness
        )
        curvatures = curvatures.ravel()
        curvatures[self.penalised] += self.penalty.l2
        return 1 / np.where(curvatures > 0, curvatures, np.inf)

    def certify(self, point: LinearPoint) -> Certificate:
        certificate = self.certifier.certify(point)
        if self.columns and not self.columns.is_examined:
            certificate = dataclasses.replace(certificate, objection=_UNEXAMINED)
        slack = self.penalty.slack(point.x[self.penalised])
        if slack and slack > certificate.error * point.fun:
            return dataclasses.replace(certificate, error=slack / point.fun, name="relative slack")
        return certificate

    def polish(self, point: LinearPoint) -> None:
        self.certifier.polish(point)

    def estimate_error(self, point: LinearPoint) -> float | None:
        return self.certifier.estimate(point)

    def report(self, point: LinearPoint) -> dict[str, float]:
        report: dict[str, float] = {}
        with contextlib.suppress(OutOfTime):  # No certificate rests on these figures.
            report = self.certifier.report(point)
        if self.basis.is_changed and self.columns and self.columns.dependence:
            report["nearly_dependent_columns"] = len(self.columns.dependence.weak)
        if self.hessians:
            report["hessians"] = self.hessians
        return report

    def outward_gradient(self, gradient: Array) -> Array:
        rows = gradient.reshape(self.shape)
        of_intercept = rows[-1] / (self.design.constant or 1.0)
        uncentred = rows[:-1] + self.design.offsets[:, None] * of_intercept
        return self.basis.outward_gradient(np.vstack([uncentred, of_intercept]))

    def residual(self, point: Point) -> float:
        gradient = self.outward_gradient(point.gradient)
        of_slopes = self.penalty.least_subgradient(point.x[self.penalised], gradient[:-1].ravel())
        slack = self.penalty.slack(point.x[self.penalised])
        return norm(np.concatenate([of_slopes, gradient[-1]])) + slack

    def export(self, x: Array) -> Array:
        out = self.basis.outward(self._uncentred(x))
        out = out if self.design.constant else out[:-1]
        return out if self.shape[1] > 1 else out[:, 0]

    def _uncentred(self, x: Array) -> Array:
        """The coefficients and then the intercept, for columns that are not centred."""
        design = self.design
        out = x.reshape(self.shape).copy()
        out[-1] = design.constant * out[-1] - design.offsets @ out[:-1] + self.shift
        if self.samples.loss.couples_classes:  # Of the equivalent models, report the centred one.
            is_unpenalised = self.is_smooth and not np.any(self.penalty.l2)
            free = slice(None) if is_unpenalised else slice(-1, None)
            out[free] -= out[free].mean(axis=1, keepdims=True)
        return out
