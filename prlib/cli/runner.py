"""Running the notebooks headlessly, for their figures or for their saved outputs."""

import logging
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nbformat
import papermill
from nbclient.exceptions import DeadKernelError
from traitlets.config import Config

from prlib.cli.audit import audit
from prlib.lab import IN_CHECKOUT, NOTEBOOKS, ROOT, STORED_TRIALS
from prlib.lab.parameters import assigned_names
from prlib.plumbing.files import replacing

# Four trials are the fewest with which a curve can contradict the stored one decisively.
# Each value goes to every parameter whose name ends so, and a later one overrides an earlier.
QUICK = {"trials": 4, "other_trials": 2, "long_steps": 100}
QUICK_BEYOND = {"trials": 2, "steps": 3}  # the same for the later notebooks
FIRST_BEYOND = 10
SOCKET_FOLDER = 80  # bytes, as the whole path of a socket may have only 103


def select(numbers: Sequence[int], folder: Path = NOTEBOOKS) -> list[Path]:
    """The notebooks with these numbers, or all of them."""
    found = {int(path.name[:2]): path for path in sorted(folder.glob("[0-9][0-9]_*.ipynb"))}
    if not found:
        raise ValueError(f"{folder} holds no numbered notebooks")
    for number in set(numbers) - found.keys():
        raise ValueError(f"there is no notebook {number}; choose from {', '.join(map(str, found))}")
    return [path for number, path in found.items() if number in numbers or not numbers]


def parameters_of(notebook: Path) -> set[str]:
    cells = nbformat.read(notebook, 4).cells
    tagged = (cell for cell in cells if "parameters" in cell.metadata.get("tags", ()))
    return {name for cell in tagged for name in assigned_names(cell.source)}


def execute(notebook: Path, parameters: dict[str, Any]) -> Any:
    """Run a copy of the notebook, and return it. A failure names the notebook and the cell."""
    os.environ["JUPYTER_PREFER_ENV_PATH"] = "1"  # this environment's kernel, before the user's
    os.environ.pop("JPY_SESSION_NAME", None)  # headless, even from a terminal in JupyterLab
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    # As in JupyterLab, a notebook can import the modules beside it.
    beside = f"__import__('sys').path.insert(0, {str(notebook.resolve().parent)!a})"
    flags = ["--IPKernelApp.log_level=CRITICAL", f"--IPKernelApp.exec_lines={beside}"]
    with tempfile.TemporaryDirectory() as folder, _transport() as transport:
        copy = Path(folder, "run.ipynb")
        # Papermill would take braces in a path for a template.
        copy.write_bytes(notebook.read_bytes())
        died = False
        try:
            papermill.execute_notebook(
                copy, copy, parameters, kernel_name="python3", progress_bar=False,
                coalesce_streams=True, extra_arguments=flags,
                config=Config({"KernelManager": transport}),
            )  # fmt: skip
        except (papermill.PapermillExecutionError, DeadKernelError) as error:
            died = isinstance(error, DeadKernelError)  # any other cause is in the cell's output
        done = nbformat.read(copy, 4)
    own = [cell for cell in done.cells if not _added_by_papermill(cell)]
    reached = sum(bool(cell.metadata.papermill.start_time) for cell in own)
    for number, cell in enumerate(own, 1):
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
    done.cells = own
    return done


@contextmanager
def _transport() -> Iterator[dict[str, str]]:
    """A socket in a private folder, which unlike a port is closed to the machine's other users."""
    for parent in (tempfile.gettempdir(), "/tmp") if os.name == "posix" else ():
        if len(os.fsencode(parent)) <= SOCKET_FOLDER and os.access(parent, os.W_OK):
            with tempfile.TemporaryDirectory(dir=parent) as folder:
                yield {"transport": "ipc", "ip": str(Path(folder, "k"))}
            return
    yield {}


