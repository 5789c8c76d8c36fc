"""Newton's method with Hessians from a bounded sample of the rows, which the driver holds."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from proxel.arrays import Array, Matrix
from proxel.certificates import certifier_of
from proxel.core.capabilities import offered
from proxel.distributed.objective import RemoteObjective, RemotePoint
from proxel.distributed.partition import draw
from proxel.margins.objective import LinearObjective, LinearPoint
from proxel.margins.samples import Samples
from proxel.matrices import check_matrix, make_design
from proxel.penalties.forms import Separable
from proxel.solvers.batch.newton.hessians import ByClass, Hessians, Whole

_MOST_BYTES = 64 * 2**20
_LEAST_ROWS, _ROWS_PER_COLUMN = 10_000, 12
MOST_COEFFICIENTS = 4000  # In one Hessian.


def _stack(blocks: tuple[Matrix, ...]) -> Matrix:
    if any(map(sp.issparse, blocks)):
        return sp.vstack([sp.csr_array(block) for block in blocks], "csr")
    return np.vstack(blocks)


class _OnSample(LinearObjective):
    def _null_model(self) -> LinearPoint:  # A sample may lack a class, and has no use for the best.
        return self.at(np.zeros(self.shape).ravel())


class FromSample(Hessians):
    """The in-memory Hessians, on a sample that is drawn again when the curvature has moved."""

    _objective: RemoteObjective
    steps_per_digit = 6

    def __init__(self, objective: RemoteObjective, rng: np.random.Generator) -> None:
        super().__init__(objective, rng)
        survey = objective.rows.survey
        self._rng, self._most_rows = rng, _MOST_BYTES * survey.rows / survey.size
        self._rows = min(max(_LEAST_ROWS, _ROWS_PER_COLUMN * objective.shape[0]), self._most_rows)
        self._drawn_at = np.nan

    def _draw(self, point: RemotePoint) -> None:
        objective, self._drawn_at = self._objective, float(point.mean_curvatures.sum())
        rate, seed = self._rows / max(self._drawn_at, 1e-290), int(self._rng.integers(2**31))
        pieces, diagonal = objective.rows.gather(
            draw, objective.task, point.coefficients, rate, seed, numbered=True
        )
        objective.passes += 1
        # A row without weight keeps the sample from being empty.
        filler = (
            np.zeros((1, objective.design.d), objective.rows.dtype),
            objective.samples.targets[:1],
            [1e-100],
        )
        blocks, targets, weights = zip(*pieces, filler, strict=True)
        X = check_matrix(_stack(blocks))
        self._use(X, np.concatenate(targets), np.concatenate(weights), point, diagonal)

    def _use(
        self, X: Matrix, targets: Array, weights: Array, point: RemotePoint, diagonal: Array
    ) -> None:
        """Columns whose few nonzeros the sample missed get their curvature as a ridge."""
        task, self._objective.details["sample_rows"] = self._objective.task, len(weights) - 1
        design = make_design(X, weights / weights.sum(), bool(task.frame.constant)).reframed(
            task.frame
        )
        samples = Samples(task.loss, targets, weights, task.width)
        penalty = offered(self._objective.penalty, Separable)
        margins = design.multiply(point.coefficients)
        importance = samples.weights * samples.curvatures(
            margins, samples.evaluate(margins)[1]
        ).sum(axis=1)
        missed = (
            np.maximum(diagonal - 1.5 * design.column_squares(importance), 0.0)[:-1] / samples.width
        )
        if hasattr(self, "_local"):
            self._local.release()
        self._local: LinearObjective = _OnSample(
            design,
            samples,
            replace(penalty, l2=penalty.l2 + missed.repeat(samples.width)),
            certifier_of,
        )
        is_small = (
            len(point.x) <= (1000 if penalty.is_smooth else MOST_COEFFICIENTS) or samples.width == 1
        )
        self._hessians = (Whole if is_small else ByClass)(self._local, self._rng)
        while self._hessians.refine():  # Rounds cost more than any work on the sample.
            pass

    def _has_moved(self, point: LinearPoint) -> bool:
        return not 0.5 < point.mean_curvatures.sum() / self._drawn_at < 2

    def model(self, point: Any) -> Any:
        if self._has_moved(point):
            self._draw(point)
        return self._hessians.model(self._local.at(point.x))

    _build = model

    def is_stale(self, point: LinearPoint) -> bool:
        return self._has_moved(point) or self._hessians.is_stale(self._local.at(point.x))

    def refine(self) -> bool:
        if self._rows >= min(self._most_rows, 4 * self._objective.rows.survey.rows):
            return False
        self._rows, self._drawn_at = min(3 * self._rows, self._most_rows), np.nan
        return True
