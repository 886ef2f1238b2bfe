"""Reconstruction of measured data, from a detector's file to a picture.

    pattern = measured.load("pattern.cxi", support="support.npy")
    measured.reconstruct(pattern).save("result.npz")

Data flow one way: formats → detector → pattern → starts → consensus → judging → outcome →
report → saving. A start is a `search`, steered by `finding` or `shrinkwrap` if it has no support.
Each module loads its heavy libraries on first use, so that `prlib --help` stays quick.
"""

from prlib.measured.alignment import aligned
from prlib.measured.notation import parse_schedule
from prlib.measured.pattern import Pattern, load
from prlib.measured.phasing import reconstruct
from prlib.measured.result import Result
from prlib.measured.simulation import simulate

__all__ = ["Pattern", "Result", "aligned", "load", "parse_schedule", "reconstruct", "simulate"]
