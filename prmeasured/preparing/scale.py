"""The size of the object's pixels, from the lengths of the set-up."""

import re
from typing import Any

from prlib.plumbing.checks import Shape

UNITS = {"m": 1, "cm": 1e-2, "mm": 1e-3, "µm": 1e-6, "nm": 1e-9, "Å": 1e-10, "pm": 1e-12}
SPELLINGS = {"um": "µm", "\N{GREEK SMALL LETTER MU}m": "µm", "A": "Å", "\N{ANGSTROM SIGN}": "Å"}
LENGTH = re.compile(r"\s*(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?\s*(\S+)\s*")
EXAMPLES = {"wavelength": "633nm", "distance": "20cm", "pixel": "5.2um"}


def lengths(**given: Any) -> dict[str, float | None]:
    """The wavelength, the distance and the pixel in metres: all three, or none."""
    found = {name: None if text is None else _metres(name, text) for name, text in given.items()}
    absent = [f"--{name}" for name, length in found.items() if length is None]
    if 0 < len(absent) < len(found):
        raise ValueError(f"a scale takes three lengths; give {' and '.join(absent)} as well")
    return found


def _metres(name: str, text: Any) -> float:
    match = LENGTH.fullmatch(str(text))
    unit = UNITS.get(SPELLINGS.get(match[3], match[3])) if match else None
    if not (match and unit and float(match[1])):
        raise ValueError(
            f"{name} must be a length above zero with its unit, not {text!r}; "
            f"write it as in {EXAMPLES[name]}, in one of {', '.join(UNITS)}"
        )
    return float(match[1] + (match[2] or "")) * unit


def object_pixel(setup: dict[str, Any], sides: Shape, bins: Shape) -> tuple[float, ...]:
    """Along each axis it is λ z / D in the far field, where D is the width of the pattern."""
    widths = (n * N * setup["pixel"] for n, N in zip(sides, bins, strict=True))
    return tuple(setup["wavelength"] * setup["distance"] / width for width in widths)


def in_words(metres: float) -> str:
    """Three digits, in the unit that suits."""
    rounded = float(f"{metres:.3g}")
    unit = next((unit for unit in ("m", "mm", "µm", "nm") if rounded >= UNITS[unit]), "pm")
    return f"{rounded / UNITS[unit]:g} {unit}"
