"""Other people's machines: full quotas, shared folders and outputs without Greek."""

import errno
import io
import os
import stat
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import prlib
from prlib import ER, HIO, Adaptive, DifferenceMap, Polish, Polynomial
from prlib.cli import benchmark, main
from prlib.lab.bench import print_studies
from prlib.plumbing import store

posix = pytest.mark.skipif(os.name != "posix", reason="it needs POSIX limits, owners or locks")
KERNEL = """
from prlib.engine.compiling import compiled

@compiled()
def double(x):
    return 2 * x

print(double(21), sum(double.stats.cache_hits.values()))
"""


def compile_with(cache, folder, before=""):
    """Call a kernel in a new process. Returns its answer, and whether the cache gave it."""
    if not (folder / "kernel.py").exists():
        (folder / "kernel.py").write_text(KERNEL)
    command = [sys.executable, "-B", "-c", f"{before}\nimport kernel"]
    env = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    return subprocess.check_output(command, cwd=folder, env=env, text=True).split()


@posix
@pytest.mark.parametrize("room", [0, 2000])  # the second holds the index, and not the code
def test_a_full_quota_does_not_stop_a_compile(tmp_path, room):
    quota = f"import numba, resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))"
    assert compile_with(tmp_path / "cache", tmp_path, quota) == ["42", "0"]
    assert not list(tmp_path.rglob("*.nbc"))


def test_without_a_cache_folder_nothing_is_written_beside_the_code(tmp_path):
    (tmp_path / "file").touch()
    assert compile_with(tmp_path / "file/cache", tmp_path) == ["42", "0"]
    assert {path.name for path in tmp_path.iterdir()} == {"file", "kernel.py"}


def test_a_damaged_cache_is_rebuilt(tmp_path):
    compile_with(tmp_path / "cache", tmp_path)
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(index.read_bytes()[:40])
    answers = [compile_with(tmp_path / "cache", tmp_path) for _ in range(2)]
    assert answers == [["42", "0"], ["42", "1"]]


def add(folder, k):
    store.Store(folder, {"step": "ER"}, [0.0]).add([store.Trial(k, 1, 0, 1.0, 1.0, 1.0)])


def numbers(folder):
    return [trial.trial for file in store.files(folder) for trial in file.trials]


@posix
def test_a_group_can_use_what_one_member_stored(tmp_path):
    tmp_path.chmod(0o770)
    umask = os.umask(0o077)
    try:
        add(tmp_path, 0)
    finally:
        os.umask(umask)
    assert [bool(path.stat().st_mode & stat.S_IRGRP) for path in tmp_path.iterdir()] == [True] * 3
    assert (tmp_path / ".lock").stat().st_mode & stat.S_IWGRP


@pytest.mark.skipif(
    sys.platform != "linux" or os.geteuid(), reason="only root can act as two users"
)
@pytest.mark.parametrize("old_lock", [False, True])
def test_two_users_share_a_store(old_lock):
    def add_as(user, k):
        os.seteuid(user)
        try:
            add(folder, k)
        finally:
            os.seteuid(0)

    with tempfile.TemporaryDirectory(dir="/tmp") as name:  # pytest's folders are closed to others
        folder = Path(name)
        folder.chmod(0o770)
        add(folder, 0)  # which also loads every module while that is allowed
        (folder / ".lock").unlink()
        add_as(60001, 1)
        if old_lock:  # as prlib 1.0 left it
            (folder / ".lock").chmod(0o644)
        add_as(60002, 2)
        add_as(60001, 3)
        assert numbers(folder) == [0, 1, 2, 3]


@posix
@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP])
def test_a_file_system_without_locks_is_named_and_still_used(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", refuse)
    with pytest.warns(UserWarning, match="has no locks.*a store of its own"):
        add(tmp_path, 0)
    assert numbers(tmp_path) == [0]


def printed_in(encoding, action):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "stdout", output := io.TextIOWrapper(io.BytesIO(), encoding))
        action()
        output.seek(0)
        return output.read()


@pytest.mark.parametrize("encoding", ["cp1252", "ascii", "utf-8"])
def test_everything_prints_in_any_code_page(small, encoding):
    steps = [HIO(2, nu=0.5) + ER(1), DifferenceMap(1), Polynomial.hio(1), Polish(1), Adaptive()]
    study = prlib.run_trials(small, steps[0], steps=1, trials=1, workers=1)
    things = [small, prlib.reconstruct(small, steps[0]), study, prlib.RECOMMENDED, *steps]
    text = printed_in(encoding, lambda: (print(*things, things), print_studies("ν", {"β": study})))
    assert all(
        word in text for word in ("σφβ" if encoding == "utf-8" else ["sigma", "phi", "beta"])
    )


def test_a_command_prints_in_any_code_page(monkeypatch):
    monkeypatch.setattr(benchmark, "report", lambda quick: print("φ < 0.05° in 3 µs, N log₂N"))
    text = printed_in("ascii", lambda: main(["benchmark"]))
    assert text == "phi < 0.05 deg in 3 us, N log2N\n"


def test_a_command_that_runs_out_of_memory_says_so_in_one_line(monkeypatch, capsys):
    monkeypatch.setattr(benchmark, "report", lambda quick: bytearray(2**62))
    assert main(["benchmark"]) == 1
    assert capsys.readouterr().err.startswith("prlib: out of memory;")
