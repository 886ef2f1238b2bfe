"""Phase retrieval with randomized overrelaxation.

A replication of M. Köhl, A. A. Minkevich and T. Baumbach, Opt. Express 20, 17093 (2012).
Equation numbers throughout the package are that paper's.
"""

from prlib import metrics, objects, operators
from prlib.adaptive import Adaptive
from prlib.algorithms import ER, HIO, RAAR, RRR, DifferenceMap, Polynomial, Rule, StridingHIO
from prlib.polish import Polish
from prlib.problem import Problem, UniquenessWarning
from prlib.recommended import RECOMMENDED, SearchAndPolish
from prlib.reconstruction import Run, Solver, reconstruct
from prlib.schedule import Block, Schedule
from prlib.trials import Study, run_trials

__version__ = "1.0.0"
__all__ = [
    "ER",
    "HIO",
    "RAAR",
    "RECOMMENDED",
    "RRR",
    "Adaptive",
    "Block",
    "DifferenceMap",
    "Polish",
    "Polynomial",
    "Problem",
    "Rule",
    "Run",
    "Schedule",
    "SearchAndPolish",
    "Solver",
    "StridingHIO",
    "Study",
    "UniquenessWarning",
    "metrics",
    "objects",
    "operators",
    "reconstruct",
    "run_trials",
]
