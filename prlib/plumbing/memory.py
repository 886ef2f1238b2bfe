"""How much memory this process may use, which in a job or a container is not the host's."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

OWN_GROUPS = Path("/proc/self/cgroup")
GROUPS = Path("/sys/fs/cgroup")


def limit() -> int:
    """The lowest of all the limits, in bytes. A limit of 0 or -1 stands for none."""
    limits = [psutil.virtual_memory().total, *_of_control_groups(), *_of_slurm(), *_of_ulimit()]
    return min(size for size in limits if size > 0)


def _of_control_groups() -> Iterator[int]:
    # Dask reads the top group alone, which misses a batch job's.
    try:
        lines = OWN_GROUPS.read_text("utf-8", "replace").splitlines()
    except OSError:  # not Linux
        return
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if not controllers:  # version 2
            top, files = GROUPS, ["memory.max", "memory.high"]
        elif "memory" in controllers.split(","):
            top, files = GROUPS / "memory", ["memory.limit_in_bytes"]
        else:
            continue
        # Any group above this one may hold the limit, and a container sees its own as the top.
        group = Path(name.lstrip("/"))
        for path in (top / folder / file for folder in (group, *group.parents) for file in files):
            with suppress(OSError, ValueError):  # absent, or "max"
                yield int(path.read_bytes())


def _of_slurm() -> Iterator[int]:
    """Without control groups, SLURM watches a job and kills it beyond these megabytes."""

    def number(name: str) -> int:
        text = os.environ.get(f"SLURM_{name}", "")
        return int(text) if text.isdecimal() else 0

    yield number("MEM_PER_NODE") * 2**20
    yield number("MEM_PER_CPU") * number("CPUS_ON_NODE") * 2**20


def _of_ulimit() -> Iterator[int]:
    if sys.platform == "linux":  # Windows has no such limits, and macOS does not enforce them
        import resource

        for kind in (resource.RLIMIT_AS, resource.RLIMIT_RSS):
            yield resource.getrlimit(kind)[0]
