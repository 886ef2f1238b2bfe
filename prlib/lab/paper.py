"""The problems and schedules that several of the paper's figures share."""

from prlib import objects
from prlib.algorithms import ER, HIO
from prlib.problem import Problem
from prlib.schedule import Step

NAMES = ("[130,10]", "2×[50,20]", "2×[40,30]")
PURE = "pure HIO+O_R"
REAL = "real object (stand-in)"


def problems(size: int = 256) -> dict[str, Problem]:
    makers = {
        "object 1": objects.phase_object_1,
        "object 2": objects.phase_object_2,
        REAL: objects.real_object,
    }
    return {
        name: Problem.from_object(make(size)).named(name if size == 256 else f"{name}, {size}²")
        for name, make in makers.items()
    }


def schedules(beta: float, nu: float) -> dict[str, Step]:
    """Three ways to spend a step's 140 iterations, named [N_HIO, N_ER]."""
    steps = (
        HIO(130, beta, nu) + ER(10),
        2 * (HIO(50, beta, nu) + ER(20)),
        2 * (HIO(40, beta, nu) + ER(30)),
    )
    return dict(zip(NAMES, steps, strict=True))


def randomized(beta: float, nu: float) -> dict[str, Step]:
    return {f"{name} O_R": step for name, step in schedules(beta, nu).items()}


def traditional(beta: float) -> dict[str, Step]:
    return {f"{name} traditional": step for name, step in schedules(beta, 0).items()}


def seven(beta: float, nu: float) -> dict[str, Step]:
    """The curves of Figs. 3 and 4: each schedule with and without O_R, and O_R with no ER."""
    return randomized(beta, nu) | traditional(beta) | {PURE: HIO(140, beta, nu)}
