"""Running independent jobs on this machine's cores or on a Dask cluster."""

from collections.abc import Callable, Generator, Sequence
from typing import TypeVar

from prlib.plumbing import checks

T = TypeVar("T")


def as_finished(
    job: Callable[[int], T], numbers: Sequence[int], workers: int | None, scheduler: str | None
) -> Generator[T, None, None]:
    """Yield `job(k)` for each k of `numbers`, in the order in which they finish."""
    if not numbers:
        return
    if scheduler:
        yield from _on_cluster(job, numbers, scheduler)
        return
    import joblib  # slow to import

    workers = joblib.cpu_count() if workers is None else checks.count("workers", workers, 1)
    # Memory-mapped arguments would leave files behind after a kill.
    with joblib.parallel_config("loky", inner_max_num_threads=1, max_nbytes=None):
        pool = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)
        results = pool(joblib.delayed(job)(k) for k in numbers)
    yield from results


def _on_cluster(
    job: Callable[[int], T], numbers: Sequence[int], scheduler: str
) -> Generator[T, None, None]:
    try:
        import distributed
    except ImportError:
        raise ValueError("a scheduler needs Dask; install prlib's `dask` extra") from None
    import dask

    try:
        client = distributed.Client(scheduler, set_as_default=False)
    except OSError:
        raise ValueError(f"no Dask scheduler answers at {scheduler}; check the address") from None
    with client:
        # As a task, unlike scattered data, the problem survives the loss of any worker.
        shared = client.compute(dask.delayed(job, traverse=False))
        futures = client.map(_call, [shared] * len(numbers), numbers, pure=False)
        for future in distributed.as_completed(futures, loop=client.loop):
            yield future.result()


def _call(job: Callable[[int], T], k: int) -> T:
    return job(k)
