"""Reconstruction of measured data, from a detector's file to a picture.

    pattern = prmeasured.load("pattern.cxi", support="support.npy")
    prmeasured.reconstruct(pattern).save("result.npz")

The work has five stages, each of which imports only those before it:

    formats → preparing → solving → judging → reporting

Each module loads its heavy libraries on first use, so that `prlib --help` stays quick.
"""

from prmeasured.findings import Finding
from prmeasured.phasing import reconstruct
from prmeasured.preparing.pattern import Pattern, load
from prmeasured.reporting import saving
from prmeasured.reporting.result import Result
from prmeasured.simulation import simulate
from prmeasured.solving.alignment import aligned
from prmeasured.solving.notation import parse_schedule

__all__ = [
    "Finding",
    "Pattern",
    "Result",
    "aligned",
    "load",
    "parse_schedule",
    "reconstruct",
    "saving",
    "simulate",
]
