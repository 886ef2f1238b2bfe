"""What identifies a study, so that stored trials are found again and never go stale."""

import functools
import hashlib
import re
import sys
import types
from typing import Any

import numpy as np

from prlib.problem import Array, Problem
from prlib.schedule import Schedule, Step

# Far above the last bits in which CPUs differ, far below what single precision resolves.
TOLERANCE = 1e-12


def digest(content: str | bytes, length: int = 16) -> str:
    content = content.encode() if isinstance(content, str) else content
    return hashlib.sha256(content).hexdigest()[:length]


def settings(problem: Problem, step: Step, **others: Any) -> dict[str, Any]:
    """All that must match exactly."""
    return {
        "step": " + ".join(map(_block, step.blocks if isinstance(step, Schedule) else [step])),
        "shape": list(problem.shape),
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
    truth: Array = np.asarray(problem.truth, complex)
    for values in (problem.amplitudes.ravel(), truth.ravel().view(float)):
        largest = np.abs(values).max()
        unit = values / largest
        unit /= np.sqrt(np.sum(unit**2))
        numbers.append(np.log(largest))
        numbers += [np.sum(unit * weights.uniform(-1, 1, unit.size)) for _ in range(3)]
    return [float(number) for number in numbers]


def same_data(one: list[float], other: list[float]) -> bool:
    return bool(np.allclose(one, other, rtol=0, atol=TOLERANCE))


def _block(block: Step) -> str:
    """A built-in block is its settings. Any other includes its code, and what that refers to."""
    if type(block).__module__.startswith("prlib.") and not any(map(callable, vars(block).values())):
        return repr(block)
    import joblib  # slow to import

    code = joblib.hash(_contents(block, (), set()))
    return f"{type(block).__name__}({block.iterations}, code {code})"


def _contents(thing: Any, names: tuple[str, ...], seen: set[int]) -> Any:
    """`thing` as plain data. `names` are the attributes that the code around it mentions."""

    def each(things: Any, names: tuple[str, ...] = names) -> list[Any]:
        return [_contents(item, names, seen) for item in things]

    if isinstance(thing, list | tuple):
        return each(thing)
    if isinstance(thing, dict):
        return each(thing.items())
    if isinstance(thing, types.CodeType):
        return thing.co_code, thing.co_names, each(thing.co_consts)
    if isinstance(thing, functools.partial):
        return each([thing.func, thing.args, thing.keywords])
    if isinstance(thing, types.MethodType):
        return each([thing.__func__, thing.__self__])
    if isinstance(thing, staticmethod | classmethod):
        return each([thing.__func__])
    if isinstance(thing, property):
        return each([thing.fget])
    if hasattr(thing, "py_func"):  # compiled by Numba
        return each([thing.py_func])
    named = isinstance(thing, types.FunctionType | types.ModuleType | type)
    if named and (id(thing) in seen or _from_library(thing)):
        return _unmoved(getattr(thing, "__module__", None)), _unmoved(thing.__name__)
    if named:
        seen.add(id(thing))
    if isinstance(thing, types.FunctionType):
        names = _names(thing.__code__)
        used = [thing.__globals__[name] for name in names if name in thing.__globals__]
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        return each([thing.__code__, thing.__defaults__, thing.__kwdefaults__, used, cells], names)
    if isinstance(thing, types.ModuleType):
        return each(vars(thing)[name] for name in names if name in vars(thing))
    if isinstance(thing, type):
        own = {
            k: v
            for k, v in vars(thing).items()
            if k == "__call__" or not k.startswith(("__", "_abc"))
        }
        return each([own, thing.__bases__])
    if hasattr(thing, "__dict__") and (isinstance(thing, Step) or not _from_library(type(thing))):
        if id(thing) in seen:
            return None
        seen.add(id(thing))
        return each([type(thing), vars(thing)])
    return thing


def _unmoved(name: str | None) -> str | None:
    """A module's name without its folder in prlib, so that moving it orphans no stored trial."""
    return name and re.sub(r"^prlib\.(ours|plumbing)\.", "prlib.", name)


def _names(code: types.CodeType) -> tuple[str, ...]:
    inner = (_names(c) for c in code.co_consts if isinstance(c, types.CodeType))
    return sum(inner, code.co_names)


def _from_library(thing: Any) -> bool:
    name = thing.__name__ if isinstance(thing, types.ModuleType) else thing.__module__ or ""
    package = name.partition(".")[0]
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    installed = "site-packages" in file and name != "__main__"
    return package == "prlib" or package in sys.stdlib_module_names or installed
