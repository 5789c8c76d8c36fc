"""Matrix completion on thin factors, whose number adapts."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np

from proxel.arrays import Array
from proxel.core.capabilities import Capability, offered
from proxel.core.solver import Solver
from proxel.penalties import NonNegative
from proxel.penalties.base import Variable
from proxel.penalties.forms import Blockwise
from proxel.problems.completion.factored import FactoredObjective, FactoredPoint
from proxel.problems.completion.problem import Completion, LowRank
from proxel.problems.completion.sparse_products import ridge_rows
from proxel.solvers.structures import structure_of

_OVERSHOOT = 1.7  # Any factor below two lowers a quadratic; a large one speeds up zigzags.
_ENTRIES_AT_ONCE = 4096


@dataclass(frozen=True)
class LowRankSteps(Solver):
    """Steps on two thin factors whose rank adapts, for ``MatrixCompletion``.

    It alternates ridge regressions on the factors, much as in [1]_, and then finds the best
    singular values for them. A value that reaches zero is dropped. Directions are added where the
    errors outweigh the penalty. The whole matrix is never formed.

    Attributes
    ----------
    name : str
        What ``Result.solver`` calls it: ``"low-rank"``.

    References
    ----------
    .. [1] T. Hastie, R. Mazumder, J. Lee and R. Zadeh, "Matrix completion and low-rank SVD via fast
       alternating least squares", 2015.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel import MatrixCompletion, solvers
    >>> X = np.outer(np.arange(1.0, 7.0), np.arange(1.0, 6.0))
    >>> X[2, 3] = np.nan
    >>> model = MatrixCompletion(alpha=0.1, fit_effects=False, solver=solvers.LowRankSteps())
    >>> round(float(model.fit_transform(X)[2, 3]))
    12
    """

    name = "low-rank"
    needs = (Capability.LOW_RANK,)

    def prepare(self, problem: Completion, x0: object) -> FactoredObjective:
        return FactoredObjective(problem, cast("LowRank | None", x0))

    def iterate(
        self, objective: FactoredObjective, start: FactoredPoint, rng: np.random.Generator
    ) -> Iterator[FactoredPoint]:
        point = start
        due = np.inf
        overshoot = 1.0
        while True:
            if point.inside <= due:
                grown = _grow(point)
                point, overshoot = grown, overshoot if grown is point else 1.0
                due = point.inside / 3
            point = _rescale(objective.holding(_alternate(point, overshoot)))
            objective.passes += 3
            overshoot = _OVERSHOOT
            yield point


def _grow(point: FactoredPoint) -> FactoredPoint:
    problem = point.objective.problem
    model = point.model
    left, singular_values, right = point.outside
    wanted = singular_values > problem.alpha
    if not wanted.any():
        return point
    grown = model._replace(
        left=np.hstack([model.left, left[:, wanted]]),
        values=np.append(model.values, (singular_values[wanted] - problem.alpha) / wanted.sum()),
        right=np.hstack([model.right, right[:, wanted]]),
    )
    return _rescale(point.objective.holding(grown))


def _alternate(point: FactoredPoint, overshoot: float) -> LowRank:
    """The penalty lies below its tangent in the squares of the factors, which is a ridge."""
    problem, model = point.objective.problem, point.model
    entries = problem.entries
    rates = problem.rates(model.values)
    rank = len(model.values)
    factors = list(point.parts[:2])
    effects = list(model[3:5])
    mean = model.mean
    for side, arrange, across in (
        (0, entries.holding, entries.columns),
        (1, entries.transposed, entries.rows),
    ):
        features, strengths = factors[1 - side], rates
        if entries.has_effects:
            features = np.column_stack([features, np.ones(len(features))])
            strengths = np.append(rates, entries.ridges[side])
        best = ridge_rows(
            arrange(entries.values - mean - effects[1 - side][across]), features, strengths
        )
        factors[side] = factors[side] + overshoot * (best[:, :rank] - factors[side])
        if entries.has_effects:
            moved = effects[side] + overshoot * (best[:, rank] - effects[side])
            shift = moved[entries.counts[side] > 0].mean()  # The mean takes it over for free.
            effects[side], mean = (moved - shift) * (entries.counts[side] > 0), mean + shift
    left, values, right = _singular(*factors)
    return LowRank(left, values, right, effects[0], effects[1], mean)


def _singular(A: Array, B: Array) -> tuple[Array, Array, Array]:
    """The singular value decomposition of `A B'`."""
    (left, first), (right, second) = np.linalg.qr(A), np.linalg.qr(B)
    turn_left, values, turn_right = np.linalg.svd(first @ second.T, full_matrices=False)
    kept = values > 1e-14 * values.max(initial=0.0)
    return left @ turn_left[:, kept], values[kept], right @ turn_right[kept].T


def _rescale(point: FactoredPoint) -> FactoredPoint:
    """Minimise over the singular values and the mean, with the vectors held."""
    problem, model = point.objective.problem, point.model
    entries = problem.entries
    rank = len(model.values)
    errors = point.misfit[1]
    size = rank + entries.has_effects
    if not size:
        return point
    hessian, gradient = 1e-12 * np.eye(size), np.zeros(size)
    left, right = (
        np.hstack([side, np.full((len(side), size - rank), len(side) ** -0.5)])
        for side in (model.left, model.right)
    )
    for first in range(0, len(errors), _ENTRIES_AT_ONCE):
        some = slice(first, first + _ENTRIES_AT_ONCE)
        features = left.take(entries.rows[some], axis=0) * right.take(entries.columns[some], axis=0)
        hessian += features.T @ features
        gradient += errors[some] @ features
    penalty = offered((problem.penalty + NonNegative()).form_for(Variable((rank,))), Blockwise)
    start = np.append(model.values, np.zeros(size - rank))
    best = structure_of(penalty, rank).minimise_dense(hessian, gradient, start, 1e-2)
    kept = np.argsort(-best[:rank])[: np.count_nonzero(best[:rank])]
    mean = model.mean + float(best[rank:] @ (left[0, rank:] * right[0, rank:]))
    return point.objective.holding(
        model._replace(
            left=model.left[:, kept], values=best[kept], right=model.right[:, kept], mean=mean
        )
    )
