"""Race one fit of Proxel against its peers, and draw each race.

python -m benchmarks.linear [WORKLOAD ...] [--only proxel,proxel:qning-miso,glum,peers]
"""

from pathlib import Path

from benchmarks import ladder, leads
from benchmarks.linear import contenders, plots, race
from benchmarks.linear.workloads import WORKLOADS


def run_workload(workload, options):
    """Print and draw one race. Returns Proxel's lead over the fastest peer, if both ran."""
    w = WORKLOADS[workload]()
    peers = contenders.peers(w)
    names = [
        name
        for name in options.only.replace("peers", ",".join(peers)).split(",")
        if (name in peers or name.startswith("proxel")) and contenders.is_installed(name)
    ]
    runs = ladder.race(race.fits, workload, names, race.OPTIMA[workload], options, overhead=3)
    lead = ladder.report(f"{workload}  {w.X.shape}", runs)
    if not options.no_plots:
        options.out.mkdir(parents=True, exist_ok=True)
        plots.draw(workload, w, runs, options.out / f"{workload}.png")
    return lead


def main():
    parser = leads.parse(__doc__, WORKLOADS, cap=25, only="proxel,proxel-default,peers")
    parser.add_argument("--out", type=Path, default=Path("benchmarks/out"), help="for the plots")
    parser.add_argument("--no-plots", action="store_true")
    options = leads.options_of(parser)
    leads.summarise({name: run_workload(name, options) for name in options.cases})


if __name__ == "__main__":
    main()
