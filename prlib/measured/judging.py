"""The verdict: whether the fit and the starts give reason to trust a result."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from prlib.measured import finding
from prlib.measured.starts import Start
from prlib.measured.yardsticks import Yardsticks
from prlib.problem import Array, Problem


class Evidence(NamedTuple):
    """How good the best start's fit is."""

    epsilon: float
    noise: float  # the part of ε that noise explains
    blob: float  # the ε of a featureless object
    least: float  # the lowest ε that any start reached, on any support
    beyond: float  # the share of the speckle that is too fine for the support
    hidden: float  # the share of the object's power that falls on unmeasured pixels
    room: float  # the support's size, over the largest that was tried; 0 if it was given
    sizes: tuple[Array, ...]  # of each start, the best first: see `Start`


def gather(problem: Problem, starts: Sequence[Start], bound: Array | None) -> Evidence:
    """`bound` is that of a support that was free to change."""
    ranked = sorted(starts, key=lambda start: (start.fit.score, start.number))
    fit, sizes = ranked[0].fit, tuple(start.sizes for start in ranked)
    power = np.abs(scipy.fft.fftn(fit.object)) ** 2
    return Evidence(
        epsilon=fit.epsilon,
        noise=fit.explained * fit.epsilon,
        blob=fit.blob,
        least=float(np.nanmin(np.concatenate(sizes)[:, 1])),
        beyond=Yardsticks(problem).beyond(fit.support),
        hidden=float(power[problem.missing].sum() / (power.sum() or 1)),
        room=0 if bound is None else fit.pixels / finding.first_size(bound),
        sizes=() if bound is None else sizes,
    )
