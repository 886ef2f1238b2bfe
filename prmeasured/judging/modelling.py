"""The checks that say what prlib assumed or fitted without being asked to."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from prmeasured.findings import Finding, Weight, run
from prmeasured.solving.method import Method
from prmeasured.solving.search import Fit


class Solved(NamedTuple):
    method: Method
    best: Fit


def widths(blur: Iterable[float]) -> str:
    return " × ".join(f"{width:.2f}" for width in blur)


def missing_flat(solved: Solved) -> Finding | None:
    if (gain := solved.best.instrument.gain) is None:
        return None
    return Finding(
        "a misfit repeats from frame to frame, so a flat field is missing",
        f"each pixel's gain is fitted, and ranges from {gain.min():.2f} to {gain.max():.2f}",
        "the detector's own flat field does better: give --flat",
        Weight.WARNING,
    )


def fitted_blur(solved: Solved) -> Finding | None:
    instrument = solved.best.instrument
    if solved.method.blur is not None or not instrument.blurs:
        return None
    return Finding(
        "the pattern fits better with a blur, as from partial coherence",
        f"one of {widths(instrument.blur)} pixels is modelled",
        "--blur 0 turns that off",
    )


def assumed_positive(solved: Solved) -> Finding | None:
    if solved.best.constraint == solved.method.constraint:
        return None
    saw = "the pattern is symmetric, and a real and positive object fits it as well as any other"
    return Finding(saw, "that object is kept")


def finely_sampled(solved: Solved) -> Finding | None:
    grid = solved.method.grid
    if (factor := min(np.floor_divide(grid.whole, grid.field)[-2:])) < 2:
        return None
    saw = "the pattern is sampled more finely than its speckle needs"
    return Finding(saw, advice=f"--bin {factor} would save time and memory")


CHECKS = missing_flat, fitted_blur, assumed_positive, finely_sampled


def noticed(method: Method, best: Fit) -> list[Finding]:
    return run(CHECKS, Solved(method, best))
