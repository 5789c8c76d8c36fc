"""The declared order of a column's categories, when each part of the column declares its own."""

import collections
import heapq
import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self


@dataclass(frozen=True)
class Order:
    """Categories, and the pairs of them that some part of a column lists one after the other."""

    values: frozenset[Any] = frozenset()
    pairs: frozenset[tuple[Any, Any]] = frozenset()

    @classmethod
    def of(cls, values: Sequence[Any]) -> Self:
        return cls(frozenset(values), frozenset(itertools.pairwise(values)))

    def __or__(self, other: "Order") -> "Order":
        return Order(self.values | other.values, self.pairs | other.pairs)

    def listed(self) -> list[Any]:
        """An order that agrees with every part. Rising values settle what the parts leave open.

        If the parts contradict each other, they declare no order, and the values are sorted.
        """
        try:
            rising = sorted(self.values)
        except TypeError:  # Values of several types.
            rising = sorted(self.values, key=str)
        rank = {value: k for k, value in enumerate(rising)}
        followers = collections.defaultdict(list)
        for first, second in self.pairs:
            followers[rank[first]].append(rank[second])
        predecessors = collections.Counter(rank[second] for _, second in self.pairs)
        ready = [k for k in range(len(rising)) if not predecessors[k]]
        found = []
        while ready:
            k = heapq.heappop(ready)
            found.append(rising[k])
            for follower in followers[k]:
                predecessors[follower] -= 1
                if not predecessors[follower]:
                    heapq.heappush(ready, follower)
        return found if len(found) == len(rising) else rising

    def arrange(self, texts: Iterable[str], spell: Callable[[Any], str] = str) -> list[str]:
        """The texts of categories in this order. Those that it lacks come last, sorted."""
        rank: dict[str, int] = {}
        for value in self.listed():
            rank.setdefault(spell(value), len(rank))
        return sorted(texts, key=lambda text: (rank.get(text, len(rank)), text))
