"""Directions along which a linear model's loss falls for ever, so that it has no finite optimum.

The loss of some rows never stops falling as their margin moves one way: a count of zero is fitted
ever better by a lower mean, and a label by a surer prediction. Call such a margin *open*. With
several classes, each row has one for its lead over each other class. A direction of recession moves
some open margins their way, none the other way, and no other margin at all.

The search starts from a guess. It holds every margin that the guess does not improve, and projects
the guess on the directions that move none of those. What it returns has been checked on every row.
"""

from functools import partial

import numpy as np

from proxel.arrays import Array
from proxel.certificates.normal_equations import normal_equations
from proxel.margins.row_source import RowBlock, RowSource

# As shares of the size of a direction's terms: a move that is rounding, and one that surely is not.
_ROUNDING = 1e-12
_CLEAR = 1e-7
_MOST_ROUNDS = 8  # Each holds more margins. One or two nearly always settle the matter.
_REFINEMENTS = 3  # Of a projection. Each gains at least six digits.


class RecessionSearch:
    """Looks among the directions that the penalty leaves open.

    Parameters
    ----------
    places
        The coefficients that may move, in a flat vector.
    can_fall, can_rise
        For each entry of that vector, whether the penalty is open at that end.
    is_present
        For each class, whether any row has it. An absent class is no fault of the columns.
    """

    def __init__(
        self, source: RowSource, places: Array, can_fall: Array, can_rise: Array, is_present: Array
    ) -> None:
        self._source = source
        self._places = places
        self._can_fall = can_fall
        self._can_rise = can_rise
        self._is_present = is_present
        self._width = len(is_present)
        self._deviations = np.sqrt(source.design.all_variances).repeat(self._width)

    def near(self, guess: Array) -> Array | None:
        """A direction of recession that is close to `guess`, or None if none was found."""
        places = self._places
        direction = _only_at(places, guess)
        least_gain = _CLEAR * self._size(direction)
        if not 0 < least_gain < np.inf:
            return None
        tried: tuple[Array, ...] = (direction.reshape(-1, self._width),)
        for _ in range(_MOST_ROUNDS):
            direction = self._projected(direction, places, tried, least_gain)
            is_barred = np.where(direction < 0, ~self._can_fall, ~self._can_rise) & (direction != 0)
            if is_barred.any():
                places = places[~is_barred[places]]
                if not len(places):
                    return None
                direction = _only_at(places, direction)
                continue
            moves = direction.reshape(-1, self._width)
            gain, lag = self._source.gather(_extremes, moves, self._is_present, join=np.maximum)
            if not gain > least_gain:
                return None
            if lag <= _ROUNDING * max(self._size(direction), gain):
                return direction
            tried += (moves,)
        return None

    def _size(self, direction: Array) -> float:
        return float(self._deviations @ np.abs(direction))

    def _projected(
        self, direction: Array, places: Array, tried: tuple[Array, ...], least_gain: float
    ) -> Array:
        held = partial(_held, tried=tried, least_gain=least_gain, is_present=self._is_present)
        system = normal_equations(self._source, held, places, self._width, 1.0)
        for _ in range(_REFINEMENTS):
            direction = direction - system.solve(system.multiply(direction))
            if self._size(direction) < least_gain:
                return np.zeros(len(direction))
        return direction


def has_open_margins(block: RowBlock) -> bool:
    """Whether the loss of some row can fall for ever."""
    samples = block.samples
    is_open = samples.loss.gains(samples.targets, np.zeros((block.design.n, samples.width)))[1]
    return bool(is_open[samples.weights > 0].any())


def _only_at(places: Array, vector: Array) -> Array:
    kept = np.zeros(len(vector))
    kept[places] = vector[places]
    return kept


def _gains(block: RowBlock, direction: Array) -> tuple[Array, Array]:
    return block.samples.loss.gains(block.samples.targets, block.design.multiply(direction))


def _held(block: RowBlock, tried: tuple[Array, ...], least_gain: float, is_present: Array) -> Array:
    """One for each margin that some tried direction has not improved, and else zero."""
    is_held = np.zeros((block.design.n, block.samples.width), bool)
    for direction in tried:
        gains, is_open = _gains(block, direction)
        is_held |= ~is_open | (gains <= least_gain)
    return (is_held & is_present).astype(float)


def _extremes(block: RowBlock, direction: Array, is_present: Array) -> Array:
    """The largest gain of an open margin, and the largest move that is no such gain."""
    gains, is_open = _gains(block, direction)
    counts = (block.samples.weights > 0)[:, None] & is_present
    gain = gains.max(where=counts & is_open, initial=0.0)
    lag = np.where(is_open, -gains, np.abs(gains)).max(where=counts, initial=0.0)
    return np.array([gain, lag])
