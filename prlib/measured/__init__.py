"""Reconstruction of measured data, from a detector's file to a picture.

    pattern = measured.load("pattern.cxi", support="support.npy")
    measured.reconstruct(pattern).save("result.npz")

The work has five stages, each of which imports only those before it:

    formats → preparing → solving → judging → reporting

Each module loads its heavy libraries on first use, so that `prlib --help` stays quick.
"""

import sys

from prlib.measured.findings import Finding
from prlib.measured.phasing import reconstruct
from prlib.measured.preparing.pattern import Pattern, load
from prlib.measured.reporting import saving
from prlib.measured.reporting.result import Result
from prlib.measured.simulation import simulate
from prlib.measured.solving.alignment import aligned
from prlib.measured.solving.notation import parse_schedule

__all__ = [
    "Finding",
    "Pattern",
    "Result",
    "aligned",
    "load",
    "parse_schedule",
    "reconstruct",
    "simulate",
]

# It was released as `prlib.measured.saving`, and can still be imported by that name.
sys.modules[f"{__name__}.saving"] = saving
