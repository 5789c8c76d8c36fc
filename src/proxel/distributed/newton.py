"""Newton's method with Hessians from a bounded sample of the rows, which the driver holds."""

from dataclasses import replace
from typing import Any

import numpy as np

from proxel.certificates import certifier_of
from proxel.core.capabilities import offered
from proxel.distributed import sample as sampling
from proxel.distributed.objective import RemoteObjective, RemotePoint
from proxel.distributed.working_set import SampledRows, search_in_one_round
from proxel.margins.objective import LinearObjective, LinearPoint
from proxel.matrices import Operator
from proxel.penalties.forms import Separable
from proxel.solvers.newton.hessians import ByClass, Hessians, Whole
from proxel.solvers.newton.models import CurvatureSource
from proxel.solvers.newton.solver import NewtonParts

MOST_COEFFICIENTS = 4000  # In one Hessian.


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
        self._rng, self._most_rows = rng, sampling.MOST_BYTES * survey.rows / survey.size
        wanted = max(sampling.LEAST_ROWS, sampling.ROWS_PER_COLUMN * objective.shape[0])
        self._rows = min(wanted, self._most_rows)
        self._sample: sampling.Sample | None = None

    def _draw(self, point: RemotePoint) -> None:
        """Columns whose few nonzeros the sample missed get their curvature as a ridge."""
        self._sample = design, samples, missed, _ = sampling.draw_sample(
            point, self._rows, self._rng
        )
        penalty = offered(self._objective.penalty, Separable)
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

    def _has_moved(self, point: Any) -> bool:
        return self._sample is None or self._sample.has_aged(point)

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
        self._rows, self._sample = min(3 * self._rows, self._most_rows), None
        return True

    def __del__(self) -> None:
        if hasattr(self, "_local"):  # Or its circles would hold the sample until a collection.
            self._local.release()


class NewtonObjective(RemoteObjective, NewtonParts):
    """It gives the Newton loop samples of its rows, and a line search that takes few rounds."""

    def hessian_source(self, start: LinearPoint, rng: np.random.Generator) -> Hessians:
        return FromSample(self, rng)

    def curvature_source(self, rng: np.random.Generator) -> CurvatureSource:
        return SampledRows(rng)

    def search_line(self, origin: LinearPoint, trial: LinearPoint) -> tuple[LinearPoint, float]:
        return search_in_one_round(offered(origin, RemotePoint), trial)

    def count_passes_over(self, part: Operator, passes: float) -> None:
        """Work on a sample takes no round."""
