"""A hash of what a user's own code computes, which changes when that could change.

`_Unfolding` turns an object into nested lists of plain data: a function into its bytecode and
all that it refers to, and a library's function into its name alone. The hashes are in released
stores, so the order and the nesting of those lists must stay as they are.
"""

import functools
import pickle
import re
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

LATER_FOLDERS = r"(?<=\.)(ours|plumbing|preparing|solving|reporting)\."
Names = tuple[str, ...]
Named = FunctionType | ModuleType | type


def hashed(step: Any) -> str:
    import joblib  # slow to import

    try:
        return joblib.hash(_Unfolding().of(step, ()))
    except (pickle.PicklingError, TypeError):
        raise ValueError(
            f"the trials of {step} cannot be stored, as its code uses something with no lasting "
            "value, such as an open file or a lock; leave that out, or run without a store"
        ) from None


class _Unfolding:
    """`mentioned` is the names in the nearest function around: only those of a module count."""

    def __init__(self) -> None:
        self.seen: set[int] = set()

    def of(self, thing: Any, mentioned: Names) -> Any:
        if isinstance(thing, CodeType):
            return thing.co_code, thing.co_names, self.each(thing.co_consts, mentioned)
        if (parts := _held_by(thing)) is not None:
            return self.each(parts, mentioned)
        if isinstance(thing, Named):
            if _from_library(thing) or not self.first_meeting(thing):
                return _unmoved(getattr(thing, "__module__", None)), _unmoved(thing.__name__)
            if isinstance(thing, FunctionType):
                mentioned = _names_in(thing.__code__)
            return self.each(_definition(thing, mentioned), mentioned)
        if hasattr(thing, "__dict__") and (_is_step(thing) or not _from_library(type(thing))):
            if not self.first_meeting(thing):
                return None
            return self.each([type(thing), vars(thing)], mentioned)
        return thing  # a number, a text, an array or the like

    def each(self, things: Iterable[Any], mentioned: Names) -> list[Any]:
        return [self.of(thing, mentioned) for thing in things]

    def first_meeting(self, thing: Any) -> bool:
        """Each thing is unfolded once, as code may refer to itself."""
        new = id(thing) not in self.seen
        self.seen.add(id(thing))
        return new


def _held_by(thing: Any) -> Iterable[Any] | None:
    """What a container or a wrapped function holds, or None for anything else."""
    match thing:
        case list() | tuple():
            return thing
        case dict():
            return thing.items()
        case functools.partial():
            return thing.func, thing.args, thing.keywords
        case MethodType():
            return thing.__func__, thing.__self__
        case staticmethod() | classmethod():
            return [thing.__func__]
        case property():
            return [thing.fget]
        case object(py_func=function):  # compiled by Numba
            return [function]
    return None


def _definition(thing: Named, mentioned: Names) -> list[Any]:
    """What a user's function, module or class consists of."""
    if isinstance(thing, FunctionType):
        used = [thing.__globals__[name] for name in mentioned if name in thing.__globals__]
        enclosed = [cell.cell_contents for cell in thing.__closure__ or ()]
        return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, used, enclosed]
    members = vars(thing)
    if isinstance(thing, ModuleType):
        return [members[name] for name in mentioned if name in members]
    own = (name for name in members if name == "__call__" or not name.startswith(("__", "_abc")))
    return [{name: members[name] for name in own}, thing.__bases__]


def _names_in(code: CodeType) -> Names:
    """The global names and attributes that this code and the functions inside it use."""
    inner = (_names_in(const) for const in code.co_consts if isinstance(const, CodeType))
    return sum(inner, code.co_names)


def _is_step(thing: Any) -> bool:
    """Even prlib's own steps are opened, since a `Rule` holds the user's function."""
    return hasattr(type(thing), "blocks") and hasattr(type(thing), "plan")


def _unmoved(name: str | None) -> str | None:
    """A module's name without its folder in prlib, so that moving it orphans no stored trial."""
    return re.sub(LATER_FOLDERS, "", name) if name and name.startswith("prlib.") else name


def _from_library(thing: Named) -> bool:
    """Whether it belongs to prlib, to Python or to an installed package, and not to the user."""
    module = thing.__name__ if isinstance(thing, ModuleType) else thing.__module__ or ""
    package = module.partition(".")[0]
    if package == "prlib" or package in sys.stdlib_module_names:
        return True
    file = getattr(sys.modules.get(module), "__file__", None)
    return bool(file) and module != "__main__" and _is_installed(file)


@functools.cache
def _is_installed(file: str) -> bool:
    """Whether the file lies where packages do, or an installer has recorded it elsewhere."""
    if "site-packages" in file or "dist-packages" in file:  # the second is Debian's name
        return True
    for folder in Path(file).parents:  # as after `pip install --target`
        entry = f"\n{Path(file).relative_to(folder).as_posix()},"
        with suppress(OSError):
            records = folder.glob("*.dist-info/RECORD")
            if any(entry in "\n" + record.read_text("utf-8", "replace") for record in records):
                return True
    return False
