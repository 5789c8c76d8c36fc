"""The features of a Dask frame, as `learn_frame` would find them in all its rows."""

import collections
import functools
import operator
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import dask
import numpy as np
from dask.delayed import Delayed

from proxel.frames.columns import read_column
from proxel.frames.doubts import warn_of_codes, warn_of_dates
from proxel.frames.features import Feature
from proxel.frames.indexes import is_unnamed_index
from proxel.frames.order import Order


@dataclass(frozen=True)
class _Tally:
    """Of one column: its categories where it is text, and its sum where it is numbers."""

    counts: collections.Counter[str] = field(default_factory=collections.Counter)
    order: Order = field(default_factory=Order)
    total: float = 0.0
    numbers: int = 0
    types: frozenset[str] = frozenset()
    examples: frozenset[str] = frozenset()

    def __add__(self, other: "_Tally") -> "_Tally":
        return _Tally(
            counts=self.counts + other.counts,
            order=self.order | other.order,
            total=self.total + other.total,
            numbers=self.numbers + other.numbers,
            types=self.types | other.types,
            examples=self.examples | other.examples,
        )


def _tally(name: str, series: Any, is_text: bool) -> _Tally:
    column = read_column(name, series, is_text or None)
    values = column.values
    types = frozenset([column.type] if column.type else [])
    if column.categories is None:
        return _Tally(
            total=float(np.nansum(values)),
            numbers=int(np.isfinite(values).sum()),
            types=types,
            examples=frozenset(column.examples),
        )
    counts = np.bincount(values[values >= 0], minlength=len(column.categories)).tolist()
    used = +collections.Counter(dict(zip(column.categories, counts, strict=True)))
    return _Tally(counts=used, order=column.order(), types=types)


def _add(first: list[_Tally], second: list[_Tally]) -> list[_Tally]:
    return list(map(operator.add, first, second))


def _tallies(
    source: Iterable[tuple[int, Any]], names: list[str], texts: Collection[int]
) -> list[_Tally]:
    totals = [_Tally()] * len(names)
    for _, (X, *_) in source:
        if len(X):
            found = [_tally(name, X.iloc[:, k], k in texts) for k, name in enumerate(names)]
            totals = _add(totals, found)
    return totals


def learn_features(
    sources: Sequence[Delayed], labels: Iterable[object]
) -> tuple[list[Feature], int]:
    """And the rounds that it took. Text is numbers only if it is so in every partition."""
    names = [str(label) for label in labels]
    if len(set(names)) < len(names):
        raise ValueError(f"X has two columns named {max(names, key=names.count)!r}. Rename one.")

    def count(texts: frozenset[int]) -> list[_Tally]:
        calls = (dask.delayed(_tallies)(each, names, texts) for each in sources)
        return functools.reduce(_add, dask.compute(*calls))

    totals = count(frozenset())
    if is_mixed := any(each.counts and each.numbers for each in totals):
        totals = count(frozenset(k for k, each in enumerate(totals) if each.counts))
    features = [
        _feature(name, tally)
        for name, tally in zip(names, totals, strict=True)
        if not is_unnamed_index(name)
    ]
    return features, 1 + is_mixed


def _feature(name: str, tally: _Tally) -> Feature:
    if not tally.counts:
        warn_of_codes(name, set(tally.examples))
        return Feature(
            name=name,
            categories=None,
            fill=tally.total / max(tally.numbers, 1),
            type=min(tally.types) if len(tally.types) == 1 else "number",
        )
    categories = tally.order.arrange(tally.counts)
    if tally.types == {"text"}:
        warn_of_dates(name, categories)
    return Feature(
        name=name,
        categories=categories,
        fill=int(np.argmax([tally.counts[each] for each in categories])),
    )
