"""Time and memory of prlib and its rivals, on one core and in one run."""

import os
import platform
import time
import tracemalloc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import psutil
import scipy.fft

from prlib import objects, specimens
from prlib.algorithms import HIO, DifferenceMap, Polynomial
from prlib.cli import cohere, time_to_solution
from prlib.lab.bench import print_table
from prlib.problem import Array, Problem
from prlib.reconstruction import Solver, reconstruct
from prlib.trials import run_trials

BETA = 0.85
STEP = 140
O_R = "prlib HIO+O_R"
Contender = tuple[Callable[[], Any], int]  # a call, and the iterations that it makes
OBJECTS: dict[str, Callable[[], Array]] = {
    "256²": objects.phase_object_1,
    "1024²": partial(objects.phase_object_1, 1024),
    "255 × 315": lambda: np.pad(objects.phase_object_1(255), ((0, 0), (0, 60))),
    "64³": partial(specimens.crystal, 3, 64),
    "128³": partial(specimens.crystal, 3, 128),
}


def textbook(A: Array, S: Array, f: Array, n: int) -> Array:
    """HIO as it is usually first written."""
    for _ in range(n):
        g = np.fft.ifftn(A * np.exp(1j * np.angle(np.fft.fftn(f))))
        f = np.where(S, g, f - BETA * g)
    return f


def careful(A: Array, S: Array, f: Array, n: int) -> Array:
    """HIO in complex64 on scipy.fft, in place where it can be, and with no trigonometry."""
    f = f.copy()
    for _ in range(n):
        F = scipy.fft.fftn(f)
        w = np.abs(F)
        np.maximum(w, 1e-20, out=w)
        F *= np.divide(A, w, out=w)
        g = scipy.fft.ifftn(F, overwrite_x=True)
        f -= BETA * g
        np.copyto(f, g, where=S)
    return f


def contenders(problem: Problem) -> dict[str, Contender]:
    """prlib runs through `reconstruct`, with its set-up and its measures."""
    solver = Solver(problem, seed=0)
    A, S, start = problem.amplitudes, problem.support, solver.iterate
    batches = [batch for axis in solver.engine.axes for batch in axis.batches]

    def bare_passes() -> None:
        for batch in batches * 10:
            batch.inverse()
            batch.forward()

    steps = {
        "prlib HIO": HIO(STEP),
        O_R: HIO(STEP, nu=0.5),
        "prlib polynomial": Polynomial.hio(STEP // 2, c_R=0.2),
        "prlib difference map": DifferenceMap(STEP // 2),
    }
    found: dict[str, Contender] = {
        name: (partial(reconstruct, problem, step, seed=0), step.n) for name, step in steps.items()
    }
    if A.ndim == 2 and find_spec("solvephase"):
        run = time_to_solution.solvephase(problem, start, BETA)
        found["solvephase HIO"] = partial(run, schedule=f"hio:{STEP}", check_every=10**9), STEP
    found["scipy.fft loop"] = partial(careful, A.astype(np.float32), S, start, 10), 10
    found["textbook loop"] = partial(textbook, A, S, start.astype(complex), 3), 3
    found["bare FFT passes"] = bare_passes, 10
    return found


def seconds(call: Callable[[], Any]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def peak_bytes(call: Callable[[], Any]) -> int:
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@contextmanager
def one_core() -> Iterator[None]:
    process = psutil.Process()
    if not hasattr(process, "cpu_affinity"):
        print("This system cannot pin a process to a core, so a rival may be using several.")
        yield
        return
    cores = process.cpu_affinity()
    process.cpu_affinity(cores[:1])
    try:
        yield
    finally:
        process.cpu_affinity(cores)


def compare(size: str, problem: Problem, budget: float) -> None:
    """Take turns for `budget` seconds, so that a busy spell of the machine slows all alike."""
    entries, pixels = contenders(problem), problem.support.size
    # Loading the kernels is no part of any peak.
    reconstruct(problem, HIO(1) + Polynomial.hio(1, c_R=0.2) + DifferenceMap(1))
    peaks = {name: peak_bytes(call) for name, (call, _) in entries.items()}  # also warms up
    rounds: list[dict[str, float]] = []
    began = time.monotonic()
    while len(rounds) < 3 or time.monotonic() - began < budget:
        rounds.append({name: seconds(call) / n for name, (call, n) in entries.items()})
    rows = []
    for name in entries:
        typical = np.median([times[name] for times in rounds])
        ratio = np.median([times[name] / times[O_R] for times in rounds])
        per_point = typical * 1e9 / (pixels * np.log2(pixels))
        peak = f"{peaks[name] / 2**20:.1f}", f"{peaks[name] / (8 * pixels):.1f}"
        rows.append([name, f"{typical * 1e6:,.0f}", f"{ratio:.2f}", f"{per_point:.2f}", *peak])
    headers = ["µs/iteration", "time / O_R", "ns / N log₂N", "peak MiB", "complex64 arrays"]
    print_table([f"{size}, median of {len(rounds)}", *headers], rows)


def largest(side: int) -> None:
    """Memory must not grow with the number of steps."""
    problem, rows = Problem.from_object(specimens.crystal(3, side)), []
    pixels = problem.support.size
    for steps in (2, 6):
        run = partial(reconstruct, problem, HIO(2, nu=0.5), steps=steps, seed=0)
        rows.append([f"peak in {steps} steps", f"{peak_bytes(run) / (8 * pixels):.1f} arrays"])
    each = seconds(partial(Solver(problem, seed=0).step, HIO(40, nu=0.5))) / 40
    per_point = each * 1e9 / (pixels * np.log2(pixels))
    rows.append(["time", f"{each * 1e3:.0f} ms/iteration, {per_point:.2f} ns / N log₂N"])
    print_table([f"{side}³", O_R], rows)


def two_workers(trials: int) -> None:
    problem = Problem.from_object(objects.phase_object_1())
    run = partial(run_trials, problem, HIO(STEP, nu=0.5), steps=10, threshold=0, progress=False)
    run(trials=4, workers=2)  # start the workers
    times = np.array(
        [[seconds(partial(run, trials=trials, workers=n)) for n in (1, 2)] for _ in range(3)]
    )
    print(
        f"Two workers run trials {np.median(times[:, 0] / times[:, 1]):.2f} times as fast as one."
    )


def report(quick: bool, only_cohere: bool = False) -> None:
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    with one_core():
        cohere.race({32: 3} if quick else {64: 5, 128: 1})
        if only_cohere:
            return
        if not find_spec("solvephase"):
            print("solvephase is left out: install prlib's `benchmark` extra to time it.\n")
        for size in ["256²"] if quick else OBJECTS:
            compare(size, Problem.from_object(OBJECTS[size]()), budget=0 if quick else 20)
        largest(32 if quick else 256)
        time_to_solution.on_the_papers_objects(*((64, 2) if quick else (256, 6)))
        if not quick:
            time_to_solution.on_the_hard_family(trials=2)
    if not quick:
        two_workers(trials=16)
