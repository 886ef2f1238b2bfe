"""The released names of `prlib.lab.readings`."""

from prlib.lab.readings import BASELINE, Reading
from prlib.lab.readings import Replication as Hearing

__all__ = ["BASELINE", "Hearing", "Reading"]
