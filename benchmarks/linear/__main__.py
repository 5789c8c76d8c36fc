"""Race proxel against its peers, and draw each race.

python -m benchmarks.linear [main | added | WORKLOAD ...] [--only proxel,proxel:qning-miso,peers]
"""

import argparse
import math
import os
from pathlib import Path

for pinned in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):  # They slow the peers' BLAS.
    os.environ.pop(pinned, None)

from benchmarks.linear import contenders, plots, race  # noqa: E402
from benchmarks.linear.workloads import ADDED, MAIN, WORKLOADS  # noqa: E402

GROUPS = {"main": list(MAIN), "added": list(ADDED)}


def run_workload(workload, options):
    """Print and draw one race. Returns proxel's lead over the fastest peer, if both ran."""
    w = WORKLOADS[workload]()
    names = options.only.replace("peers", ",".join(contenders.peers(w))).split(",")
    fits = race.race(workload, names, options.cap)
    seconds = {name: race.time_to_target(each) for name, each in fits.items()}
    print(f"{workload}  {w.X.shape}")
    for name in sorted(names, key=lambda name: seconds[name] or math.inf):
        least = min((error for _, error in fits[name]), default=None)
        missed = "crashed or over the cap" if least is None else f"best error {least:.0e}"
        print(
            f"  {name:26}"
            + (f"{seconds[name]:9.4f} s" if seconds[name] else f"   missed: {missed}"),
            flush=True,
        )
    plots.draw(workload, w, fits, options.out / f"{workload}.png")
    rivals = [each for name, each in seconds.items() if each and not name.startswith("proxel")]
    return min(rivals) / (seconds["proxel"] or math.inf) if rivals and "proxel" in seconds else None


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("workloads", nargs="*", default=list(GROUPS))
    parser.add_argument("--only", default="proxel,proxel-default,peers")
    parser.add_argument("--cap", type=float, default=25, help="the most seconds of one fit")
    parser.add_argument("--out", type=Path, default=Path("benchmarks/out"), help="for the plots")
    options = parser.parse_args()
    if unknown := set(options.workloads) - set(GROUPS) - set(WORKLOADS):
        parser.error(
            f"unknown: {', '.join(unknown)}. Choose from {', '.join([*GROUPS, *WORKLOADS])}"
        )
    options.out.mkdir(parents=True, exist_ok=True)
    chosen = [name for word in options.workloads for name in GROUPS.get(word, [word])]
    leads = {name: run_workload(name, options) for name in chosen}
    for group, members in GROUPS.items():
        if known := {name: leads[name] for name in members if leads.get(name) is not None}:
            mean = math.prod(known.values()) ** (1 / len(known))
            each = ", ".join(f"{name} {lead:.1f}" for name, lead in known.items())
            print(f"lead over the fastest peer, {group}: geometric mean {mean:.2f}; {each}")


if __name__ == "__main__":
    main()
