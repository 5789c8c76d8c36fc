"""Sums over the rows at risk of each event, in time linear in the rows.

The rows are sorted by stratum and then by falling time, with a time's events after its censored
rows. A risk set is then a prefix of its stratum. Efron's rule takes a share of the tied events out
of it, which leaves a mixture of two prefixes: the one through these events and the one before them.

Each hazard is kept relative to a level that follows the largest margin so far. No sum overflows or
underflows, whatever the margins are, and none is a difference.
"""

import math
from dataclasses import dataclass

import numpy as np

from proxel.arrays import Array
from proxel.compiler.elementary import exp, log
from proxel.compiler.jit import Compilable, unsigned

HEADROOM = 8.0  # By how much a margin may exceed the level before that is raised.
# The rows of a kernel's room. The last three have an entry for each event.
LEVELS, _CARRIES, _HAZARDS, _EXPOSURES, _SUMS, _SCALED, TOTALS, _RATES, _MEANS = range(9)


@dataclass(frozen=True, eq=False)
class RiskSets(Compilable):
    """The rows that are at risk of some event. Kernels take their vectors in this order.

    Attributes
    ----------
    given_places
        Where each row is in the data.
    biases
        Each row's offset plus the logarithm of its weight.
    opens
        Whether a row is the first of its stratum.
    tie_starts, tie_stops
        For each row, the range of the events that are tied with it; a censored row is alone.
    observed
        The weight of each row's event, or zero.
    events
        The rows with an event.
    tied_weights
        For each event, the mean weight of those that are tied with it.
    removed
        For each event, the share of those that has left its risk set.
    entropy
        A constant that keeps the loss nonnegative and free of the weights' unit.
    """

    given_places: Array
    biases: Array
    opens: Array
    tie_starts: Array
    tie_stops: Array
    observed: Array
    events: Array
    tied_weights: Array
    removed: Array
    entropy: float

    _python_only = ("of", "new_room")

    @staticmethod
    def of(table: Array, weights: Array, offset: Array, is_efron: bool) -> "RiskSets":
        """`table` has the columns time, event and stratum, and an event of positive weight."""
        places = _rows_at_risk(table, weights)
        (times, is_event, strata), weights = table[places].T, weights[places]
        opens = np.append(True, strata[1:] != strata[:-1])
        is_tied = np.append(False, (times[1:] == times[:-1]) & (is_event[:-1] > 0)) & ~opens
        starts, ties = np.flatnonzero(~is_tied), np.cumsum(~is_tied) - 1
        counts, events = np.bincount(ties), np.flatnonzero(is_event)
        own = ties[events]
        relative = weights / weights.max()
        means = (np.bincount(ties, relative) / counts)[own]
        return RiskSets(
            given_places=places.astype(np.uint64),
            biases=offset[places] + np.log(relative),
            opens=opens,
            tie_starts=starts[ties].astype(np.uint64),
            tie_stops=(starts + counts)[ties].astype(np.uint64),
            observed=weights * is_event,
            events=events.astype(np.uint64),
            tied_weights=means * weights.max(),
            removed=is_efron * (events - starts[own]) / counts[own],
            entropy=float(weights[events] @ np.log(relative[events] / means)),
        )

    def new_room(self) -> Array:
        return np.empty((9, len(self.biases) + 1))

    def set_levels(self, margins: Array, room: Array) -> None:
        """Tied events share a level. A carry takes a sum from the row before to this level."""
        level = 0.0
        for i in range(unsigned(len(self.biases))):
            room[_CARRIES, i] = 1.0
            if self.opens[i] or margins[i] + self.biases[i] > level + HEADROOM:
                start = self.tie_starts[i]
                before = level
                level = -math.inf
                for tied in range(start, self.tie_stops[i]):
                    level = max(level, margins[tied] + self.biases[tied])
                for tied in range(start, i):
                    room[LEVELS, tied] = level
                room[_CARRIES, start] *= 0.0 if self.opens[start] else exp(before - level)
            room[LEVELS, i] = level

    def sum_at_risk(self, source: int, target: int, room: Array) -> None:
        """From a value for each row to a sum for each event."""
        values = room[source]
        sums = room[_SUMS]
        carries = room[_CARRIES]
        out = room[target]
        total = sums[0] = 0.0
        for i in range(unsigned(len(self.biases))):
            total = carries[i] * total + values[i]
            sums[i + unsigned(1)] = total
        for k in range(unsigned(len(self.events))):
            row, share = self.events[k], self.removed[k]
            start, stop = self.tie_starts[row], self.tie_stops[row]
            out[k] = (1.0 - share) * sums[stop] + share * carries[start] * sums[start]

    def sum_exposures(self, source: int, target: int, room: Array) -> None:
        """The transpose of `sum_at_risk`."""
        values = room[source]
        sums = room[_SUMS]
        carries = room[_CARRIES]
        out = room[target]
        n, total = len(self.biases), 0.0
        for i in range(unsigned(n + 1)):
            sums[i] = 0.0
        for k in range(unsigned(len(self.events))):
            row, share = self.events[k], self.removed[k]
            start, stop = self.tie_starts[row], self.tie_stops[row]
            sums[stop] += (1.0 - share) * values[k]
            sums[start] += share * carries[start] * values[k]
        carry = 0.0
        for back in range(n):
            i = unsigned(n - 1 - back)
            total, carry = carry * total + sums[i + unsigned(1)], carries[i]
            out[i] = total

    def partial_loss(self, margins: Array, gradient: Array, room: Array) -> float:
        """Fill `gradient`, and leave in `room` what `apply_hessian` needs."""
        n, value = unsigned(len(self.biases)), 0.0
        levels = room[LEVELS]
        hazards = room[_HAZARDS]
        exposures = room[_EXPOSURES]
        totals, rates = room[TOTALS], room[_RATES]
        self.set_levels(margins, room)
        for i in range(n):
            excess = margins[i] + self.biases[i] - levels[i]
            hazards[i] = exp(excess)
            value -= self.observed[i] * excess
        self.sum_at_risk(_HAZARDS, TOTALS, room)
        for k in range(unsigned(len(self.events))):
            rates[k] = self.tied_weights[k] / totals[k]
            value += self.tied_weights[k] * log(totals[k])
        self.sum_exposures(_RATES, _EXPOSURES, room)
        for i in range(n):
            gradient[i] = hazards[i] * exposures[i] - self.observed[i]
        return value + self.entropy

    def apply_hessian(self, move: Array, out: Array, room: Array) -> None:
        """At the margins of the last `partial_loss`."""
        n = unsigned(len(self.biases))
        hazards = room[_HAZARDS]
        scaled = room[_SCALED]
        exposures, means = room[_EXPOSURES], room[_MEANS]
        for i in range(n):
            scaled[i] = hazards[i] * move[i]
        self.sum_at_risk(_SCALED, _MEANS, room)
        for k in range(unsigned(len(self.events))):
            means[k] *= room[_RATES, k] / room[TOTALS, k]
        self.sum_exposures(_MEANS, _SCALED, room)
        for i in range(n):
            out[i] = hazards[i] * (exposures[i] * move[i] - scaled[i])


def _rows_at_risk(table: Array, weights: Array) -> Array:
    """In order, without those that weigh nothing or leave before their stratum's first event."""
    times, events, strata = table.T
    order = np.lexsort((events, -times, strata))
    order = order[weights[order] > 0]
    ends = np.where(events[order] > 0, np.arange(len(order)), len(order))
    following = np.minimum.accumulate(ends[::-1])[::-1]  # Each row's next event in this order.
    return order[np.append(strata[order], np.nan)[following] == strata[order]]
