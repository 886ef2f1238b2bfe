"""Our default schedule, which is not in the paper, and what `step=None` stands for."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from prlib.algorithms import ER, HIO, StridingHIO
from prlib.metrics import Measures
from prlib.ours.polish import Polish, Polishing
from prlib.plumbing import checks
from prlib.problem import Array
from prlib.schedule import Plan, Steered, Step, Stretch

PAYS = 0.85  # ten iterations of polish pay if they bring ε below this share of what it was
PROGRESS = 0.8  # a step stalls unless it brings ε below this share of its lowest
PATIENCE = 2  # stalled steps in a row before O_R sets in


@dataclass(frozen=True)
class SearchAndPolish(Steered):
    """Search with a gentle HIO, polish a copy while that pays, and turn to O_R when ε stalls.

    A step has 140 iterations, its polish included. It sees ε, and never the truth.
    """

    beta: float = 0.5
    nu: float = 0.5
    stride: float = 1.5

    def __post_init__(self) -> None:
        for name in ("beta", "nu", "stride"):
            object.__setattr__(self, name, checks.number(name, getattr(self, name), 0))

    def search(self, n: int, stalled: int) -> Step:
        """`n` iterations of search, after `stalled` steps in a row without progress."""
        if stalled < PATIENCE:
            return StridingHIO(n, self.beta, stride=self.stride)
        if (stalled - PATIENCE) % 3 < 2:
            return StridingHIO(n, self.beta, self.nu, stride=self.stride)
        # The paper's own schedule. Its ER clears the feedback that noisy data pile up.
        return HIO(n - 10, nu=self.nu) + ER(10)

    def plan(self) -> Plan:
        return _Course(self)

    def __str__(self) -> str:
        return f"SearchAndPolish [β={self.beta:g}, ν={self.nu:g}, κ={self.stride:g}]"


class _Course(Plan):
    step: SearchAndPolish
    polishing: Polishing

    def __init__(self, step: SearchAndPolish) -> None:
        super().__init__(step)
        self.stalled, self.lowest, self.epsilon, self.pays = 0, np.inf, np.inf, False

    def blocks(self, F: Array) -> Iterator[Stretch]:
        left = self.step.iterations
        while left:
            if not self.pays and left > 40:  # a shorter search is not worth beginning
                yield from self.step.search(left - 20, self.stalled).blocks
                self.polishing, left = Polishing(Polish(10), F.copy()), 20
            yield self.polishing
            left -= 10
            if left:
                self._look()

    def _look(self) -> None:
        # The polished copy lies inside the support, so its ε takes no transform.
        before, self.epsilon = self.epsilon, self.engine.epsilon(self.polishing.F)
        self.pays = self.epsilon < PAYS * before

    def conclude(self, estimate: Array, measures: Measures) -> tuple[Array, Measures]:
        self._look()
        self.stalled = 0 if measures.epsilon < PROGRESS * self.lowest else self.stalled + 1
        self.lowest = np.fmin(self.lowest, measures.epsilon)
        return estimate, measures

    def forget(self) -> None:
        # Nothing is below NaN, so a fall of ε that the new support caused counts as no progress.
        self.lowest, self.epsilon, self.pays = np.nan, np.nan, False


RECOMMENDED = SearchAndPolish()


def or_recommended(step: Step | None) -> Step:
    """`step` once checked, or the recommended schedule for None."""
    if step is None:
        return RECOMMENDED
    if not isinstance(step, Step) or not step.iterations:
        raise ValueError(f"step must hold an iteration or more, as in HIO(130) + ER(10): {step!r}")
    return step
