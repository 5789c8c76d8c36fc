"""Harrell's concordance, in time `n log n`."""

import numpy as np

from proxel.arrays import Array
from proxel.compiler.jit import inlined, kernel
from proxel.tolerances import EPS


def concordance(table: Array, risks: Array, weights: Array) -> float:
    """The weighted share of comparable pairs in which the first to fail has the higher risk.

    `table` has the columns time, event and stratum. A pair is comparable if both are in one stratum
    and one has an event that the other outlives, or at whose time the other is censored. Equal
    risks count as a half. With a fourth column, of entries, the other must have entered before.
    """
    if table.shape[1] == 4:
        # A row that is censored at the entry, with the opposite weight, cancels the earlier pairs.
        before = np.column_stack([table[:, 3], np.zeros(len(table)), table[:, 2]])
        table = np.vstack([table[:, :3], before])
        risks = np.append(risks, risks)
        weights = np.append(weights, -weights)
    times, events, strata = table.T
    order = np.lexsort((events, -times, strata))
    tree, weights = np.zeros(len(order) + 1), weights[order] / weights.max()
    ranks = _ranks(risks, strata)[order]
    agreeing, pairs = _count(times[order], events[order], strata[order], ranks, weights, tree)
    if not pairs > 0:
        raise ValueError("The concordance needs an event that another row is known to outlive.")
    return min(max(agreeing / pairs, 0.0), 1.0)


def _ranks(risks: Array, strata: Array) -> Array:
    """From zero in each stratum. Equal rows may differ by the rounding of a matrix product."""
    order = np.lexsort((risks, strata))
    rises = np.append(0, np.cumsum(np.diff(risks[order]) > 64 * EPS * np.median(np.abs(risks))))
    ranks = np.empty(len(order), np.int64)
    ranks[order] = rises - rises[np.searchsorted(strata[order], strata[order])]
    return ranks


@inlined
def _below(tree: Array, rank: int) -> float:
    total = 0.0
    while rank > 0:
        total, rank = total + tree[rank], rank & (rank - 1)
    return total


@kernel
def _count(
    times: Array, events: Array, strata: Array, ranks: Array, weights: Array, tree: Array
) -> tuple[float, float]:
    """Rows come by falling time. A Fenwick tree has the weight of the later ones at each rank."""
    agreeing = pairs = later = 0.0
    entered = size = 0
    for i in range(len(times)):
        if i == 0 or strata[i] != strata[i - 1]:
            entered = i
            size = 0
            later = 0.0
            while i + size < len(times) and strata[i + size] == strata[i]:
                size += 1
                tree[size] = 0.0
        if events[i] > 0.0:
            while times[entered] > times[i] or events[entered] == 0.0:
                place = ranks[entered] + 1
                while place <= size:
                    tree[place] += weights[entered]
                    place += place & -place
                later, entered = later + weights[entered], entered + 1
            agreeing += weights[i] * (_below(tree, ranks[i]) + _below(tree, ranks[i] + 1)) / 2
            pairs += weights[i] * later
    return agreeing, pairs
