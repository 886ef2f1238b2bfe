"""`prlib calibrate`: rerun the simulations that judge `prlib reconstruct`."""

import argparse
import json
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from prlib.cli import positive
from prlib.plumbing import parallel, progress
from prlib.plumbing.files import write_table
from prmeasured import calibration


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, default=Path("figures"), metavar="DIR", help="default: figures")
    add("--runs", type=positive, metavar="N", help="only the first N of each table")
    add("--table", action="append", choices=calibration.TABLES, help="default: all three")
    add("--workers", type=positive, metavar="N", help="default: all that memory allows")


def run(arguments: argparse.Namespace) -> None:
    """Write the tables that were asked for.

    Until all are written, each finished run is kept in a journal, from which a rerun goes on.
    """
    out, names = arguments.out, arguments.table or calibration.TABLES
    out.mkdir(parents=True, exist_ok=True)
    journals = {name: out / f"{name}.unfinished" for name in names}
    for name, journal in journals.items():
        rows = _rows(
            name, calibration.TABLES[name][1][: arguments.runs], journal, arguments.workers
        )
        write_table(out / f"{name}.csv", list(rows[0]), ([r[c] for c in rows[0]] for r in rows))
        print(f"{out / name}.csv\n\n{calibration.table(rows)}\n")
        if "fault" in rows[0]:
            print(f"{calibration.causes(rows)}\n")
    for journal in journals.values():
        journal.unlink()


def _rows(
    name: str, numbers: Sequence[int], journal: Path, workers: int | None
) -> list[dict[str, Any]]:
    rows = {}
    # Opened first, so that a folder that takes no files does not cost the runs.
    with journal.open("a+", encoding="utf-8") as file:
        file.seek(0)
        for line in file.read().splitlines():
            with suppress(ValueError):  # a crash may have cut a line short
                row = json.loads(line)
                rows[row["k"]] = row
        if rows:
            print(f"Going on from the {len(rows)} runs in {journal}; delete it to start afresh.")
        left = [k for k in numbers if k not in rows]
        with progress.progress_bar(len(left), name, "run") as bar:
            for row in parallel.as_finished(partial(calibration.row, name), left, workers, None):
                print(f"\n{json.dumps(row)}", end="", file=file, flush=True)
                rows[row["k"]] = row
                bar.update()
    return [rows[k] for k in numbers]
