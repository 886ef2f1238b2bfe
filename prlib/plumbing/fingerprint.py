"""What identifies a study, so that stored trials are found again and never go stale."""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from prlib.plumbing.bytecode import Unfolding, is_step

# Far above the last bits in which CPUs differ, far below what single precision resolves.
TOLERANCE = 1e-12


def digest(content: str | bytes, length: int = 16) -> str:
    content = content.encode() if isinstance(content, str) else content
    return hashlib.sha256(content).hexdigest()[:length]


def settings(problem: Any, step: Any, **others: Any) -> dict[str, Any]:
    """All that must match exactly. For `own_steps` that is not enough: see `prlib.storing`."""
    return {
        "step": _text(step),
        "shape": list(problem.amplitudes.shape),
        "support": digest(np.packbits(problem.support).tobytes()),
        "missing": digest(np.packbits(problem.missing).tobytes()),
        "constraint": problem.constraint,
        **{name: _text(value) if is_step(value) else value for name, value in others.items()},
    }


def sketch(problem: Any) -> list[float]:
    """What identifies the amplitudes and the truth."""
    return projected(problem.amplitudes, np.asarray(problem.truth, complex))


def projected(*arrays: NDArray[Any]) -> list[float]:
    """The size and a few random projections of each array, which is in double precision.

    A hash would change with the last bit of an `exp`. These are compared within TOLERANCE.
    """
    weights = np.random.RandomState(0)  # NumPy promises never to change this stream
    numbers = []
    for values in (array.ravel().view(float) for array in arrays):
        largest = np.abs(values).max()
        unit = values / largest
        unit /= np.sqrt(np.sum(unit**2))
        numbers.append(np.log(largest))
        numbers += [np.sum(unit * weights.uniform(-1, 1, unit.size)) for _ in range(3)]
    return [float(number) for number in numbers]


def same_data(one: list[float], other: list[float]) -> bool:
    return len(one) == len(other) and bool(np.allclose(one, other, rtol=0, atol=TOLERANCE))


def own_steps(thing: Any) -> list[Any]:
    """The steps with a user's code in these, however deep they lie inside built-in ones."""
    if isinstance(thing, list | tuple):
        return [step for part in thing for step in own_steps(part)]
    if not is_step(thing):
        return []
    return own_steps(list(vars(thing).values())) if _built_in(thing) else [thing]


def _built_in(step: Any) -> bool:
    ours = type(step).__module__.startswith("prlib.")
    return ours and not any(map(callable, vars(step).values()))


def _text(step: Any) -> str:
    """A built-in block is its settings. Any other includes its code, and what that refers to."""
    blocks = step.blocks if hasattr(step, "sequence") else [step]  # a schedule, or a single step
    return " + ".join(
        repr(block)
        if _built_in(block)
        else f"{type(block).__name__}({block.iterations}, code {Unfolding(block, True).hash})"
        for block in blocks
    )
