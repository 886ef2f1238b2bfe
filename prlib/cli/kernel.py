"""Running one notebook headlessly, in this Python and apart from the reader's own settings."""

import logging
import os
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError

SOCKET_PATH = 100  # bytes: macOS allows 103, and Jupyter adds a number
SOCKET_FOLDER = SOCKET_PATH - 20  # which leaves room for our own folders below it
# The first would pass for a session in JupyterLab. The others are meant for the reader's scripts.
NOT_INHERITED = ("JPY_SESSION_NAME", "MPLBACKEND", "NUMBA_DISABLE_JIT")


def private_folder() -> tempfile.TemporaryDirectory[str]:
    """A temporary folder, if possible with a path short enough for sockets."""
    parents = (tempfile.gettempdir(), "/tmp") if os.name == "posix" else ()
    short = (p for p in parents if len(os.fsencode(p)) <= SOCKET_FOLDER and os.access(p, os.W_OK))
    return tempfile.TemporaryDirectory(dir=next(short, None))


def execute(
    notebook: Path,
    parameters: dict[str, Any],
    folder: Path,
    environment: Mapping[str, str] | None = None,
    pictures: bool = True,
) -> Any:
    """Run a copy of the notebook in the private `folder`, and return it.

    A failure names the notebook and the cell. Without `pictures`, only saved figures are drawn.
    """
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    # As in JupyterLab, a notebook can import the modules beside it.
    setup = [f"__import__('sys').path.insert(0, {str(notebook.resolve().parent)!a})"]
    if not pictures:
        setup.append("get_ipython().config.InlineBackend.figure_formats = set()")
    flags = [f"--IPKernelApp.exec_lines={line}" for line in setup]
    copy = folder / "run.ipynb"
    copy.write_bytes(notebook.read_bytes())  # papermill would take braces in a path for a template
    died = False
    try:
        papermill.execute_notebook(
            copy,
            copy,
            parameters,
            kernel_name="python3",
            kernel_manager_class=_own_kernel(folder, environment or {}),
            extra_arguments=["--IPKernelApp.log_level=CRITICAL", *flags],
            progress_bar=False,
            coalesce_streams=True,
        )
    except (papermill.PapermillExecutionError, DeadKernelError) as error:
        died = isinstance(error, DeadKernelError)  # any other cause is in the cell's output
    done = nbformat.read(copy, 4)
    done.cells = [cell for cell in done.cells if not _added_by_papermill(cell)]
    _report(notebook, done.cells, died)
    return done


def _own_kernel(folder: Path, environment: Mapping[str, str]) -> type[AsyncKernelManager]:
    inherited = {name: value for name, value in os.environ.items() if name not in NOT_INHERITED}
    # An empty profile, as the reader's could change what the cells do or show.
    env = inherited | {"IPYTHONDIR": str(folder), **environment}
    connection = {"connection_file": str(folder / "kernel.json")}
    # Unlike a port, a socket in a private folder is closed to the machine's other users.
    if os.name == "posix" and len(os.fsencode(folder / "k")) < SOCKET_PATH:
        connection |= {"transport": "ipc", "ip": str(folder / "k")}

    class OwnKernel(AsyncKernelManager):
        def __init__(self, **options: Any) -> None:
            # With no folder of kernels to look in, "python3" is the Python that is running.
            kernels = KernelSpecManager(kernel_dirs=[], data_dir=str(folder))
            super().__init__(kernel_spec_manager=kernels, **options, **connection)

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            await super().start_kernel(env=env, **options)

    return OwnKernel


def _report(notebook: Path, cells: list[Any], died: bool) -> None:
    """Pass the cells' warnings on, and raise the first failure."""
    reached = sum(bool(cell.metadata.papermill.start_time) for cell in cells)
    for number, cell in enumerate(cells, 1):
        outputs = cell.get("outputs", ())
        # To papermill, sys.exit(0) is a success.
        causes = [f"{o.ename}: {o.evalue}" for o in outputs if o.output_type == "error"]
        if number == reached and (died or cell.metadata.papermill.exception):
            causes.append("the kernel died" if died else "it was aborted")
        if causes:
            start = cell.source.partition("\n")[0]
            raise ValueError(f"{notebook.name} failed in cell {number} ({start}): {causes[0]}")
        for output in outputs:
            if output.get("name") == "stderr":  # warnings, such as of a damaged store
                print(output.text, end="", file=sys.stderr)


def _added_by_papermill(cell: Any) -> bool:
    return bool(
        {"injected-parameters", "papermill-error-cell-tag"} & {*cell.metadata.get("tags", ())}
    )
