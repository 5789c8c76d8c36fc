"""The user's callback and the progress bar, behind one signature."""

import contextlib
import inspect
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from proxel.core.result import Progress, Record
from proxel.tolerances import HUGE, TINY


def wants_progress(callback: Callable[..., object]) -> bool:
    """As in SciPy, by the name of its one parameter."""
    try:
        return set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):  # Some built-ins have no signature.
        return False


def adapt_callback(callback: Callable[..., object]) -> Callable[[Progress], bool]:
    """Follow SciPy's conventions; the returned function says whether to stop."""
    takes_progress = wants_progress(callback)

    def asks_to_stop(progress: Progress) -> bool:
        try:
            answer = (
                callback(intermediate_result=progress) if takes_progress else callback(progress.x)
            )
        except StopIteration:
            return True
        return isinstance(answer, bool | np.bool_) and bool(answer)

    return asks_to_stop


def converted_callback(
    callback: Callable[..., object], convert: Callable[[Any], Any]
) -> Callable[..., object]:
    """For a solve in other coordinates: one that shows `callback` each `convert(x)`."""
    asks_to_stop = adapt_callback(callback)

    def converted(intermediate_result: Progress) -> bool:
        return asks_to_stop(replace(intermediate_result, x=convert(intermediate_result.x)))

    return converted


@contextlib.contextmanager
def progress_bar(name: str, tol: float, shown: bool) -> Iterator[Callable[[Record], None]]:
    """A bar on standard error that fills as the certificate gains the digits asked for."""
    if not shown:
        yield lambda record: None
        return
    from tqdm.auto import tqdm

    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
    with tqdm(total=1.0, desc=name, bar_format=layout, miniters=0) as bar:
        most_missing = 0.0

        def show(record: Record) -> None:
            nonlocal most_missing
            missing = float(np.log(np.clip(record.error / max(tol, TINY), 1, HUGE)))
            most_missing = max(most_missing, missing)
            bar.set_postfix_str(
                f"passes {record.passes:.0f}, objective {record.fun:.8g}, error {record.error:.1e}",
                refresh=False,
            )
            bar.n = max(bar.n, 1 - missing / most_missing if most_missing else 1.0)
            bar.update(0)

        yield show


@contextlib.contextmanager
def counter(name: str, total: int | None, shown: bool) -> Iterator[Callable[..., object]]:
    """A bar on standard error that counts fits."""
    if not shown:
        yield lambda count=1: None
        return
    from tqdm.auto import tqdm

    with tqdm(total=total, desc=name, unit="fit") as bar:
        yield bar.update
