"""What the notebooks share, and the commands that run them."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
IN_CHECKOUT = not (_PACKAGE / "shipped").is_dir()
ROOT = _PACKAGE.parent if IN_CHECKOUT else _PACKAGE / "shipped"
NOTEBOOKS = ROOT / "notebooks"
STORED_TRIALS = ROOT / "figures" / "data"
