"""Progress bars and notices that reach the reader without entering a notebook's saved output."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from typing import Any, TextIO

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
        elif _headless():
            options["file"] = stack.enter_context(_terminal())
        if bar is tqdm and not (options.get("file") or sys.stderr).isatty():
            options["mininterval"] = 5  # a log keeps every redraw
        yield stack.enter_context(bar(**options))


def tell(news: str) -> None:
    """Say at once why a run is held up."""
    with _terminal() if _headless() else nullcontext(sys.stderr) as stream:
        tqdm.write(f"prlib: {news}", file=stream)
        stream.flush()
    if _headless():
        print(f"prlib: {news}")  # an editor's kernel looks headless, and shows only the cell


def _headless() -> bool:
    in_kernel = type(sys.stderr).__module__.startswith("ipykernel.")
    return in_kernel and "JPY_SESSION_NAME" not in os.environ


def _terminal() -> TextIO:
    """A headless kernel keeps a copy of the terminal's stream from before it captures it."""
    terminal = getattr(sys.stderr, "_original_stdstream_copy", None) or 2
    return open(terminal, "w", encoding="utf-8", closefd=False)
