"""One style for every figure, whatever the reader's own Matplotlib settings are."""

import os
import sys
from typing import Any

import matplotlib as mpl

WIDTH = 9  # inches, so that lettering has one size in all figures
# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#555555", "#882255"]
# These settings say where figures appear, and not how they look, so they stay the reader's.
_NOT_LOOKS = ("backend", "interactive", "toolbar", "keymap.", "webagg.", "savefig.directory")
_DEFAULTS = {k: mpl.rcParamsDefault[k] for k in mpl.rcParamsDefault if not k.startswith(_NOT_LOOKS)}
# With the defaults in it, the style leaves nothing to a matplotlibrc, such as `text.usetex`.
STYLE: dict[Any, Any] = _DEFAULTS | {
    "figure.figsize": (WIDTH, 3.6),
    "figure.dpi": 90,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 150,
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": f"cycler(color={COLOURS})",
    "legend.frameon": False,
    "legend.fontsize": 9,
    "legend.handlelength": 3,
    "lines.linewidth": 1.8,
    "image.origin": "lower",
    "image.interpolation": "nearest",
    "pdf.fonttype": 42,
}
_NOTEBOOK_BACKENDS = ("inline", "ipympl", "widget", "nbagg", "notebook")


def use_style() -> None:
    """Draw in prlib's style from now on. In a notebook, figures appear under their cells."""
    mpl.rcParams.update(STYLE)
    shell: Any = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    # A kernel inherits an MPLBACKEND that was meant for scripts. A reader's `%matplotlib` stands.
    if hasattr(shell, "kernel") and shell.pylab_gui_select is None:
        inherited = os.environ.get("MPLBACKEND", "").lower()
        if not any(name in inherited for name in _NOTEBOOK_BACKENDS):
            shell.run_line_magic("matplotlib", "inline")
