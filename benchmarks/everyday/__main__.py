"""Default calls beside scikit-learn's: `python -m benchmarks.everyday [CASE ...]`.

scikit-learn stops at its own loose default, while Proxel must certify its own. A fit without a
certificate counts as a lead of zero. Each side runs in its own process, and repeats its fit for
two seconds. The best time counts, and the cap stands for a scikit-learn fit that exceeds it.
"""

import math
import time

from benchmarks import leads
from benchmarks.everyday.cases import CASES
from benchmarks.everyday.fits import fits
from benchmarks.isolation import collect


def run(case, cap):
    """Print a case, and return Proxel's lead."""
    failure = math.inf, "CRASHED, NOT CERTIFIED OR OVER THE CAP"
    ours, note = min(collect(fits, (case, "proxel"), cap), default=failure)
    start = time.perf_counter()
    found = collect(fits, (case, "sklearn"), cap)
    if not found and time.perf_counter() - start < cap:
        print(f"{case:24} proxel {ours:8.4f} s  scikit-learn crashed", flush=True)
        return None
    theirs = min(found)[0] if found else cap
    print(
        f"{case:24} proxel {ours:8.4f} s  scikit-learn {theirs:8.4f} s  "
        f"lead {theirs / ours:6.2f}{'' if found else ' or more'}  {note}",
        flush=True,
    )
    return theirs / ours


if __name__ == "__main__":
    options = leads.options_of(leads.parse(__doc__, CASES, cap=30))
    leads.summarise({case: run(case, options.cap) for case in options.cases})
