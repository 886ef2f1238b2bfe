"""The one kind of record for whatever prlib notices, from a hot pixel to a poor fit.

A check is a small function that returns a `Finding`, or None. Each stage lists its checks.
"""

from collections.abc import Callable, Iterable
from enum import IntEnum
from typing import Literal, NamedTuple


class Weight(IntEnum):
    """How much a finding matters. The last three are verdicts, and the gravest found is given."""

    NOTE = 0
    WARNING = 1
    ROUGH = 2
    UNTESTED = 3
    NONE = 4


class Finding(NamedTuple):
    """What a `check` saw, with the number; what prlib did about it; and what the user can do.

    Each of the three is a clause in lower case, with no full stop. The verdict weighs
    a finding by what it is `about`: a flaw of the "data"; "values" that are no object's pattern,
    however well the starts agree; the "model" that prlib chose; or the "uniqueness" of the answer.
    """

    saw: str
    did: str = ""
    advice: str = ""
    weight: Weight = Weight.NOTE
    check: str = ""
    about: Literal["data", "values", "model", "uniqueness"] = "data"

    @property
    def clauses(self) -> str:
        return "; ".join(filter(None, (self.saw, self.did, self.advice)))

    def __str__(self) -> str:
        text = self.clauses
        if self.weight == Weight.WARNING:
            return f"Warning: {text}."
        return f"{text[0].upper() if text[0].isascii() else text[0]}{text[1:]}."  # ε stays ε


Note = str | Finding  # a plain sentence says what was done as told, and a finding what was noticed


def run(checks: Iterable[Callable[..., Finding | None]], *given: object) -> list[Finding]:
    """What these checks find, in their order. Each finding takes the name of its check."""
    return [found._replace(check=check.__name__) for check in checks if (found := check(*given))]
