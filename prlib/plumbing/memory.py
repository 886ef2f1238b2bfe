"""How much memory this process may use, which in a job or a container is not the host's."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

PROGRAM = 300 * 2**20  # bytes for Python and the libraries, which took 272 MiB on Linux
# `ulimit -v` also counts addresses that are merely reserved: by the libraries, and by each of the
# threads that NumPy's and SciPy's BLAS start. We saw 723 MiB, and 81 a thread.
RESERVED, RESERVED_PER_THREAD = 832 * 2**20, 96 * 2**20
MOST_THREADS = 64  # that the wheels' OpenBLAS is built for
OWN_GROUPS = Path("/proc/self/cgroup")
GROUPS = Path("/sys/fs/cgroup")


def limit() -> int:
    """The lowest of all the limits, in bytes. A limit of 0 or -1 stands for none."""
    limits = [psutil.virtual_memory().total, *_of_control_groups(), *_of_slurm()]
    limits += [*_of_ulimit("AS"), *_of_ulimit("RSS")]
    return min(size for size in limits if size > 0)


def room() -> int:
    """The bytes that are left for data, beside the program itself."""
    return min([limit() - PROGRAM, *(size - reserved() for size in _of_ulimit("AS") if size > 0)])


def reserved() -> int:
    """The bytes of addresses that the program takes, whether it uses them or not."""
    return RESERVED + RESERVED_PER_THREAD * _threads()


def _threads() -> int:
    """OpenBLAS starts one for each core that this process may use, unless it is told fewer."""
    usable = len(os.sched_getaffinity(0)) if sys.platform == "linux" else MOST_THREADS
    told = (_number(f"{name}_NUM_THREADS") for name in ("OPENBLAS", "GOTO", "OMP"))
    return min(os.cpu_count() or 1, usable, next(filter(None, told), usable), MOST_THREADS)


def _number(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0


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
    yield _number("SLURM_MEM_PER_NODE") * 2**20
    yield _number("SLURM_MEM_PER_CPU") * _number("SLURM_CPUS_ON_NODE") * 2**20


def _of_ulimit(kind: str) -> Iterator[int]:
    if sys.platform == "linux":  # Windows has no such limits, and macOS does not enforce them
        import resource

        yield resource.getrlimit(getattr(resource, f"RLIMIT_{kind}"))[0]
