"""Cox's partial likelihood."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from proxel.arrays import Array
from proxel.checks import check_choice
from proxel.compiler.jit import kernel, unsigned
from proxel.losses.cox_base import CoxLikelihood, check_events
from proxel.losses.cox_delayed import DelayedLikelihood
from proxel.losses.joint import JointLoss
from proxel.losses.risk_sets import LEVELS, TOTALS, RiskSets
from proxel.losses.survival_times import read_times


@dataclass(frozen=True)
class Cox(JointLoss):
    """The loss for censored times: the negative log partial likelihood, over the number of rows.

    The prediction ``z`` is the logarithm of a hazard ratio, so the model has no intercept. ``y``
    has the columns time and event, which is 1 if the event was seen and 0 if the time is censored.
    A third column may number the strata, each of which has its own baseline hazard, and a fourth
    may hold the time after which each row is at risk. ``y`` may also be scikit-survival's
    structured array.

    Weights act as in R's ``coxph``, and the total weight takes the place of the number of rows.
    Unequal weights shift the value by a constant, which keeps it nonnegative.

    Parameters
    ----------
    ties : {"efron", "breslow"}, default="efron"
        The rule for events at the same time. Efron's is the more accurate, and is R's default.
        Breslow's is that of glmnet and scikit-survival.

    See Also
    --------
    proxel.CoxRegression : The estimator, with survival curves.

    References
    ----------
    B. Efron, "The efficiency of Cox's likelihood function for censored data", 1977.

    Examples
    --------
    >>> from proxel import LinearProblem, losses, solve
    >>> X, y = [[1.0], [0.0], [1.0], [0.0]], [[2.0, 1], [3.0, 1], [5.0, 1], [8.0, 0]]
    >>> result = solve(LinearProblem(X, y, losses.Cox()))
    >>> result.success, result.x.round(2).tolist()
    (True, [0.94])
    """

    ties: str = "efron"
    smoothness = 1.0
    has_bounded_curvature = False

    def __post_init__(self) -> None:
        check_choice("ties", self.ties, ("efron", "breslow"))

    def bind(self, y: ArrayLike, weights: Array, offset: Array | None) -> CoxLikelihood:
        table = read_times(y, len(weights), with_strata=True)
        check_events(table, weights)
        if table.shape[1] == 4:
            return DelayedLikelihood(self, table, weights, offset, self.ties == "efron")
        return PartialLikelihood(self, table, weights, offset)


class PartialLikelihood(CoxLikelihood):
    """Cox's loss on rows that are all at risk from the start."""

    def __init__(self, rule: Cox, table: Array, weights: Array, offset: Array | None) -> None:
        centred = self._begin(rule, table, weights, offset)
        sets = RiskSets.of(table, weights, centred, rule.ties == "efron")
        self.sets = sets
        self._set_rows(sets.given_places.view(np.int64), sets.opens, sets.biases, weights)
        is_alone = sets.opens[sets.events] & (sets.tie_stops[sets.events] == sets.events + 1)
        self.mass = float(sets.tied_weights[~is_alone].sum())

    def _evaluate(self, margins: Array, room: Array) -> tuple[Array, Array]:
        values, gradients = np.empty(len(margins)), np.zeros(margins.shape)
        margins, buffers = np.ascontiguousarray(margins, float), np.empty((2, len(self.order)))
        _evaluate_each(self.sets, margins, values, gradients, buffers, room)
        return np.where(np.isnan(values), np.inf, np.maximum(values, 0.0)), gradients

    def values_and_gradients(self, margins: Array) -> tuple[Array, Array]:
        return self._evaluate(margins, self.sets.new_room())

    def hessian_at(self, margins: Array) -> Callable[[Array], Array]:
        room, buffers = self.sets.new_room(), np.empty((2, len(self.order)))
        self._evaluate(margins[None], room)

        def multiply(moves: Array) -> Array:
            out = np.zeros(moves.shape)
            _multiply_each(self.sets, np.ascontiguousarray(moves, float), out, buffers, room)
            return out

        return multiply

    def spreads(self, move: Array) -> tuple[float, float]:
        return _spreads(self.sets, move[self.order]) if np.isfinite(move).all() else (np.inf, 0.0)

    def log_rates(self, margins: Array) -> tuple[Array, Array]:
        sets, room = self.sets, self.sets.new_room()
        self._evaluate(margins[None], room)
        rates = sets.tied_weights / self._largest_weight / room[TOTALS, : len(sets.events)]
        return self.order[sets.events], np.log(rates) - room[LEVELS, sets.events] - self._centre


@kernel
def _evaluate_each(
    sets: RiskSets, margins: Array, values: Array, gradients: Array, buffers: Array, room: Array
) -> None:
    places = sets.given_places
    for point in range(unsigned(len(values))):
        for i in range(unsigned(len(places))):
            buffers[0, i] = margins[point, places[i]]
        values[point] = sets.partial_loss(buffers[0], buffers[1], room)
        for i in range(unsigned(len(places))):
            gradients[point, places[i]] = buffers[1, i]


@kernel
def _multiply_each(sets: RiskSets, moves: Array, out: Array, buffers: Array, room: Array) -> None:
    places = sets.given_places
    for move in range(unsigned(len(moves))):
        for i in range(unsigned(len(places))):
            buffers[0, i] = moves[move, places[i]]
        sets.apply_hessian(buffers[0], buffers[1], room)
        for i in range(unsigned(len(places))):
            out[move, places[i]] = buffers[1, i]


@kernel
def _spreads(sets: RiskSets, move: Array) -> tuple[float, float]:
    gain = lag = highest = lowest = 0.0
    for i in range(unsigned(len(move))):
        if sets.opens[i]:
            highest = lowest = move[i]
        highest, lowest = max(highest, move[i]), min(lowest, move[i])
        if sets.observed[i] > 0.0 and sets.tie_stops[i] == i + unsigned(1):
            for tied in range(sets.tie_starts[i], sets.tie_stops[i]):
                gain, lag = max(gain, highest - move[tied]), max(lag, move[tied] - lowest)
    return gain, lag
