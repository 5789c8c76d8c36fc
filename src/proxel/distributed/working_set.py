"""What Newton steps on a working set need on Dask: a sample of its rows, and a line search."""

import numpy as np

from proxel.arrays import Array
from proxel.core.capabilities import offered
from proxel.distributed import sample as sampling
from proxel.distributed.objective import RemoteObjective, RemotePoint
from proxel.distributed.tasks import values_along
from proxel.margins.objective import LinearPoint
from proxel.solvers.newton.floors import CurvatureFloor
from proxel.solvers.newton.models import CurvatureSource, working_columns
from proxel.solvers.structures import Curvature

# A round costs more than any work on the driver, so a working set is larger than in memory.
_LEAST_ADDED = 1000
_FEW_COLUMNS = 200  # So many are all taken.
_SHARES = np.append(np.geomspace(1, 0.01, 16), np.geomspace(3e-3, 1e-8, 10))  # Of a step.
_SUFFICIENT_FALL = 0.2  # Of what the gradient promises, for a whole step to be taken at once.
_SHORT_STEP = 0.3  # A line search that keeps less of the step shows a poor sample.
_STEPS_PER_DIGIT = 3  # So does an objective whose falls shrink more slowly.
_FIRST_FLOOR = 0.1  # The first model, at zero coefficients, would go too far without one.
_DAMPING = 1e-10  # A share of each column's curvature that keeps a dense Hessian definite.


def search_in_one_round(origin: RemotePoint, trial: LinearPoint) -> tuple[LinearPoint, float]:
    """If the whole step disappoints, one round tries all the shorter ones."""
    objective = origin.objective
    step = trial.x - origin.x
    promised = origin.fun - origin.value - objective.penalty_value(trial.x)
    promised -= float(origin.gradient @ step)
    if origin.fun - trial.fun > _SUFFICIENT_FALL * promised - objective.value_noise(origin):
        return trial, 1.0
    (values,) = objective.rows.gather(
        values_along, objective.task, origin.coefficients, trial.coefficients, _SHARES
    )
    objective.passes += 1
    values += [objective.penalty_value(origin.x + share * step) for share in _SHARES]
    best = int(np.argmin(np.nan_to_num(values, nan=np.inf)))
    if not values[best] < origin.fun:
        return origin, 0.0
    return (origin.towards(trial, _SHARES[best]) if best else trial), float(_SHARES[best])


class SampledRows(CurvatureSource):
    """One sample serves until it lacks a column, its curvature has moved, or steps slow down."""

    accuracy = 1e-4

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._columns: Array = np.arange(0)
        self._sample: sampling.Sample | None = None
        self._effort = 1.0  # A factor for the size of the sample.
        self._falls: list[float] = []
        self._floor = CurvatureFloor(_FIRST_FLOOR)

    def note_step(self, share: float, fall: float) -> None:
        self._floor.adapt(share)
        falls = self._falls
        falls.append(fall)
        has_slowed = len(falls) > _STEPS_PER_DIGIT and fall > falls[-1 - _STEPS_PER_DIGIT] / 10
        if share < _SHORT_STEP or has_slowed:
            self._effort *= 3
            self._sample = None

    def _current_sample(self, point: RemotePoint) -> sampling.Sample:
        design = point.objective.design
        needed = wanted = np.arange(design.d)
        if design.d > _FEW_COLUMNS:
            needed = working_columns(point, _LEAST_ADDED, near=1.0)
            wanted = np.union1d(needed, working_columns(point, _LEAST_ADDED))
        sample = self._sample
        if sample is None or sample.has_aged(point) or not np.isin(needed, self._columns).all():
            rows = _row_count(point.objective, len(wanted), self._effort)
            sample = sampling.draw_sample(point, rows, self._rng, wanted)
            self._sample = sample
            self._columns = wanted
            self._falls = []
        return sample

    def at(self, point: LinearPoint) -> tuple[Array, Curvature]:
        design, samples, missed, mean = self._current_sample(offered(point, RemotePoint))
        inside = point.x[point.objective.places(self._columns)]
        margins = design.multiply(inside.reshape(-1, samples.width))
        slopes = samples.evaluate(margins)[1]
        least = max(self._floor.share, 1e-6) * mean / samples.width
        variances = design.all_variances
        return self._columns, Curvature(
            design,
            samples,
            margins,
            slopes,
            np.maximum(samples.curvatures(margins, slopes), least),
            least=least,
            damping=np.append(missed, 0.0)
            + np.where(variances > 0, _DAMPING * mean * variances, 1),
            missed=missed,
        )


def _row_count(objective: RemoteObjective, columns: int, effort: float) -> float:
    """Infinite for all. The columns in use are the common ones of a sparse matrix."""
    survey = objective.rows.survey
    size = float(survey.size)
    if not survey.is_sparse:  # A row also has a target, a weight and their copies.
        size *= (columns + 4) / (objective.design.d + 4)
    wanted = effort * max(sampling.LEAST_ROWS, 4 * sampling.ROWS_PER_COLUMN * columns)
    if wanted >= survey.rows and size <= sampling.MOST_BYTES:
        return np.inf
    return min(wanted, sampling.MOST_BYTES * survey.rows / size)
