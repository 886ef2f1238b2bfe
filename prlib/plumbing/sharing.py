"""A folder in which several processes write, perhaps those of several users."""

import errno
import os
import stat
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

NO_LOCKS = {errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP}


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
