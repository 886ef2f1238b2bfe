"""The memory that a reconstruction takes, so that one too large is refused before it begins."""

import math

from prlib.plumbing import memory
from prlib.plumbing.checks import Shape

TRIALS = 8  # starts, unless the user says otherwise
# The arrays peak at 170 in a sweep of the finder, as `test_measured_memory.py` checks. At six
# million pixels the process itself held 20 more than that.
BYTES_PER_PIXEL = 190
SHARE = 0.25  # of the grid: the largest support that the finder or shrinkwrap ends on
SMALL = 2**18  # so many pixels weigh less than the program itself, and are never refused


def bytes_per_pixel(trials: int = TRIALS, share: float = SHARE) -> float:
    """Each finished start is kept: a byte a pixel for its support, and 8 for each value in it."""
    return BYTES_PER_PIXEL + trials * (1 + 8 * share)


def pixel_limit(trials: int = TRIALS, share: float = SHARE) -> int:
    return max(SMALL, int(memory.room() / bytes_per_pixel(trials, share)))


def check(name: str, shape: Shape, trials: int = TRIALS, share: float = SHARE) -> None:
    if math.prod(shape) > (limit := pixel_limit(trials, share)):
        fewer = ", or use fewer --trials" if math.prod(shape) <= pixel_limit(1, share) else ""
        raise ValueError(
            f"{name}: shape {shape} is too large, as the limit in this machine's memory is "
            f"{limit:,} pixels; cut out the part around the peak (--crop){fewer}"
        )
