"""What prlib 1.0 (commit dc98a2c) released keeps working: its names, its flags and its files."""

import inspect
import json
import os
import pkgutil
import re
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

from prlib import cli, measured
from prlib.cli import runner
from prlib.lab import NOTEBOOKS

RELEASE = Path(__file__).parent / "release-1.0"
MADE = RELEASE / "made"


@pytest.fixture(scope="module")
def rerun(tmp_path_factory):
    """The folder in which the old program has run again, on a copy of its old store."""
    folder = tmp_path_factory.mktemp("release")
    shutil.copytree(MADE / "trials", folder / "trials")
    command, env = [sys.executable, RELEASE / "program.py"], os.environ | {"MPLBACKEND": "agg"}
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return folder


def test_the_old_program_finds_all_its_trials_in_the_old_store(rerun):
    old, new = (json.loads((folder / "studies.json").read_bytes()) for folder in (MADE, rerun))
    assert new == (old if sys.version_info[:2] == (3, 11) else old[:-1])
    # Computing a trial would have taken the lock, and so have left its file.
    old, new = ({p.name: p.read_bytes() for p in (f / "trials").iterdir()} for f in (MADE, rerun))
    assert new == old


def fields(path):
    """Every array of a result file, read whole."""
    if path.suffix == ".npz":
        with np.load(path) as file:
            return dict(file)
    with h5py.File(path) as file:
        names = ["entry_1/data_1/data"]  # a link, which the visit passes over
        file.visit(names.append)
        return {n: np.asarray(file[n][()]) for n in names if isinstance(file[n], h5py.Dataset)}


@pytest.mark.parametrize("name", ["result.npz", "result.cxi"])
def test_a_new_result_has_every_field_of_an_old_one(rerun, name):
    old, new = (
        {key: (array.dtype.kind, array.ndim) for key, array in fields(folder / name).items()}
        for folder in (MADE, rerun)
    )
    assert len(old) >= 20 and {key: new.get(key) for key in old} == old


@pytest.mark.parametrize(
    ("name", "data", "options"),
    [
        ("result.npz", "amplitudes", {"amplitudes": True, "mask": f"{MADE}/result.npz::missing"}),
        ("result.cxi", "entry_1/image_2/data", {}),
    ],
)
def test_an_old_result_can_be_loaded_to_go_on_from(name, data, options):
    pattern = measured.load(f"{MADE / name}::{data}", support=MADE / name, **options)
    old = fields(MADE / "result.npz")
    np.testing.assert_allclose(pattern.amplitudes, old["amplitudes"], rtol=1e-6)
    assert np.array_equal(pattern.missing, old["missing"]) and pattern.support.sum() == 66


def test_every_old_name_takes_its_old_arguments():
    _, *lines = (RELEASE / "names.txt").read_text("utf-8").splitlines()
    for line in lines:
        name, called, listed = line.rstrip(")").partition("(")
        thing = pkgutil.resolve_name(name)
        if not called:
            continue
        signature, words = inspect.signature(thing), re.findall(r"[\w=]+|\*(?=,)", listed)
        words = [word for word in words if f"**{word}" not in listed]
        ordered = [w.rstrip("=") for w in words[: words.index("*") if "*" in words else None]]
        assert list(signature.parameters)[: len(ordered)] == ordered, line
        for given in (words, [word for word in words if not word.endswith("=")]):
            keywords = {word.rstrip("=") for word in given} - {"*", *ordered}
            signature.bind(
                *(w for w in given if w.rstrip("=") in ordered), **dict.fromkeys(keywords)
            )


@pytest.mark.parametrize(
    "command",
    [
        "figures 4 6 --out a --trials 200 --workers 2 --fresh --notebooks b -p steps 3",
        "figures --quick --parameter steps 3 --scheduler tcp://127.0.0.1:8786",
        "notebooks mine",
        "refresh 4 --notebooks mine",
        "benchmark --quick",
        "reconstruct a --output b.npz --amplitudes --origin corner --constraint real --peak 1,2,3",
        "reconstruct a -o b.npz --origin center --constraint positive --crop 64",
    ],
)
def test_old_commands_parse(command):
    assert cli.parser().parse_args(command.split()).run


@pytest.mark.parametrize(
    ("notebook", "names"),
    [("04_success_rates", "trials steps beta out store"), ("13_measured_data", "data output")],
)
def test_notebooks_keep_their_documented_parameters(notebook, names):
    assert runner.parameters_of(NOTEBOOKS / f"{notebook}.ipynb") >= set(names.split())
