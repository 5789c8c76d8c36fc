"""Cox's loss on rows that may enter late, as time-varying covariates make them."""

from collections.abc import Callable

import numpy as np

from proxel.arrays import Array
from proxel.losses.cox_base import CoxLikelihood
from proxel.losses.intervals import Intervals
from proxel.losses.joint import JointLoss

# Hazards are relative to the largest of their part. A smaller sum of them has lost digits, and the
# loss is then reported as infinite, which turns a solver back.
_LEAST_TOTAL = 1e-280


class DelayedLikelihood(CoxLikelihood):
    """Its table has the columns time, event, stratum and entry.

    Attributes
    ----------
    dropped_constant
        What the negative log partial likelihood has beyond this loss.
    """

    def __init__(
        self, rule: JointLoss, table: Array, weights: Array, offset: Array | None, is_efron: bool
    ) -> None:
        centred = self._begin(rule, table, weights, offset)
        sets = Intervals.of(table, weights, is_efron)
        own = weights[sets.order]
        self._sets = sets
        self._offsets = centred[sets.order]
        self._biases = self._offsets + np.log(own / own.max())
        self._set_rows(sets.order, sets.opens, self._biases, weights)
        self._observed = own[sets.events]
        self._log_means = np.log(sets.tied_weights / own.max())
        self.dropped_constant = float(self._observed @ np.log(sets.tied_weights))
        first_tied = np.searchsorted(sets.ties, sets.ties)
        is_alone = sets.sum_at_risk(np.ones(len(own)))[first_tied] == 1
        self.mass = float(sets.tied_weights[~is_alone].sum())

    def _hazards(self, margins: Array) -> tuple[Array, Array, Array]:
        """Each row's level and its hazard relative to that, and each event's sum of them."""
        shifted = margins[self.order] + self._biases
        levels = self._sets.largest_of_part(shifted)
        hazards = np.exp(shifted - levels)
        return levels, hazards, self._sets.sum_at_risk(hazards)

    def values_and_gradients(self, margins: Array) -> tuple[Array, Array]:
        sets = self._sets
        values = np.full(len(margins), np.inf)
        gradients = np.zeros(margins.shape)
        for point, each in enumerate(margins):
            with np.errstate(invalid="ignore"):
                levels, hazards, totals = self._hazards(each)
            if not totals.min() > _LEAST_TOTAL:
                continue
            own = (each[self.order] + self._offsets - levels)[sets.events] + self._log_means
            values[point] = max(sets.tied_weights @ np.log(totals) - self._observed @ own, 0.0)
            slopes = hazards * sets.sum_exposures(sets.tied_weights / totals)
            slopes[sets.events] -= self._observed
            gradients[point, self.order] = slopes
        return values, gradients

    def hessian_at(self, margins: Array) -> Callable[[Array], Array]:
        _, hazards, totals = self._hazards(margins)

        def multiply(moves: Array) -> Array:
            out = np.zeros(moves.shape)
            out[:, self.order] = self._expected_residuals(moves.T[self.order], hazards, totals)[0].T
            return out

        return multiply

    def _expected_residuals(
        self, columns: Array, hazards: Array, totals: Array
    ) -> tuple[Array, Array]:
        """Each row's distances from the means at risk, times its chances to fail; and the means."""
        sets = self._sets
        hazards = hazards[:, None]
        rates = (sets.tied_weights / totals)[:, None]
        means = sets.sum_at_risk(hazards * columns) / totals[:, None]
        distances = sets.sum_exposures(rates) * columns - sets.sum_exposures(rates * means)
        return hazards * distances, means

    def score_residuals(self, X: Array, margins: Array) -> Array:
        """Each row's part of the log-likelihood's gradient, from which robust errors come."""
        sets = self._sets
        columns = X[self.order]
        expected, means = self._expected_residuals(columns, *self._hazards(margins)[1:])
        counts = np.bincount(sets.ties)
        tied_means = np.add.reduceat(means, np.cumsum(counts) - counts) / counts[:, None]
        residuals = np.zeros(X.shape)
        residuals[self.order] = -expected
        seen = columns[sets.events] - tied_means[sets.ties]
        residuals[self.order[sets.events]] += self._observed[:, None] * seen
        return residuals

    def spreads(self, move: Array) -> tuple[float, float]:
        if not np.isfinite(move).all():
            return np.inf, 0.0
        move = move[self.order]
        own = move[self._sets.events]
        gain = self._sets.largest_at_risk(move) - own
        lag = self._sets.largest_at_risk(-move) + own
        return float(gain.max()), float(lag.max())

    def log_rates(self, margins: Array) -> tuple[Array, Array]:
        sets = self._sets
        levels, _, totals = self._hazards(margins)
        logs = self._log_means - np.log(totals) - levels[sets.events] - self._centre
        return self.order[sets.events], logs
