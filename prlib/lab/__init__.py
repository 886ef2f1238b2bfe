"""What the notebooks share, and where they and their stored trials are."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
IN_CHECKOUT = not (_PACKAGE / "shipped").is_dir()
ROOT = _PACKAGE.parent if IN_CHECKOUT else _PACKAGE / "shipped"
NOTEBOOKS = ROOT / "notebooks"
STORED_TRIALS = ROOT / "figures" / "data"
