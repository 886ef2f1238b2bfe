"""`prlib calibrate`: rerun the simulations that judge `prlib reconstruct`."""

import csv
from functools import partial
from pathlib import Path

from prlib.lab import calibration, challenges
from prlib.plumbing import parallel, progress
from prlib.plumbing.files import replacing


def run(out: Path, runs: int | None, workers: int | None) -> None:
    """Write a table of the challenges and one of the runs, each cut to the first `runs`."""
    for name, judged in {
        "challenges": challenges.JUDGED,
        "calibration": calibration.JUDGED,
    }.items():
        numbers, rows = judged[:runs], []
        job = partial(calibration.row, name == "challenges")
        # Opened first, so that a folder that takes no files does not cost the runs.
        with (
            replacing(out / f"{name}.csv") as path,
            path.open("w", encoding="utf-8", newline="") as file,
            progress.progress_bar(len(numbers), name, "run") as bar,
        ):
            for row in parallel.as_finished(job, numbers, workers, None):
                rows.append(row)
                bar.update()
            writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
            writer.writeheader()
            writer.writerows(sorted(rows, key=lambda row: row["k"]))
        print(f"{out / name}.csv\n\n{calibration.table(rows)}\n")
