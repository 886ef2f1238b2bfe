"""`prlib figures` and papermill, as a user runs them."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbformat.v4 import new_code_cell, new_notebook

from prlib import HIO, reconstruct
from prlib.cli import benchmark, main, runner
from prlib.lab import NOTEBOOKS, ROOT, STORED_TRIALS
from prlib.plumbing import store


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", **options)


def write_notebook(path, *sources):
    parameters = new_code_cell("out = None", metadata={"tags": ["parameters"]})
    cells = [parameters, *map(new_code_cell, sources)]
    about = {"kernelspec": {"name": "python3", "display_name": "", "language": "python"}}
    nbformat.write(new_notebook(cells=cells, metadata=about), path)


def test_a_fresh_run_really_solves_and_leaves_the_store_alone(tmp_path, capsys):
    before = contents(ROOT / "figures")
    small = ["--trials", "2", "-p", "steps", "20", "-p", "nus", "0,0.5", "-p", "betas", "[0.85]"]
    assert main(["figures", "6", "--fresh", "--out", str(tmp_path), *small]) == 0
    (fresh,) = tmp_path.glob("fresh-trials-*")
    (randomized,) = (file for file in store.files(fresh) if "nu=0.5" in file.settings["step"])
    assert any(trial.first_success and trial.phi < 0.05 for trial in randomized.trials)
    assert (tmp_path / "fig6.png").exists() and (tmp_path / "fig6.pdf").exists()
    assert "agree with the stored" in capsys.readouterr().out
    assert contents(ROOT / "figures") == before


def test_a_quick_run_catches_a_falsified_store(tmp_path, monkeypatch, capsys):
    for file in store.files(STORED_TRIALS):
        if file.settings["step"].startswith("HIO(n=50, beta=0.85, nu=0.0"):
            lies = [store.Trial(k, 1, 1, 0.01, 0.0, 0.0) for k in range(100)]
            store.Store(tmp_path / "false", file.settings, file.sketch).add(lies)
    monkeypatch.setattr(runner, "STORED_TRIALS", tmp_path / "false")
    monkeypatch.chdir(tmp_path)
    small = ["-p", "steps", "3", "-p", "nus", "[0]", "-p", "betas", "[0.85]"]
    assert main(["figures", "6", "--quick", *small]) == 1
    assert "DISAGREE" in capsys.readouterr().out and (tmp_path / "quick-run/fig6.png").exists()


@pytest.mark.parametrize("failure", ["1 / 0", "import sys; sys.exit(0)", "import os; os._exit(0)"])
def test_a_failing_notebook_is_named_and_replaces_nothing(tmp_path, capsys, failure):
    draw = "import os; os.makedirs(out); open(out + '/fig1.png', 'w').close()"
    write_notebook(tmp_path / "01_bad.ipynb", draw, failure, "1")
    (tmp_path / "fig1.png").write_text("whole")
    before = contents(tmp_path)
    assert main(["figures", "--notebooks", str(tmp_path), "--out", str(tmp_path)]) == 1
    assert "01_bad.ipynb failed in cell 3" in capsys.readouterr().err
    assert contents(tmp_path) == before


def test_a_notebook_imports_its_neighbour_under_a_long_tmpdir(tmp_path):
    folder, scratch = tmp_path / "l'été, {1}", tmp_path / ("long" * 27)
    folder.mkdir()
    scratch.mkdir()
    (folder / "mine.py").write_text("NAME = 'proof'")
    write_notebook(folder / "01_own.ipynb", "import mine; open(mine.NAME, 'w').close()")
    options = {"cwd": tmp_path, "env": os.environ | {"TMPDIR": str(scratch)}}
    done = python("-m", "prlib", "figures", "--notebooks", folder.name, "--out", "out", **options)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "proof").exists() and not list(scratch.iterdir())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("figures --trial 3", "unrecognized"),
        ("figures --trials 0", "at least 1"),
        ("figures 77", "no notebook 77"),
        ("figures 4 -p stepz 3", "unknown parameter stepz"),
        ("figures --quick --out figures", "must not replace"),
        ("notebooks notebooks", "exists already"),
    ],
)
def test_mistakes_are_errors(arguments, cause):
    done = python("-m", "prlib", *arguments.split(), cwd=ROOT)
    assert done.returncode and cause in done.stderr and "Traceback" not in done.stderr


def test_papermill_by_hand_leaves_the_published_figures_alone(tmp_path):
    before = contents(ROOT / "figures")
    notebook, out = NOTEBOOKS / "04_success_rates.ipynb", tmp_path / "out.ipynb"
    options = {"cwd": tmp_path, "env": os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")}}
    small = ["-p", "trials", 1, "-p", "steps", 1, "-p", "workers", 1]
    assert python("-m", "papermill", notebook, out, *small, **options).returncode == 0
    assert "0/1" in out.read_text("utf-8") and contents(ROOT / "figures") == before
    mistyped = python("-m", "papermill", notebook, out, "-p", "trails", 1, **options)
    assert mistyped.returncode and "unknown parameter trails" in mistyped.stderr


def test_the_wheel_carries_all_it_needs_and_is_never_written_to(tmp_path):
    assert (
        python("-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT).returncode == 0
    )
    site, work = tmp_path / "site é", tmp_path / "mes données"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    work.mkdir()
    before = contents(site)
    assert site / "prlib/py.typed" in before
    env = os.environ | {"PYTHONPATH": str(site), "PYTHONDONTWRITEBYTECODE": "1"}
    options = {"cwd": work, "env": env}
    assert str(site) in python("-c", "import prlib; print(prlib.__file__)", **options).stdout
    done = python("-m", "prlib", "figures", 9, "--out", "à voir", **options)
    assert done.returncode == 0, done.stderr
    # Only the verdicts appear, so every trial came from the package.
    assert list(contents(work)) == [work / "à voir/verdicts.csv"]
    assert (work / "à voir/verdicts.csv").read_bytes() == (
        ROOT / "figures/verdicts.csv"
    ).read_bytes()
    assert python("-m", "prlib", "notebooks", "mine", **options).returncode == 0
    assert len(list(work.glob("mine/*.ipynb"))) == len(list(NOTEBOOKS.glob("*.ipynb")))
    assert contents(site) == before


def test_refresh_saves_clean_outputs(tmp_path):
    copy = Path(shutil.copy(NOTEBOOKS / "02_phase_objects.ipynb", tmp_path))
    copy.write_text(copy.read_text("utf-8").replace("7750", "1234"), "utf-8")
    assert main(["refresh", "--notebooks", str(tmp_path)]) == 0
    assert " 7750 " in copy.read_text("utf-8") and '"papermill"' not in copy.read_text("utf-8")


def test_the_benchmarks_rivals_compute_hio(small):
    start = np.random.default_rng(0).normal(size=small.shape) + 0j
    expected = reconstruct(small, HIO(3), start=start, precision="double").iterate
    for loop in (benchmark.textbook, benchmark.careful):
        np.testing.assert_allclose(
            loop(small.amplitudes, small.support, start, 3), expected, atol=1e-9
        )
    assert all(benchmark.peak_bytes(call) > 0 for call, _ in benchmark.contenders(small).values())
