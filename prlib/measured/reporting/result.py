"""What `reconstruct` returns: an outcome that can draw and save itself."""

from __future__ import annotations

from typing import TYPE_CHECKING

from prlib.measured.reporting import saving
from prlib.measured.reporting.outcome import Outcome
from prlib.plumbing.files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(Outcome):
    """The object, its ε and the verdict, as in `Outcome`, with a report and a file to keep them."""

    def report(self) -> Figure:
        """A picture of the data, the object, the convergence, the PRTF and the assumptions."""
        from prlib.measured.reporting import report  # which loads matplotlib

        return report.draw(self)

    def save(self, path: PathLike) -> None:
        """Write a .npz or .cxi file, and the report beside it as a .png."""
        saving.save(self, path)
