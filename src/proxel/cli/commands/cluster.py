"""Fitting Parquet data on Dask."""

import contextlib
import importlib.util
import os
from collections.abc import Iterator
from types import SimpleNamespace

from proxel.cli.commands.objective import COX_FLAGS
from proxel.estimators.linear.general import CLASSIFICATION_LOSSES


def is_wanted(flags: SimpleNamespace) -> bool:
    """With `--scheduler`; and for a folder, if Dask is installed and nothing needs it in memory."""
    has_dask = importlib.util.find_spec("distributed") is not None
    is_for_cox = flags.loss == "cox" or any(getattr(flags, name) for name in COX_FLAGS)
    is_nonconvex = flags.loss == "sigmoid" or flags.penalty in ("mcp", "scad")
    has_classes = flags.task == "classification" or flags.loss in CLASSIFICATION_LOSSES
    reads_all = flags.summary or flags.relax or (has_classes and flags.offset is not None)
    needs_memory = is_for_cox or is_nonconvex or reads_all or flags.solver not in ("auto", "newton")
    if flags.scheduler is None:
        return has_dask and os.path.isdir(flags.data) and not needs_memory
    if not has_dask:
        raise ImportError("--scheduler needs Dask: install proxel's extra 'dask'.")
    if is_for_cox:
        raise ValueError("A Cox model cannot run distributed: its loss compares all rows.")
    if is_nonconvex:
        raise ValueError("A loss or a penalty that is not convex cannot run distributed.")
    if reads_all:
        raise ValueError("--summary, --relax and a classifier's --offset cannot run distributed.")
    return True


@contextlib.contextmanager
def connected(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    from distributed import Client, KilledWorker

    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise ValueError(f"No Dask scheduler answers at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
            yield
        except KilledWorker:
            raise ValueError("Workers died on this data. They may need more memory.") from None
