"""The part of the benchmark that races prlib against cohere, a package for 3D Bragg data."""

import io
import tempfile
import time
from collections.abc import Callable
from contextlib import redirect_stdout
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from prlib import metrics, specimens
from prlib.algorithms import ER, HIO
from prlib.lab.bench import print_table
from prlib.problem import Array, Problem
from prlib.reconstruction import Solver
from prlib.trials import THRESHOLD

BETA = 0.85
SCHEDULE = 130, 10  # the paper's iterations of HIO and of ER, with no O_R, which cohere lacks
ABSENT = "cohere is left out: run `make benchmark`, or `pip install --no-deps cohere-core==4.5.4`."


def ours(problem: Problem, start: Array, hio: int, er: int) -> Callable[[], Array]:
    """Set a run up. The call that is returned iterates, and gives the object."""
    solver = Solver(problem, start=start)

    def run() -> Array:
        solver.step(HIO(hio, BETA) + ER(er))
        return solver.iterate  # cohere has no other read-out

    return run


def theirs(problem: Problem, start: Array, hio: int, er: int) -> Callable[[], Array]:
    """The same for cohere on NumPy, which takes its inputs from files."""
    from cohere_core.controller.phasing import create_rec

    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
        # With these types it stays in single precision. Its own start and support would double it.
        np.save(data := Path(folder, "data.npy"), np.fft.ifftshift(problem.amplitudes).astype("f4"))
        np.save(Path(folder, "support.npy"), problem.support.astype("u1"))
        # Its transforms have the other sign, so its object is the complex conjugate of ours.
        np.save(Path(folder, "image.npy"), start.conj().astype("c8"))
        settings = {"algorithm_sequence": f"{hio}*HIO+{er}*ER", "hio_beta": BETA}
        peer = create_rec(settings | {"continue_dir": folder}, str(data), "np", -1, debug=True)

    def run() -> Array:
        # It divides by a modulus of zero, and then discards the quotient.
        with redirect_stdout(io.StringIO()), np.errstate(divide="ignore", invalid="ignore"):
            peer.iterate()
        return peer.get_image().conj()

    return run


def race(starts: dict[int, int]) -> None:
    """Take turns on a crystal of each side in `starts`, from so many starts."""
    if not find_spec("cohere_core"):
        print(ABSENT, end="\n\n")
        return
    rows = []
    for side, count in starts.items():
        problem = Problem.from_object(truth := specimens.crystal(3, side))
        seconds, phi = np.zeros((2, 2, count))
        for k, i in np.ndindex(count, 2):
            prepare, start = (ours, theirs)[i], Solver(problem, seed=(0, k)).iterate
            prepare(problem, start, 1, 1)()  # loads the kernels and plans the transforms
            run = prepare(problem, start, *SCHEDULE)
            began = time.perf_counter()
            estimate = run()
            seconds[i, k], phi[i, k] = time.perf_counter() - began, metrics.phi(estimate, truth)
        for name, times, errors in zip(("prlib", "cohere"), seconds, phi, strict=True):
            solved = f"{np.sum(errors < THRESHOLD)}/{count}", f"{errors.max():.4f}°"
            medians = f"{np.median(times):.2f}", f"{np.median(times / seconds[0]):.1f}"
            rows.append([f"{side}³", name, *solved, *medians])
    print_table(["[{},{}]".format(*SCHEDULE), "", "solved", "worst φ", "seconds", "/ prlib"], rows)
