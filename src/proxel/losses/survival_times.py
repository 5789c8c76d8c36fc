"""Times that may be censored, in the forms that users have them."""

import math

import numpy as np
from numpy.typing import ArrayLike

from proxel.arrays import Array
from proxel.checks import as_real_array, check_finite, check_per_row
from proxel.tolerances import EPS

_FORMS = "two columns (time, event), or a structured array with a boolean event and a time"
_ROUNDING = math.sqrt(EPS)  # Of the mean time. It is the tolerance of R's `coxph`.
_AGREEMENT = 1e-6  # Of a time itself, or a few long times would tie all the short ones.
_LARGEST_COUNT = 1e13  # Beyond it, rounding alone can lead from one whole number to another.


def event_and_time_fields(y: object) -> tuple[str, str] | None:
    """Their names, if `y` is a structured array."""
    if not (isinstance(y, np.ndarray) and (names := y.dtype.names)):
        return None
    events = [name for name in names if y.dtype[name].kind == "b"]
    if len(names) != 2 or len(events) != 1 or y.ndim != 1:
        raise ValueError(f"y must be {_FORMS}; got the fields {y.dtype} and shape {y.shape}.")
    return events[0], names[names[0] == events[0]]


def _are_close(earlier: Array, later: Array, mean: float) -> Array:
    """Whether rounding can explain the difference between each two times."""
    gaps = later - earlier
    are_counts = (
        (earlier == np.rint(earlier)) & (later == np.rint(later)) & (later < _LARGEST_COUNT)
    )
    return (gaps <= np.minimum(_ROUNDING * mean, _AGREEMENT * later)) & ~are_counts


def _count_zeros(distinct: Array, event_times: Array) -> int:
    """How many of the rising times are zeros with an error of rounding, which have no digit right.

    They are negligible beside the next time. They must be so beside a long time to an event too,
    or a huge number that stands for "never" would make zeros of all the real times.
    """
    long_time = np.quantile(event_times, 0.75) if len(event_times) else 0.0
    is_negligible = distinct[:-1] <= _ROUNDING * np.minimum(distinct[1:], long_time)
    return int(np.flatnonzero(is_negligible).max(initial=-1)) + 1


def tie_close_times(times: Array, events: Array) -> Array:
    """Give the nonnegative times that differ only by rounding the least value among them.

    A duration is often a difference of dates, so equal ones come out unequal in their last digits.
    Only the order of the times matters to Cox's model, and rounding would then decide it. Unlike R,
    this has no absolute tolerance, which would depend on the unit of time.
    """
    distinct, places = np.unique(times, return_inverse=True)
    mean = float(np.sum(distinct / len(distinct)))
    distinct[: _count_zeros(distinct, times[events > 0])] = distinct[0]
    opens = np.append(True, ~_are_close(distinct[:-1], distinct[1:], mean))
    least = distinct[opens]
    greatest = distinct[np.append(opens[1:], True)]
    runs = np.cumsum(opens) - 1
    # A long run of times, each close to the next, is dense data and not one time.
    is_tied = _are_close(least, greatest, mean)[runs]
    return np.where(is_tied, least[runs], distinct)[places]


def read_times(
    y: ArrayLike, rows: int, entry: ArrayLike | None = None, *, with_strata: bool = False
) -> Array:
    """A checked copy with the columns time, event and stratum, and a fourth for any entry times.

    With `with_strata`, `y` may have all of them. Times that differ only by rounding are tied.
    """
    if fields := event_and_time_fields(y):
        y = np.column_stack([np.asarray(y)[name] for name in fields[::-1]])
    given = as_real_array("y", y)
    if given.ndim != 2 or not 2 <= given.shape[1] <= (4 if with_strata else 2):
        raise ValueError(f"y must be {_FORMS}; got shape {given.shape}.")
    if len(given) != rows:
        raise ValueError(f"y must have one row per row of X, which has {rows}; got {len(given)}.")
    table = np.zeros((rows, max(3, given.shape[1])))
    table[:, : given.shape[1]] = check_finite("y", given)
    if entry is not None:
        if np.asarray(entry).dtype.kind in "mM":
            raise ValueError(
                "entry must hold numbers in the unit of y's times, not dates or durations. "
                "Divide a duration by one day, for example."
            )
        table = np.column_stack([table, check_per_row("entry", entry, rows)])
    times, events = table.T[:2]
    if len(odd := np.flatnonzero((events != 0) & (events != 1))):
        raise ValueError(
            "The event column of y, its second, must be 1 or True for an event and 0 or False for "
            f"a censored time; it is {events[odd[0]]:g} at index {odd[0]}."
        )
    if times.min() < 0:
        raise ValueError(f"y has a negative time, {times.min():g}, at index {times.argmin()}.")
    if table.shape[1] == 3:
        table[:, 0] = tie_close_times(times, events)
    else:
        table[:, 0], table[:, 3] = _tie_intervals(times, events, table[:, 3])
    return table


def _tie_intervals(exits: Array, events: Array, entries: Array) -> tuple[Array, Array]:
    """Rounding must not put a row at risk of the event at whose time it enters."""
    both = np.append(exits, np.maximum(entries, 0.0))
    tied_exits, tied_entries = np.split(tie_close_times(both, np.append(events, 0 * events)), 2)
    tied_entries = np.where(entries < 0, entries, tied_entries)
    if len(empty := np.flatnonzero(tied_entries >= tied_exits)):
        row = empty[0]
        raise ValueError(
            f"entry must be before the time in y, but the row at index {row} enters at "
            f"{entries[row]:g} and leaves at {exits[row]:g}."
        )
    return tied_exits, tied_entries
