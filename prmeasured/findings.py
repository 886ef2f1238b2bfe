"""The one kind of record for whatever prlib notices, from a hot pixel to a poor fit.

A check is a small function that returns a `Finding`, or None. Each stage lists its checks.
"""

from collections.abc import Callable, Iterable
from enum import IntEnum
from typing import NamedTuple, TypeVar

T = TypeVar("T")


class Weight(IntEnum):
    """How much a finding matters. The last three are verdicts, and the gravest found is given."""

    NOTE = 0
    WARNING = 1
    ROUGH = 2
    UNTESTED = 3
    NONE = 4


class Finding(NamedTuple):
    """What a `check` saw, with the number; what prlib did about it; and what the user can do.

    Each of the three is a clause in lower case, with no full stop.
    """

    saw: str
    did: str = ""
    advice: str = ""
    weight: Weight = Weight.NOTE
    check: str = ""

    @property
    def clauses(self) -> str:
        return "; ".join(filter(None, (self.saw, self.did, self.advice)))

    def __str__(self) -> str:
        text = self.clauses
        if self.weight == Weight.WARNING:
            return f"Warning: {text}."
        return f"{text[0].upper() if text[0].isascii() else text[0]}{text[1:]}."  # ε stays ε


Note = str | Finding  # a plain sentence says what was done as told, and a finding what was noticed


def run(checks: Iterable[Callable[[T], Finding | None]], subject: T) -> list[Finding]:
    """What these checks find, in their order. Each finding takes the name of its check."""
    return [found._replace(check=check.__name__) for check in checks if (found := check(subject))]
