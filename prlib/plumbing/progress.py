"""Progress bars and notices that reach the reader without entering a notebook's saved output."""

import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np
from tqdm import tqdm

LINE = "{desc}: {percentage:.0f}% of {total} {unit}s [{elapsed}<{remaining}{postfix}]"
QUIET = "PRLIB_QUIET"  # with this in the environment, only work that fills a store shows a bar
PAUSE = 10  # seconds without a line, after which a log gets one for any progress


class _Log(tqdm):
    """For a file, which would keep every redraw: a line at each quarter, and after each pause."""

    written, when = -1, 0.0

    def display(self, msg: str | None = None, pos: int | None = None) -> None:
        percent, now = int(100 * self.n / self.total), self.format_dict["elapsed"]
        overdue = percent > self.written and now > self.when + PAUSE
        # tqdm gives a message only to wipe the bar.
        if msg is None and (overdue or percent // 25 > self.written // 25):
            self.written, self.when = percent, now
            line = self.format_meter(**self.format_dict | {"bar_format": LINE, "ncols": None})
            print(line, file=self.fp, flush=True)


@contextmanager
def progress_bar(
    total: int, label: str, unit: str, show: bool = True, stored: bool = False
) -> Iterator[Any]:
    """A bar with the time left. Quick work shows none."""
    show = show and (stored or QUIET not in os.environ)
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
            bar, options["leave"] = _Log, False
            options |= {"mininterval": 0, "miniters": 0}
        yield stack.enter_context(bar(**options))


class Board(NamedTuple):
    """A small file in which jobs in other processes say how far they are, and their best ε."""

    path: Path | None

    def write(self, job: int, done: float, epsilon: float) -> None:
        if self.path:
            with suppress(OSError), self.path.open("r+b") as file:  # no bar is worth a lost run
                file.seek(16 * job)
                file.write(np.array([done, epsilon], float).tobytes())

    def read(self) -> tuple[float, float]:
        """The jobs done, in sum, and the lowest ε."""
        with suppress(OSError, ValueError):
            done, epsilon = np.fromfile(self.path or "").reshape(-1, 2).T
            return float(done.clip(0, 1).sum()), float(epsilon[epsilon > 0].min(initial=np.inf))
        return 0, np.inf


@contextmanager
def watched(total: int, label: str, unit: str, show: bool = True) -> Iterator[Board]:
    """A bar that follows a board, and so moves within a job."""
    with ExitStack() as stack:
        board, over = Board(None), threading.Event()
        if show:
            with suppress(OSError):
                folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="prlib-"))
                (path := Path(folder, "board")).touch()
                board = Board(path)
        bar = stack.enter_context(progress_bar(total, label, unit, show))
        bar.bar_format = "{l_bar}{bar}| {n:.1f}/{total} {unit}s [{elapsed}<{remaining}{postfix}]"

        def follow() -> None:
            ended = False
            while not ended:
                ended = over.wait(0.3)
                done, epsilon = board.read()
                if epsilon < np.inf:
                    bar.set_postfix_str(f"best epsilon {epsilon:.2g}", refresh=False)
                bar.update(max(0, done - bar.n))

        thread = threading.Thread(target=follow, daemon=True)
        thread.start()
        stack.callback(thread.join)
        stack.callback(over.set)
        yield board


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
