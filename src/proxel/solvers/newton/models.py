"""The Newton loop's models for a whole problem: on all columns, or on a working set."""

from abc import ABC, abstractmethod

import numpy as np

from proxel import costs
from proxel.arrays import Array
from proxel.core.capabilities import offered
from proxel.margins.objective import LinearPoint
from proxel.matrices import HasGram
from proxel.penalties.forms import Restrictable
from proxel.solvers.newton.floors import column_floor, row_floor
from proxel.solvers.newton.hessians import Hessians
from proxel.solvers.newton.loop import Model
from proxel.solvers.newton.on_points import PointDescent
from proxel.solvers.newton.updates import Composite, Factorised, modelled
from proxel.solvers.structures import Curvature, structure_of
from proxel.solvers.working_set import LEAST_ADDED, NEAR, choose_coefficients

_SHORT_STEP = 0.1  # A line search that keeps less of the step shows a poor model.
_MOST_COPIED = 0.7  # Of the columns. A working set of more is not worth its copy.
_MOST_HELD = 1.1  # Times the columns of a working set. So few idle ones cost less than a new copy.
# The accuracy of a model in memory. It is worth less while the next working set will be another.
_WHILE_CHOOSING = 0.02
_ONCE_SETTLED = 0.015
_SETTLED = 0.99  # The share of a working set that was in the last one.
_SPARSE_SHARE = 0.05  # Of sparse columns that may always be tried, since most of them are short.


class OnAllColumns(Model[PointDescent]):
    """One Hessian with quasi-Newton updates, until it is stale or the steps slow down."""

    def __init__(self, hessians: Hessians) -> None:
        self._hessians = hessians
        self._updated: Factorised | Composite | None = None
        self._falls: list[float] = []  # Of the objective, in the steps since the last Hessian.

    def propose_step(self, descent: PointDescent, scale: float, reduction: float) -> float:
        if self._updated is None:
            self._updated = self._hessians.model(descent.point)
            self._falls = []
            descent.point.objective.hessians += 1
        descent.trial = self._updated.minimiser(descent.point)
        return 0.0

    def learn_from_step(self, descent: PointDescent, share: float) -> None:
        hessians = self._hessians
        falls = self._falls
        falls.append(descent.previous.fun - descent.point.fun)
        span = hessians.steps_per_digit
        is_slow = share < _SHORT_STEP or (len(falls) > span and falls[-1] >= falls[-1 - span] / 10)
        is_outworn = is_slow and (hessians.refine() or len(falls) > hessians.price)
        if is_outworn or hessians.is_stale(descent.point):
            self._updated = None  # Its memory is then free for the next.
        elif self._updated:
            self._updated.learn(descent.previous, descent.point)


def working_columns(point: LinearPoint, least_added: int, near: float = NEAR) -> Array:
    """The columns of the working set at a point."""
    objective = point.objective
    penalty = offered(objective.penalty, Restrictable)
    chosen = choose_coefficients(
        penalty, objective.design, point.x, point.gradient, least_added, near
    )
    return chosen.columns(objective.shape[1])


class CurvatureSource(ABC):
    """Gives the rows from which the Hessian of a working set is built.

    Attributes
    ----------
    accuracy
        The share of its error that a model's minimiser keeps. The dearer a step, the less.
    """

    accuracy: float

    @abstractmethod
    def at(self, point: LinearPoint) -> tuple[Array, Curvature]:
        """The columns of the working set, and the loss's curvature on them."""

    def note_step(self, share: float, fall: float) -> None:  # noqa: B027
        """Hear how much of the last step was taken, and by how much the objective fell."""


class AllRows(CurvatureSource):
    """For a matrix in memory."""

    accuracy = _WHILE_CHOOSING

    def __init__(self) -> None:
        self._copy: tuple[Array, HasGram] | None = None  # Some columns, and their copy.
        self._last_columns: Array = np.zeros(0, int)

    def at(self, point: LinearPoint) -> tuple[Array, Curvature]:
        objective = point.objective
        design = offered(objective.design, HasGram)
        loss = objective.samples.loss
        least_added = LEAST_ADDED
        if design.is_sparse:
            least_added = max(least_added, int(_SPARSE_SHARE * objective.penalised.stop))
        elif objective.concave:  # Coefficients that enter a few at a time find lower minima.
            least_added //= 3
        columns = working_columns(point, least_added)
        is_settled = np.isin(columns, self._last_columns).mean() >= _SETTLED
        self._last_columns = columns
        self.accuracy = _ONCE_SETTLED if is_settled else _WHILE_CHOOSING
        columns, part = self._part_with(design, columns)
        return columns, Curvature(
            part,
            objective.samples,
            point.margins,
            point.slopes,
            point.curvatures,
            least=row_floor(loss, point.fun),
            damping=column_floor(part, loss, point.fun),
        )

    def _part_with(self, design: HasGram, columns: Array) -> tuple[Array, HasGram]:
        """These columns or a few more, and their matrix. The last copy serves again if it can."""
        if len(columns) > _MOST_COPIED * design.d:
            self._copy = None
            return np.arange(design.d), design
        if not (self._copy and _barely_covers(self._copy[0], columns)):
            self._copy = None  # Its memory is then free for the next.
            self._copy = columns, design.take_columns(columns)
        return self._copy


def _barely_covers(held: Array, wanted: Array) -> bool:
    return len(held) <= _MOST_HELD * len(wanted) and bool(np.isin(wanted, held).all())


class OnWorkingSet(Model[PointDescent]):
    """Each step chooses its columns anew, and has a model of its own on them."""

    def __init__(self, source: CurvatureSource, rng: np.random.Generator) -> None:
        self._source = source
        self._rng = rng
        self._sweeps = costs.FIRST_SWEEPS

    def propose_step(self, descent: PointDescent, scale: float, reduction: float) -> float:
        point = descent.point
        objective = point.objective
        columns, curvature = self._source.at(point)
        places = objective.places(columns)
        penalised = places[: -objective.shape[1]]
        penalty, gradient = modelled(point)
        penalty = penalty.take(penalised)
        structure = structure_of(penalty, len(penalised))
        local = structure.local_model(curvature, self._sweeps, self._rng)
        descent.trial = point.x.copy()
        descent.trial[places] = local.minimiser(
            penalty, point.x[places], gradient[places], point.value, self._source.accuracy
        )
        if local.sweeps:
            self._sweeps = max(local.sweeps, costs.FIRST_SWEEPS)
        objective.hessians += 1
        objective.count_passes_over(curvature.design, local.passes)
        return 0.0

    def learn_from_step(self, descent: PointDescent, share: float) -> None:
        self._source.note_step(share, descent.previous.fun - descent.point.fun)
