"""What identifies a study, so that stored trials are found again and never go stale."""

import hashlib
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from prlib.plumbing import bytecode

# Far above the last bits in which CPUs differ, far below what single precision resolves.
TOLERANCE = 1e-12


class Problem(Protocol):
    """The parts of a `prlib.Problem` that identify it."""

    amplitudes: NDArray[Any]
    support: NDArray[Any]
    missing: NDArray[Any]
    truth: NDArray[Any] | None
    constraint: Any


def digest(content: str | bytes, length: int = 16) -> str:
    content = content.encode() if isinstance(content, str) else content
    return hashlib.sha256(content).hexdigest()[:length]


def settings(problem: Problem, step: Any, **others: Any) -> dict[str, Any]:
    """All that must match exactly."""
    blocks = step.blocks if hasattr(step, "sequence") else [step]  # a schedule, or a single step
    return {
        "step": " + ".join(map(_block, blocks)),
        "shape": list(problem.amplitudes.shape),
        "support": digest(np.packbits(problem.support).tobytes()),
        "missing": digest(np.packbits(problem.missing).tobytes()),
        "constraint": problem.constraint,
        **others,
    }


def sketch(problem: Problem) -> list[float]:
    """The size and a few random projections of the amplitudes and the truth.

    A hash would change with the last bit of an `exp`. These are compared within TOLERANCE.
    """
    weights = np.random.RandomState(0)  # NumPy promises never to change this stream
    numbers = []
    truth = np.asarray(problem.truth, complex)
    for values in (problem.amplitudes.ravel(), truth.ravel().view(float)):
        largest = np.abs(values).max()
        unit = values / largest
        unit /= np.sqrt(np.sum(unit**2))
        numbers.append(np.log(largest))
        numbers += [np.sum(unit * weights.uniform(-1, 1, unit.size)) for _ in range(3)]
    return [float(number) for number in numbers]


def same_data(one: list[float], other: list[float]) -> bool:
    return bool(np.allclose(one, other, rtol=0, atol=TOLERANCE))


def _block(block: Any) -> str:
    """A built-in block is its settings. Any other includes its code, and what that refers to."""
    if type(block).__module__.startswith("prlib.") and not any(map(callable, vars(block).values())):
        return repr(block)
    return f"{type(block).__name__}({block.iterations}, code {bytecode.hashed(block)})"
