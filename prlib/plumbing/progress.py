"""Progress bars that reach the reader without entering a notebook's saved output."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from tqdm import tqdm


@contextmanager
def progress_bar(total: int, label: str, unit: str, show: bool = True) -> Iterator[Any]:
    """A bar with the time left. Quick work shows none."""
    options: dict[str, Any] = {"total": total, "desc": label, "unit": unit, "smoothing": 0}
    options |= {"delay": 1, "disable": not (show and total)}
    bar: Any = tqdm
    with ExitStack() as stack:
        if "ipykernel" in sys.modules and "JPY_SESSION_NAME" in os.environ:  # in JupyterLab
            from tqdm import notebook

            bar, options["leave"] = notebook.tqdm, False
        elif "ipykernel" in sys.modules:
            # A headless kernel keeps a copy of the terminal's stream from before it captures it.
            terminal = getattr(sys.stderr, "_original_stdstream_copy", None) or 2
            stream = open(terminal, "w", encoding="utf-8", closefd=False)  # noqa: SIM115
            options["file"] = stack.enter_context(stream)
        if bar is tqdm and not (options.get("file") or sys.stderr).isatty():
            options["mininterval"] = 5  # a log keeps every redraw
        yield stack.enter_context(bar(**options))
