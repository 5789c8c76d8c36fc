"""Sums over the rows at risk of each event, where a row is at risk only after it has entered.

A row is at risk at a range of consecutive event times. Subtracting those that have not entered from
all that have not left would lose the digits of a small risk set. So each range is split into the
nodes of a binary tree over the times, and an event adds up the nodes above its own time. Both steps
are sparse matrices without negative entries, and take time in proportion to `n log n`.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from proxel.arrays import Array


@dataclass(frozen=True, eq=False)
class Intervals:
    """The rows that are at risk of some event.

    Attributes
    ----------
    order
        Where each row is in the data. The rows of a part are together.
    opens
        Whether a row is the first of its part. No risk set has rows of two parts.
    events
        The rows with an event.
    ties
        For each event, the number of its time.
    tied_weights
        For each event, the mean weight of those that are tied with it.
    into_nodes, from_nodes
        Their product has a row for each event, with the share of each row that is at risk of it.
    """

    order: Array
    opens: Array
    events: Array
    ties: Array
    tied_weights: Array
    into_nodes: sp.csr_array
    from_nodes: sp.csr_array

    @staticmethod
    def of(table: Array, weights: Array, is_efron: bool) -> "Intervals":
        """`table` has the columns time, event, stratum and entry."""
        has_event = (table[:, 1] > 0) & (weights > 0)
        first, stop = _ranges(table, has_event)
        order = np.flatnonzero((first < stop) & (weights > 0))
        order = order[np.argsort(first[order], kind="stable")]
        first = first[order]
        stop = stop[order]
        opens = np.append(True, first[1:] >= np.maximum.accumulate(stop)[:-1])
        events = np.flatnonzero(has_event[order])
        events = events[np.argsort(stop[events], kind="stable")]
        ties = stop[events] - 1
        counts = np.bincount(ties)
        means = np.bincount(ties, weights[order[events]]) / counts
        removed = (np.arange(len(ties)) - np.searchsorted(ties, ties)) / counts[ties]
        # At its own time an event has a node outside the tree, of which Efron's rule takes a share.
        stop[events] -= 1
        leaves = len(counts)
        nodes, rows = _covering_nodes(first + leaves, stop + leaves)
        places = np.append(nodes, 2 * leaves + ties), np.append(rows, events)
        into_nodes = sp.csr_array((np.ones(len(places[0])), places), (3 * leaves, len(order)))
        above = (ties + leaves)[:, None] >> np.arange((2 * leaves).bit_length())
        own_shares = 1 - removed if is_efron else np.ones(len(ties))
        shares = np.column_stack([above > 0, own_shares])
        columns = np.column_stack([above, 2 * leaves + ties]).ravel()
        starts = np.arange(len(ties) + 1) * shares.shape[1]
        from_nodes = sp.csr_array((shares.ravel(), columns, starts), (len(ties), 3 * leaves))
        from_nodes.eliminate_zeros()
        return Intervals(order, opens, events, ties, means[ties], into_nodes, from_nodes)

    def sum_at_risk(self, values: Array) -> Array:
        """From a value for each row to a sum for each event, along the first axis."""
        return self.from_nodes @ (self.into_nodes @ values)

    def sum_exposures(self, values: Array) -> Array:
        """The transpose of `sum_at_risk`."""
        return self.into_nodes.T @ (self.from_nodes.T @ values)

    def largest_at_risk(self, values: Array) -> Array:
        """From a value for each row to the largest for each event."""
        for matrix in self.into_nodes, self.from_nodes:
            largest = np.maximum.reduceat(
                np.append(values[matrix.indices], -np.inf), matrix.indptr[:-1]
            )
            values = np.where(np.diff(matrix.indptr) > 0, largest, -np.inf)
        return values

    def largest_of_part(self, values: Array) -> Array:
        """For each row, along the first axis."""
        return np.maximum.reduceat(values, np.flatnonzero(self.opens))[np.cumsum(self.opens) - 1]


def _ranges(table: Array, has_event: Array) -> tuple[Array, Array]:
    """Where each row's risk begins and ends among the event times of all strata."""
    times, ranks = np.unique(table[:, [3, 0]].ravel(), return_inverse=True)
    strata = np.unique(table[:, 2], return_inverse=True)[1]
    entries, exits = (strata[:, None] * len(times) + ranks.reshape(-1, 2)).T
    event_times = np.unique(exits[has_event])
    return np.searchsorted(event_times, entries, "right"), np.searchsorted(
        event_times, exits, "right"
    )


def _covering_nodes(low: Array, high: Array) -> tuple[Array, Array]:
    """The nodes that cover each range of leaves, with its number. Node `k` is above `2k`."""
    nodes = [np.zeros(0, int)]
    owners = [np.zeros(0, int)]
    while (is_open := low < high).any():
        at_low = np.flatnonzero(is_open & (low % 2 == 1))
        at_high = np.flatnonzero(is_open & (high % 2 == 1))
        nodes += [low[at_low], high[at_high] - 1]
        owners += [at_low, at_high]
        low = (low + 1) // 2
        high = high // 2
    return np.concatenate(nodes), np.concatenate(owners)
