"""Running the trials that a store lacks, and making sure of those that it has.

A built-in step is known by its settings. A user's step is known by its code and by what it does,
since reading code never shows everything, such as a file or a module's state:

- A mere formula acts alike at every iteration, so a probe of a few iterations identifies it.
- Code that decides or remembers may act otherwise later. Its stored trials are used only if the
  first and the longest come out the same again. So are those of releases that had no probe.
"""

import os
import warnings
from collections.abc import Callable, Container, Generator, Sequence
from contextlib import closing
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from prlib.plumbing import fingerprint, parallel
from prlib.plumbing.bytecode import Unfolding
from prlib.plumbing.files import PathLike
from prlib.plumbing.store import Store, Trial, used
from prlib.problem import Problem
from prlib.reconstruction import Solver
from prlib.schedule import Block

REPEATED = 1e-4  # how closely a trial must repeat: another CPU may round its last digits otherwise
Rows = list[Any]
Job = Callable[..., Rows]  # `job(k, steps=n)` runs trial k, and its last row is where it stopped


class StaleStoreWarning(UserWarning):
    """Stored trials might be those of another rule, and are not used."""


def stored_or_run(
    job: Job,
    numbers: Sequence[int],
    steps: int,
    answered: Callable[[Rows], Container[int]],
    problem: Problem,
    settings: dict[str, Any],
    *,
    store: PathLike | Sequence[PathLike] | None,
    workers: int | None,
    scheduler: str | None,
    label: str | None,
    kind: Any = Trial,
    sketch: list[float] | None = None,
) -> tuple[Rows, tuple[Path, ...]]:
    """Rows that have `answered` these trials, and their files. New ones are stored as they come.

    `settings` holds the `step`, and all else that must match. Without a `label` there is no bar.
    """
    run = partial(_run, problem.support.size, workers, scheduler, bool(store))
    stores, own = [], []
    if folders := [store] if isinstance(store, str | os.PathLike) else store:
        identity = fingerprint.settings(problem, **settings), sketch or fingerprint.sketch(problem)
        stores = [Store(folder, *identity, i == 0, kind) for i, folder in enumerate(folders)]
        own = fingerprint.own_steps(list(settings.values()))
    rows: Rows = []
    doubtful, probe = [], []
    if own:
        code, released = Unfolding(own), stores
        if code.formula and all(isinstance(step, Block) for step in own):
            # It runs where the trials do, since a worker's modules may differ from ours.
            (probe,) = run(partial(_probe, problem, own), [0], None)
        stores = [kept.with_code(code.hash, probe) for kept in released] + released
        doubtful = released if probe else stores.copy()

    def lacking() -> list[int]:
        done = answered(rows)
        return [k for k in numbers if k not in done]

    def keep(new: Rows) -> None:
        rows.extend(new)
        if stores:
            stores[0].add(new)

    def remembers() -> bool:
        return bool(own) and Unfolding(own).hash != code.hash

    def confirmed(kept: Store, found: Rows) -> bool:
        # A release could add one rule's trials to another's, so there the last is tried too.
        tests = _witnesses(found, last=kept in released)
        check = partial(_repeat, job, [(t, steps if answered([t]) else t.steps) for t in tests])
        again: Rows = []
        for same, new in run(check, range(len(tests)), label and f"checking {label}"):
            again += new
            if not same or remembers():
                break
        else:
            if any(row.epsilon >= 0 for row in found):  # all rules diverge alike
                return True
        _warn(
            f"the trials of {settings['step']} in {kept.folder} are recomputed, as running some "
            "again did not confirm them; the cause may be a change in a helper, a file or a "
            "module, random numbers that are not from `rng`, or another CPU's rounding"
        )
        if kept is stores[0]:
            kept.set_aside()
        keep(again)
        return False

    for kept in stores.copy():
        found = kept.read()
        if not (found and kept in doubtful) or (lacking() and confirmed(kept, found)):
            rows += found
        elif kept is not stores[0]:
            stores.remove(kept)
    with closing(run(partial(job, steps=steps), lacking(), label)) as ended:
        for new in ended:
            keep(new)
    if remembers():
        _warn(
            f"{settings['step']} keeps a state between calls, so each trial may depend on those "
            "before it, and they will be recomputed; keep the state in a Block's `begin` instead"
        )
    return rows, used(stores, problem.name)


def _run(
    pixels: int,
    workers: int | None,
    scheduler: str | None,
    stored: bool,
    job: Callable[[int], Any],
    numbers: Sequence[int],
    label: str | None,
) -> Generator[Any, None, None]:
    from prlib.plumbing.progress import progress_bar  # slow to import

    if numbers and workers is None:
        workers = parallel.affordable_workers(pixels)
    with (
        progress_bar(len(numbers), label or "", "trial", label is not None, stored) as bar,
        closing(parallel.as_finished(job, numbers, workers, scheduler)) as ended,
    ):
        for result in ended:
            yield result
            bar.update()


def _probe(problem: Problem, blocks: list[Block], _: int) -> list[float]:
    """A sketch of what the blocks do far from the truth and near it, or none if that varies.

    In double precision and a few iterations, it stays within the tolerance on another CPU.
    """
    far = Solver(problem, seed=0, precision="double").iterate
    near = np.asarray(problem.truth) + far / 100
    sketches: list[list[float]] = [[], []]
    try:
        for sketch, block, start in product(sketches, blocks, (far, near)):
            solver = Solver(problem, seed=0, start=start, precision="double")
            for _ in range(2):  # even a block of one iteration must see more than its start
                next(solver.parts(block, 2), None)
            with np.errstate(all="ignore"):
                sketch += fingerprint.projected(solver.iterate, solver.estimate)
    except Exception:  # if that is more than a dislike of double precision, the trials will say
        return []
    return sketches[0] if np.isfinite(sketches).all() and sketches[0] == sketches[1] else []


def _witnesses(rows: Rows, last: bool) -> Rows:
    """The first trial, the longest that did not diverge, and perhaps the last."""
    longest = max(rows, key=lambda row: (row.epsilon >= 0, row.steps, row.trial))
    return sorted({min(rows), longest, max(rows) if last else longest})


def _repeat(job: Job, tests: list[tuple[Any, int]], i: int) -> tuple[bool, Rows]:
    """Whether a stored trial ends as it did when it is given so many steps, and its new rows."""
    stored, steps = tests[i]
    new = job(stored.trial, steps=steps)
    same = new[-1][:3] == stored[:3] and np.allclose(new[-1], stored, REPEATED, 0, equal_nan=True)
    return same, new


def _warn(message: str) -> None:
    warnings.warn(message, StaleStoreWarning, stacklevel=4)
