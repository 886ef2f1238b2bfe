"""The flow diagrams of Fig. 1."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

PLAIN, FOURIER, RANDOM = "#F2F2F2", "#D6E9F5", "#FBE3B8"
ARROW: dict[str, Any] = {"arrowstyle": "-|>", "color": "black", "mutation_scale": 12}


def flow(
    ax: Axes,
    title: str,
    boxes: Sequence[tuple[str, str]],
    loops: Sequence[tuple[int, int, str]] = (),
) -> None:
    """Boxes of (text, colour) from top to bottom. A loop (i, j, label) leads from box i to j."""
    ax.set(title=title, xlim=(-1, 1.3 if loops else 1), ylim=(-len(boxes) + 0.5, 0.5))
    ax.set_axis_off()
    frames = []
    for i, (text, colour) in enumerate(boxes):
        frame = {"boxstyle": "round,pad=0.45", "facecolor": colour, "linewidth": 0.8}
        frames.append(ax.text(0, -i, text, ha="center", va="center", bbox=frame).get_bbox_patch())
    for i, (above, below) in enumerate(pairwise(frames)):
        ends: dict[str, Any] = {"patchA": above, "patchB": below}
        ax.add_patch(FancyArrowPatch((0, -i), (0, -i - 1), **ends, **ARROW, zorder=4))
    for start, end, label in loops:
        ax.plot([0, 1.05, 1.05], [-start, -start, -end], color="black", linewidth=1, zorder=1)
        ax.add_patch(
            FancyArrowPatch(
                (1.05, -end), (0, -end), patchB=frames[end], shrinkA=0, **ARROW, zorder=4
            )
        )
        ax.text(1.1, -(start + end) / 2, label, rotation=90, va="center", fontsize=9)
