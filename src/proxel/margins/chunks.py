"""The rows of a problem with many outputs, some at a time, so that their margins fit in memory."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from proxel.arrays import Array
from proxel.core.capabilities import Capability
from proxel.margins.samples import Samples
from proxel.matrices import Design, HasGram

_MOST_MARGINS = 2_000_000  # An array of them takes 16 MB.
_MOST_ENTRIES = 20_000_000  # In a chunk, which may be a copy.


class Chunk(NamedTuple):
    """Some rows, with their margins, weighted loss and slopes at a point."""

    rows: slice
    design: HasGram
    samples: Samples
    margins: Array
    value: float
    slopes: Array


def has_many_margins(design: Design, samples: Samples) -> bool:
    """Whether the rows of a classifier are to be taken in chunks."""
    if design.n * samples.width <= _MOST_MARGINS:
        return False
    is_divisible = Capability.GRAM in design.offers and Capability.PER_ROW in samples.loss.offers
    return is_divisible and samples.loss.couples_classes and samples.loss.is_smooth


def _spans(design: HasGram, samples: Samples) -> list[slice]:
    count = max(design.n * samples.width / _MOST_MARGINS, design.entries / _MOST_ENTRIES)
    length = -(-design.n // (int(count) + 1))
    return [slice(first, first + length) for first in range(0, design.n, length)]


def evaluated_chunks(design: HasGram, samples: Samples, coefficients: Array) -> Iterator[Chunk]:
    has_slopes = coefficients[:-1].any()
    for rows in _spans(design, samples):
        part = design.take_rows(rows)
        own = samples.take(rows)
        if has_slopes:
            margins = part.multiply(coefficients)
        else:
            margins = np.full((part.n, samples.width), design.constant * coefficients[-1])
        yield Chunk(rows, part, own, margins, *own.evaluate(margins))
