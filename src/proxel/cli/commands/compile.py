"""`proxel compile`: fill the cache of compiled kernels."""

import multiprocessing
import os
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from types import SimpleNamespace

from tqdm import tqdm

from proxel.cli.commands.cache import cache_folder, stored_kernels
from proxel.cli.commands.rehearsals import rehearsals
from proxel.cli.reporting import SUCCESS, print_json, say
from proxel.runtime.cores import usable_cores


def _names(listed: str | None) -> list[str]:
    return [name.strip() for name in (listed or "").split(",") if name.strip()]


def _start_worker() -> None:
    os.environ["PROXEL_COMPILE"] = "always"
    warnings.simplefilter("ignore")  # The fits are cut short.


def _rehearse(steps: list[tuple[str, Callable[[], None]]]) -> Iterator[str]:
    """Run them in a process for each core, and yield their titles as they end."""
    workers = min(usable_cores(), len(steps))
    # Neighbours need the same kernels, so the workers begin far apart.
    share = -(-len(steps) // workers)
    order = sorted(range(len(steps)), key=lambda place: place % share)
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker)
    try:
        titles = {pool.submit(steps[place][1]): steps[place][0] for place in order}
        for step in as_completed(titles):
            step.result()
            yield titles[step]
    finally:
        pool.shutdown(cancel_futures=True)


def run(flags: SimpleNamespace) -> int:
    dtypes = ["float64", "float32"] if flags.float32 else ["float64"]
    steps = rehearsals(_names(flags.only), _names(flags.layouts), dtypes, _names(flags.solvers))
    folder = cache_folder()
    before = stored_kernels(folder)
    say(f"Compiling into {folder}", is_aside=True)
    with tqdm(_rehearse(steps), total=len(steps), unit="step", leave=False, disable=None) as bar:
        for number, title in enumerate(bar, 1):
            bar.set_description(title)
            if bar.disable:  # A build log gets lines.
                say(f"[{number}/{len(steps)}] {title}", is_aside=True)
    stored = stored_kernels(folder)
    new = len(stored - before)
    if flags.as_json:
        print_json({"success": True, "cache": str(folder), "kernels": len(stored), "new": new})
    else:
        say(f"{folder} holds {len(stored)} compiled kernels, of which {new} are new.")
    return SUCCESS
