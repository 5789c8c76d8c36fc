"""When a certificate is worth its cost, and when a solve has stopped making progress."""

import math
from collections import deque

from proxel.core.result import Record
from proxel.tolerances import TINY, noise


class Schedule:
    """Extrapolates the errors seen so far to the iteration at which `tol` should be met."""

    def __init__(self, tol: float, patience: int) -> None:
        self._patience = patience
        self._tol = max(tol, TINY)
        self._records: deque[Record] = deque(maxlen=3)
        self._optimism = 1.0
        self._last_progress = 0
        self._fun = self._error = math.inf
        self._lower_bound = -math.inf

    def is_due(self, nit: int, estimate: float | None) -> bool:
        if estimate is None:
            return nit >= self._records[-1].nit + self._wait(self._records[-1])
        return estimate * self._optimism <= self._tol or nit >= 3 * self._records[-1].nit + 12

    def note(self, record: Record, estimate: float | None) -> None:
        if estimate and estimate * self._optimism <= self._tol < record.error:
            self._optimism = min(math.sqrt(record.error / estimate), 100.0)
        self._records.append(record)
        self._note_progress(record)

    def has_stalled(self) -> bool:
        waited = self._records[-1].nit - self._last_progress
        return waited > max(self._patience, self._last_progress)

    def _wait(self, record: Record) -> int:
        longest = 2 + record.nit // 2
        earlier = self._records[0]
        if not self._tol < record.error < earlier.error < math.inf:
            return 1 + record.nit // 8
        rate = math.log(earlier.error / record.error) / max(record.nit - earlier.nit, 1)
        remaining = math.log(record.error / self._tol) / max(rate, 1e-12)
        return max(1, round(min(0.8 * remaining, longest)))

    def _note_progress(self, record: Record) -> None:
        rounding = noise(record.fun)
        if record.fun < self._fun - rounding:
            self._fun = record.fun
            self._last_progress = record.nit
        if record.error < 0.9 * self._error:
            self._error = record.error
            self._last_progress = record.nit
        if record.gap is not None and record.fun - record.gap > self._lower_bound + rounding:
            self._lower_bound = record.fun - record.gap
            self._last_progress = record.nit
