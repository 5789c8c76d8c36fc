"""How many cores the process may use. joblib and Dask both miss the quota of a parent cgroup."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath


def affinity() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _control_groups(root: Path) -> Iterator[Path]:
    """The folders of this process's CPU cgroups, of either version, and of all above them."""
    groups = {}
    for line in (root / "proc/self/cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in (root / "proc/self/mountinfo").read_text(errors="replace").splitlines():
        top, mount_point = line.split()[3:5]
        if group := groups.get(line.partition(" - ")[2].partition(" ")[0]):
            # A container mounts only its own part of the tree.
            below = group.relative_to(top) if group.is_relative_to(top) else PurePosixPath()
            for level in below, *below.parents:
                yield root / mount_point.lstrip("/") / level


def _quotas(root: Path) -> Iterator[int]:
    with contextlib.suppress(OSError, ValueError):  # Only Linux has cgroups.
        for folder in _control_groups(root):
            for names in ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]:
                with contextlib.suppress(OSError, ValueError):  # No file, or the word "max".
                    text = " ".join((folder / name).read_text() for name in names)
                    quota, period = map(int, text.split())
                    if quota > 0 and period > 0:
                        yield math.ceil(quota / period)


def usable_cores(root: Path = Path("/")) -> int:
    """The least of the CPU affinity and every quota, rounded up."""
    return min([affinity(), *_quotas(root)])
