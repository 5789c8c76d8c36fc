"""What the benchmarks share: the choice of cases, and one summary of all of them."""

import argparse
import math


def parse(description, cases, cap=None, only=None):
    """The command line. `cap` and `only` are the defaults of flags that a benchmark may have."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", default=list(cases), help=", ".join(cases))
    if cap:
        parser.add_argument("--cap", type=float, default=cap, help="the most seconds of one fit")
    if only:
        parser.add_argument("--only", default=only, help=f"the contenders; by default {only}")
        parser.add_argument(
            "--full", action="store_true", help="let a peer go on when it is behind another peer"
        )
    return parser


def options_of(parser):
    options, known = parser.parse_args(), parser.get_default("cases")
    if unknown := [name for name in options.cases if name not in known]:
        parser.error(f"unknown: {', '.join(unknown)}. Choose from {', '.join(known)}")
    return options


def summarise(leads):
    """A lead is the fastest peer's time over Proxel's: zero if Proxel failed, None with no peer."""
    if not (leads := {name: lead for name, lead in leads.items() if lead is not None}):
        return
    mean, worst = math.prod(leads.values()) ** (1 / len(leads)), min(leads, key=leads.get)
    behind = sum(lead < 1 for lead in leads.values())
    print(
        f"lead: geometric mean {mean:.2f}, least {leads[worst]:.2f} ({worst}); "
        f"behind on {behind} of {len(leads)}"
    )