def _added_by_papermill(cell: Any) -> bool:
    return bool(
        {"injected-parameters", "papermill-error-cell-tag"} & {*cell.metadata.get("tags", ())}
    )


def make_figures(
    notebooks: Sequence[Path],
    out: Path | None,
    *,
    trials: int | None,
    fresh: bool,
    quick: bool,
    where: dict[str, Any],
    chosen: dict[str, Any],
) -> bool:
    """Run the notebooks into `out`. False means that fresh trials contradict the stored ones."""
    published = (ROOT if IN_CHECKOUT else Path.cwd()) / "figures"
    out = (out or (Path("quick-run") if quick else published)).resolve()
    if quick and out.is_relative_to(published.resolve()):
        raise ValueError(f"a quick run must not replace the figures in {out}; choose another --out")
    declared = {notebook: parameters_of(notebook) for notebook in notebooks}
    known = set().union(*declared.values())
    for name in chosen.keys() - known:
        raise ValueError(f"unknown parameter {name}; use {', '.join(sorted(known))}")
    out.mkdir(parents=True, exist_ok=True)

    with tempfile.TemporaryDirectory() as scratch:
        stores = [out / "data", STORED_TRIALS]
        if quick or fresh:
            stores = [Path(scratch, "trials") if quick else out / "fresh-trials.unfinished"]
            if stores[0].exists():
                print(f"Resuming the unfinished fresh run in {stores[0]}")
        for i, (notebook, names) in enumerate(declared.items(), 1):
            print(f"[{i}/{len(notebooks)}] {notebook.name}", flush=True)
            staged, began = Path(scratch, notebook.stem), time.monotonic()
            values = {"out": str(staged), "store": list(map(str, stores)), "quick": quick, **where}
            if quick:
                values |= _reduced(notebook, names)
            if trials and "store" in names:
                values |= {name: trials for name in names if name.endswith("trials")}
            execute(notebook, {k: v for k, v in (values | chosen).items() if k in names})
            made = sorted(staged.glob("*"))
            for file in made:  # only a notebook that ran to its end replaces anything
                with replacing(out / file.name) as temporary:
                    shutil.copyfile(file, temporary)
            print(
                f"    {time.monotonic() - began:.0f} s", *(file.name for file in made), flush=True
            )
        print(f"The figures are in {out}")
        if not (quick or fresh):
            return True
        print(result := audit(stores[0], STORED_TRIALS))
        if not quick and stores[0].exists():
            kept = stores[0].rename(out / time.strftime("fresh-trials-%Y%m%d-%H%M%S"))
            print(f"The fresh trials are in {kept}")
        return not result.disagreeing


def _reduced(notebook: Path, names: set[str]) -> dict[str, int]:
    """The parameters that make a quick run of this notebook small."""
    ends = QUICK
    if int(notebook.name[:2]) >= FIRST_BEYOND:
        ends = QUICK_BEYOND if "store" in names else {}
    return {name: value for end, value in ends.items() for name in names if name.endswith(end)}


def refresh(notebook: Path) -> None:
    """Replace a notebook's saved outputs with those of a run that succeeded."""
    with_store = IN_CHECKOUT and "store" in parameters_of(notebook)
    done = execute(notebook, {"store": str(STORED_TRIALS)} if with_store else {})
    done.metadata = {key: done.metadata[key] for key in ("kernelspec", "language_info")}
    done.metadata.language_info = {"name": "python"}
    for cell in done.cells:
        cell.metadata = {
            k: v for k, v in cell.metadata.items() if v and k not in ("papermill", "execution")
        }
    for count, cell in enumerate((cell for cell in done.cells if cell.cell_type == "code"), 1):
        cell.execution_count = count
        for output in cell.outputs:
            if "execution_count" in output:
                output.execution_count = count
            # A saved widget would show as an error until its cell is run.
            output.get("data", {}).pop("application/vnd.jupyter.widget-view+json", None)
    with replacing(notebook) as temporary:
        nbformat.write(done, temporary)
