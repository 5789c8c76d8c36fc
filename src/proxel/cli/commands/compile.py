"""`proxel compile`: fill the cache of compiled kernels."""

import warnings
from types import SimpleNamespace

from tqdm import tqdm

from proxel.cli.commands.cache import cache_folder, stored_kernels
from proxel.cli.commands.rehearsals import rehearsals
from proxel.cli.reporting import SUCCESS, print_json, say


def _names(listed: str | None) -> list[str]:
    return [name.strip() for name in (listed or "").split(",") if name.strip()]


def run(flags: SimpleNamespace) -> int:
    dtypes = ["float64", "float32"] if flags.float32 else ["float64"]
    steps = rehearsals(_names(flags.only), _names(flags.layouts), dtypes, _names(flags.solvers))
    folder = cache_folder()
    before = stored_kernels(folder)
    say(f"Compiling into {folder}", is_aside=True)
    with warnings.catch_warnings(), tqdm(steps, unit="step", leave=False, disable=None) as bar:
        warnings.simplefilter("ignore")  # The fits are cut short.
        for number, (title, rehearse) in enumerate(bar, 1):
            bar.set_description(title)
            if bar.disable:  # A build log gets lines.
                say(f"[{number}/{len(steps)}] {title}", is_aside=True)
            rehearse()
    stored = stored_kernels(folder)
    new = len(stored - before)
    if flags.as_json:
        print_json({"success": True, "cache": str(folder), "kernels": len(stored), "new": new})
    else:
        say(f"{folder} holds {len(stored)} compiled kernels, of which {new} are new.")
    return SUCCESS
