"""Hinge and quantile losses, by solving on the rows that are near a kink.

All other rows lie where the loss is linear, so those on one side of the kinks act as their mean
does. By Jensen's inequality that never raises the loss, so the small problem's lower bound holds
for the whole. The idea is that of Portnoy and Koenker, "The Gaussian hare and the Laplacian
tortoise". While too many rows are near a kink, a sample stands for them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from proxel.api.solve import solve
from proxel.arrays import Array
from proxel.core.capabilities import offered
from proxel.core.solver import Solver
from proxel.distributed.objective import RemoteObjective, RemotePoint
from proxel.distributed.partition import Partition, stack
from proxel.distributed.tasks import Task, margins_of
from proxel.problems.linear import LinearProblem

MOST_BYTES = 256 * 2**20
_LEAST_ROWS, _ROWS_PER_COLUMN = 20_000, 200
_EDGES = 2.0 ** (np.arange(-480, 481) / 8)  # Of the distances from a kink that are counted.
_PATIENCE = 6


def _locate(part: Partition, task: Task, coefficients: Array) -> tuple[Array, Array, Array, Array]:
    """The rows' targets and weights, their side of the kinks, and their distance to the nearest."""
    y, weights = task.columns(part)
    margins = margins_of(part, task.framed(part.design), coefficients)[:, 0]
    if not task.loss.kinks:  # A hinge.
        return y, weights, 2 * (y > 0) + (y * margins > 1), np.abs(y * margins - 1)
    beyond = (margins - y)[:, None] - [kink.residual for kink in task.loss.kinks]
    return (
        y if part.offset is None else y - part.offset,
        weights,
        (beyond > 0).sum(axis=1),
        np.abs(beyond).min(axis=1),
    )


def _count(part: Partition, task: Task, coefficients: Array) -> tuple[Array]:
    _, weights, _, distances = _locate(part, task, coefficients)
    return (
        np.bincount(np.searchsorted(_EDGES, distances[weights > 0]), minlength=len(_EDGES) + 1),
    )


def _reduce(
    part: Partition, task: Task, coefficients: Array, band: float, rate: float, seed: int
) -> tuple[list[tuple[Array, ...]], Array]:
    """A share of the rows within `band`; and for each side, the sums of the others."""
    y, weights, sides, distances = _locate(part, task, coefficients)
    is_near, draws = distances <= band, np.random.default_rng([seed, part.number]).random(len(y))
    rows = np.flatnonzero(is_near & (weights > 0) & (draws < rate))
    members = (sides == np.arange(4)[:, None]) * (weights * ~is_near)
    sums = np.column_stack([(part.X.T @ members.T).T, members @ y, members.sum(axis=1)])
    return [(part.X[rows], y[rows], weights[rows] / rate)], sums


def _reduced_problem(point: RemotePoint, band: float, rate: float, seed: int) -> LinearProblem:
    objective, task = point.objective, point.objective.task
    pieces, sums = objective.rows.gather(_reduce, task, point.coefficients, band, rate, seed)
    objective.passes += 1
    sums = sums[sums[:, -1] > 0]
    means = sums[:, :-1] / sums[:, -1:]
    blocks, y, weights = zip(*pieces, (means[:, :-1], means[:, -1], sums[:, -1]), strict=True)
    X, targets = stack(blocks), np.concatenate(y)
    if task.scales is not None:
        X = X @ sp.diags_array(task.scales) if sp.issparse(X) else X * task.scales
    targets = targets + task.shift if task.loss.kinks else np.sign(targets)
    objective.details["sample_rows"] = len(targets)
    problem = LinearProblem(
        X,
        targets,
        task.loss,
        objective.given_penalty,
        fit_intercept=bool(task.constant),
        sample_weight=np.concatenate(weights),
    )
    return problem.with_form(objective.penalty)


@dataclass(frozen=True)
class NearKinks(Solver):
    name = "near-kinks"

    def iterate(
        self, objective: RemoteObjective, start: RemotePoint, rng: np.random.Generator
    ) -> Iterator[RemotePoint]:
        survey = objective.rows.survey
        point = start
        idle = 0
        room = min(
            max(_LEAST_ROWS, _ROWS_PER_COLUMN * objective.shape[0]),
            MOST_BYTES * survey.rows / survey.size,
        )
        wanted = float(survey.rows)  # The rows of the band.
        while idle < _PATIENCE:
            band, count = self._band(point, wanted)
            rate = 1.0 if count <= 1.5 * room else room / count
            problem = _reduced_problem(point, band, rate, int(rng.integers(2**31)))
            found = solve(
                problem,
                tol=objective.tolerance / 3 if rate == 1 else 1e-4 * room / count,
                max_iter=5000,
            )
            if rate == 1 and found.gap is not None:
                objective.raise_bound(found.fun - found.gap)
            trial = offered(objective.imported(found.x), RemotePoint)
            is_lower = trial.fun < point.fun
            for share in () if is_lower else (0.3, 0.05):
                if (nearer := point.towards(trial, share)).fun < point.fun:
                    point = nearer
                    break
            point, idle = (trial, 0) if is_lower else (point, idle + 1)
            if is_lower or rate < 1:
                wanted = max(wanted / 4, room)
            else:  # Rows beyond the band have crossed a kink.
                room = min(2 * room, MOST_BYTES * survey.rows / survey.size)
                wanted = max(4 * wanted if room <= wanted else room, room)
            yield point

    def _band(self, point: RemotePoint, wanted: float) -> tuple[float, float]:
        """The distance within which about so many rows lie, and their number."""
        objective = point.objective
        if wanted >= objective.rows.survey.rows:
            return np.inf, objective.rows.survey.rows
        counts = np.cumsum(objective.rows.gather(_count, objective.task, point.coefficients)[0])
        place = min(int(np.searchsorted(counts, wanted)), len(_EDGES))
        return float(np.append(_EDGES, np.inf)[place]), float(counts[place])
