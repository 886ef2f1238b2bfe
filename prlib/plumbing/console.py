"""Text for an output that lacks Greek letters, as a redirected one does on Windows."""

import codecs
import functools
import io
import sys
import unicodedata
from collections.abc import Callable
from typing import Any

SPELL = "prlib-spell"  # the name of the codecs' error handler
SIGNS = {"×": "x", "°": " deg", "µ": "u", "–": "-", "−": "-", "²": "^2", "³": "^3", "λ": "lambda"}


def _spelled(character: str) -> str:
    """σ as "sigma", ₂ as "2", and what has no plain form as an escape."""
    name = unicodedata.name(character, "")
    if character in SIGNS:
        return SIGNS[character]
    if name.startswith("GREEK SMALL LETTER "):
        return name.split()[3].lower()
    plain = unicodedata.normalize("NFKC", character)
    return plain.encode("ascii", "backslashreplace").decode()


def _spell(error: Any) -> tuple[str, int]:
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


codecs.register_error(SPELL, _spell)


def printable(text: str) -> str:
    """`text`, with the characters that standard output lacks spelled out."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELL).decode(encoding)


def for_printing(method: Callable[[Any], str]) -> Callable[[Any], str]:
    """Make a `__repr__` or `__str__` printable, and leave the streams of the caller alone."""
    return functools.wraps(method)(lambda self: printable(method(self)))


def spell_output() -> None:
    """Make all that this process prints printable. Only a command may do that."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL)
