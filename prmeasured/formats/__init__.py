"""Reading arrays from files, with a module for each family of formats.

A new format is one new module here. Its `READERS` maps each extension to a function that turns a
`Request` into a `Source`. No module is loaded before the first file is opened.
"""

import os
import pkgutil
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, partial
from importlib import import_module
from pathlib import Path

from prlib.plumbing.files import PathLike
from prmeasured.formats import folder
from prmeasured.formats.source import Request, Source, blaming

Open = Callable[[Request], Source]


@cache
def readers() -> dict[str, Open]:
    """The reader for each extension."""
    found: dict[str, Open] = {}
    for module in pkgutil.iter_modules(__path__, f"{__name__}."):
        found |= getattr(import_module(module.name), "READERS", {})
    return found


def open_source(
    location: PathLike,
    role: str,
    stack: ExitStack,
    develop: Callable[[Source, str], Source] = lambda source, role: source,
) -> Source:
    """Open FILE or FILE::NAME as the "data", "dark", "flat", "mask" or "support".

    `stack` closes it. The file, or each file of a folder, is passed through `develop`.
    """
    name, key = os.fspath(location), None
    if "::" in name and not Path(name).exists():
        name, _, key = name.rpartition("::")
    path = Path(name).expanduser()
    if not name or not path.exists():
        raise ValueError(f"{name}: there is no such file or folder; check the name")
    request = Request(name, path, role, key, stack)
    with blaming(name):
        if path.is_dir():
            frames = filter(_reader, path.iterdir())
            source = folder.read(request, frames, partial(open_source, develop=develop))
        elif reader := _reader(path):
            source = develop(reader(request), role)
        else:
            known = " ".join(sorted(readers()))
            raise ValueError(f"{name}: the format is unknown; use one of {known}")
    if key is not None and source.key is None:
        raise ValueError(f"{name}: this format holds a single array; leave out ::{key}")
    source.files.append(path)
    return source


def _reader(path: Path) -> Open | None:
    name = path.name.lower()
    return next((read for end, read in readers().items() if name.endswith(end)), None)
