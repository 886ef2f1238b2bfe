"""Writing a file so that a crash or a full disk never leaves half of it.

Several processes may write in one folder, and they may be those of several users.
"""

import csv
import errno
import os
import secrets
import stat
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock

NO_LOCKS = {errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP}
PathLike = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path` once the block succeeds."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{secrets.token_hex(6)}.tmp")
    try:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_table(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Take turns with all other writers, where the file system allows it."""
    path = folder / ".lock"
    # The folder's permissions decide who may write, so its lock is open to all. A soft lock
    # would outlive a killed job, and hold up the next.
    lock = FileLock(path, mode=0o666, fallback_to_soft=False)
    with ExitStack() as stack:
        try:
            try:
                stack.enter_context(lock)
            except PermissionError:  # an earlier prlib left it to its first user alone
                path.unlink(missing_ok=True)
                stack.enter_context(lock)
        except OSError as error:
            if error.errno not in NO_LOCKS:
                raise
            warnings.warn(
                f"the file system of {folder} has no locks, so runs that write there at once "
                "may drop each other's trials; give each run a store of its own",
                stacklevel=1,
            )
        yield


def share(path: Path) -> None:
    """In a folder that its group may write, let that group read this file, whatever the umask."""
    folder = path.parent.stat()
    if sys.platform != "win32" and folder.st_mode & stat.S_IWGRP:
        with suppress(OSError):  # not a member, or a file system without owners
            os.chown(path, -1, folder.st_gid)
            path.chmod(path.stat().st_mode | stat.S_IRGRP)
