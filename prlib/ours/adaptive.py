"""A schedule of ours that randomizes only while it makes no progress, and keeps its best step."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle

from prlib.algorithms import ER, HIO, RAAR
from prlib.metrics import Measures
from prlib.plumbing import checks
from prlib.problem import Array
from prlib.schedule import Block, Plan, Steered, Step

POLISH = RAAR(7, beta=0.8) + ER(3)


@dataclass(frozen=True)
class Adaptive(Steered):
    """Steps of 130 iterations of search and 10 of polish, steered by ε alone.

    While ε stalls, two steps of HIO+O_R and ER alternate with one of plain HIO. After a step
    that brings ε below `progress` times its best, the next is plain HIO, which is quicker
    near a solution. The search never continues from the polish, and the estimate is the
    polished one with the lowest ε so far.
    """

    beta: float = 0.85
    nu: float = 0.5
    progress: float = 0.5

    def __post_init__(self) -> None:
        for name in ("beta", "nu", "progress"):
            object.__setattr__(self, name, checks.number(name, getattr(self, name), 0))

    def plan(self) -> Plan:
        return _AdaptivePlan(self)

    def __str__(self) -> str:
        return f"Adaptive [β={self.beta:g}, ν={self.nu:g}]"


class _AdaptivePlan(Plan):
    def __init__(self, step: Adaptive) -> None:
        super().__init__(step)
        self.progress = step.progress
        self.calm, awake = HIO(130, step.beta), HIO(125, step.beta, step.nu) + ER(5)
        self.stalled: Iterator[Step] = cycle([awake, awake, self.calm])
        self.unpolished: Array | None = None
        self.best: tuple[Array, Measures] | None = None
        self.progressing = False

    def blocks(self, F: Array) -> Iterator[Block]:
        if self.unpolished is not None:
            F[...], self.unpolished = self.unpolished, None
        yield from (self.calm if self.progressing else next(self.stalled)).blocks
        self.unpolished = F.copy()
        yield from POLISH.blocks

    def conclude(self, estimate: Array, measures: Measures) -> tuple[Array, Measures]:
        if self.best is not None and not measures.diverged:
            kept, best = self.best
            self.progressing = measures.epsilon < self.progress * best.epsilon
            if best.epsilon <= measures.epsilon:
                return kept, measures._replace(phi=best.phi, epsilon=best.epsilon)
        self.best = estimate, measures
        return self.best

    def forget(self) -> None:
        self.best, self.progressing = None, False
