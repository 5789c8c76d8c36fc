"""Cox's partial likelihood."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from proxel.arrays import Array
from proxel.checks import check_choice
from proxel.compiler.jit import kernel, unsigned
from proxel.losses.joint import BoundLoss, JointLoss
from proxel.losses.risk_sets import HEADROOM, LEVELS, TOTALS, RiskSets
from proxel.losses.survival_times import read_times
from proxel.tolerances import EPS


@dataclass(frozen=True)
class Cox(JointLoss):
    """The loss for censored times: the negative log partial likelihood, over the number of rows.

    The prediction ``z`` is the logarithm of a hazard ratio, so the model has no intercept. ``y``
    has the columns time and event, which is 1 if the event was seen and 0 if the time is censored.
    A third column may number the strata, each of which has its own baseline hazard. ``y`` may also
    be scikit-survival's structured array.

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

    def bind(self, y: ArrayLike, weights: Array, offset: Array | None) -> "PartialLikelihood":
        table = read_times(y, len(weights), with_strata=True)
        if not weights @ table[:, 1] > 0:
            where = " of positive weight" if table[:, 1].any() else ""
            raise ValueError(f"y has no events: every time{where} is censored.")
        return PartialLikelihood(self, table, weights, offset)


class PartialLikelihood(BoundLoss):
    """Cox's loss on known rows. Its `targets` say which rows have an event that counts."""

    smoothness = Cox.smoothness
    has_bounded_curvature = False

    def __init__(self, rule: Cox, table: Array, weights: Array, offset: Array | None) -> None:
        self._rule, self._centre = (
            rule,
            0.0 if offset is None else float(np.average(offset, weights=weights)),
        )
        centred = np.zeros(len(weights)) if offset is None else offset - self._centre
        self.sets = sets = RiskSets.of(table, weights, centred, rule.ties == "efron")
        self.targets, self._largest_weight = table[:, 1] * (weights > 0), weights[self.order].max()
        self._inverse_weights = 1 / np.where(weights > 0, weights, np.inf)
        # An event that is alone at risk adds exactly nothing.
        is_alone = sets.opens[sets.events] & (sets.tie_stops[sets.events] == sets.events + 1)
        self.mass = float(sets.tied_weights[~is_alone].sum())
        self._largest_bias = float(np.abs(sets.biases).max())
        is_all_at_risk = len(self.order) == np.count_nonzero(weights)
        self.ignores_part = int(np.count_nonzero(sets.opens)) > 1 or not is_all_at_risk

    def __repr__(self) -> str:
        return repr(self._rule)

    @property
    def order(self) -> Array:
        """The rows of `sets`."""
        return self.sets.given_places.view(np.int64)

    def bind(self, y: ArrayLike, weights: Array, offset: Array | None) -> "PartialLikelihood":
        return self._rule.bind(y, weights, offset)

    def mean_loss(self, y: Array, weights: Array, margins: Array) -> tuple[float, Array]:
        values, gradients = self.values_and_gradients(margins.reshape(1, -1))
        return float(values[0]), (gradients[0] * self._inverse_weights)[:, None]

    def row_curvatures(self, y: Array, margins: Array, slopes: Array) -> Array:
        """Each row's expected number of events."""
        return np.maximum(slopes + y[:, None], 0.0)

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

    def rounding(self, sizes: Array | float, errors: Array | float) -> Array | float:
        of_sums = (4 + math.sqrt(len(self.order))) * (HEADROOM + math.log(len(self.order))) / 4
        return self.mass * (2 * errors + EPS * (of_sums + 4 * (sizes + self._largest_bias)))

    def visible_part(self, columns: Array, weights: Array) -> Array:
        """Centred within each stratum, and zero in the rows that are at risk of no event."""
        starts = np.flatnonzero(self.sets.opens)
        lengths = np.diff(starts, append=len(self.order))
        shares = weights[self.order, None]
        # Measured from the stratum's first row, a column that is constant in it is exactly zero.
        at_risk = columns[self.order]
        at_risk -= at_risk[starts].repeat(lengths, axis=0)
        means = np.add.reduceat(shares * at_risk, starts) / np.add.reduceat(shares, starts)
        visible = np.zeros(columns.shape)
        visible[self.order] = at_risk - means.repeat(lengths, axis=0)
        return visible

    def no_optimum(self) -> str:
        return (
            "The partial likelihood is monotone: some combination of the features is largest, "
            "among the rows at risk, at every event, as when a category has no events. There is "
            "no finite optimum, and the size of those coefficients is arbitrary."
        )

    def log_rates(self, margins: Array) -> tuple[Array, Array]:
        """The rows with an event, and the logarithm of what each adds to the baseline hazard."""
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
