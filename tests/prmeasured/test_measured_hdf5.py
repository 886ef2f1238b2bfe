"""HDF5 as beamlines and other programs write it. Data that are absent are never zeros."""

import os
import subprocess
import sys
from contextlib import ExitStack

import h5py
import hdf5plugin
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from measuring import DATA, FRAME, SCAN, block, changed, holds, marked, refusal

import prmeasured
from prmeasured.formats import open_source

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DEAD = marked(SCAN.shape[1:], np.s_[5, 20])
GAP = marked(FRAME.shape, np.s_[:, 40:42])
VERSION = {"cxi_version": 160}
SUPPORT = block(FRAME.shape) != 0


def write(path, content):
    """`content` maps "a/b" to a dataset or a link, and "a/b@c" to an attribute."""
    with h5py.File(path, "w") as file:
        for key, value in content.items():
            name, _, attribute = key.partition("@")
            if not attribute:
                file[name] = value
            else:
                owner = file[name] if name in file else file.require_group(name or "/")
                owner.attrs[attribute] = value
    return path


def read(path, box=None):
    with ExitStack() as stack:
        return open_source(path, "data", stack).pixels(box)


def frames(where):
    return marked(SCAN.shape, where)


@pytest.mark.parametrize("link", ["hard", "soft", "external", "copy"])
def test_the_masks_of_a_detector_reach_its_data(tmp_path, link):
    flags = changed(np.zeros(FRAME.shape, "u4"), np.s_[20, 45:47], [16, 2**31])
    detector = "entry/instrument/detector"
    content = {f"{detector}/data": FRAME, f"{detector}/pixel_mask": flags}
    content[f"{detector}/pixel_mask_2"] = GAP * np.uint32(256)
    write(tmp_path / "raw.h5", content)
    path = write(tmp_path / "a.nxs", {} if link == "external" else content)
    with h5py.File(path, "a") as file:
        file["entry/data/data"] = {
            "hard": file.get(f"{detector}/data"),
            "soft": h5py.SoftLink(f"/{detector}/data"),
            "external": h5py.ExternalLink("raw.h5", f"{detector}/data"),
            "copy": FRAME,
        }[link]
        file["entry/data"].attrs["signal"] = "data"
    for name in (path, f"{path}::entry/data/data"):
        assert holds(prmeasured.load(name), FRAME, GAP | (flags == 16))
    alone = prmeasured.load(FRAME, mask=f"{tmp_path}/raw.h5::{detector}/pixel_mask")
    assert holds(alone, FRAME, flags == 16)


def test_the_mask_of_another_detector_is_not_used(tmp_path):
    content = {"e/one/data": FRAME, "e/one@NX_class": "NXdetector", "e/sum": FRAME}
    content |= {"e/two/pixel_mask": GAP, "e/three/pixel_mask": GAP}
    path = write(tmp_path / "a.nxs", content)
    assert holds(prmeasured.load(path), FRAME)
    with pytest.warns(UserWarning, match="no pixel_mask is used"):
        assert holds(prmeasured.load(f"{path}::e/sum"), FRAME)


def test_the_range_that_a_detector_can_count(tmp_path):
    second = np.sort(FRAME.ravel())[-2]
    content = {"d/data": FRAME, "d/saturation_value": second, "d@NX_class": "NXdetector"}
    path = write(tmp_path / "a.nxs", content | {"d/underload_value": [1]})
    assert holds(prmeasured.load(path), FRAME, (second < FRAME) | (FRAME == 0))


@pytest.mark.parametrize(
    "marks",
    [
        {"@default": "entry", "entry@default": "plot", "entry/plot@signal": "counts"},
        {"@default": np.bytes_("entry"), "entry/plot@signal": np.array([b"counts"])},
        {"entry/plot/counts@signal": 1},
    ],
)
def test_the_signal_is_preferred_to_the_raw_data(tmp_path, marks):
    content = {"entry/plot/counts": FRAME, "entry/instrument/detector/data": FRAME + 100}
    assert holds(prmeasured.load(write(tmp_path / "a.nxs", content | marks)), FRAME)


@pytest.mark.parametrize("name", ["a.nxs", "a.h5"])
@pytest.mark.parametrize(
    "marks", [{"@default": "entry_1"}, {"entry_1@default": "plot"}, {"entry_1@NX_class": "NXentry"}]
)
def test_nexus_may_name_its_entry_as_cxi_does(tmp_path, name, marks):
    content = {"entry_1/plot/counts": FRAME, "entry_1/plot@signal": "counts"}
    content |= {"entry_1/data_1/data": 2 * FRAME} | marks
    assert holds(prmeasured.load(write(tmp_path / name, content)), FRAME)
    for cxi in (write(tmp_path / "a.cxi", content), write(tmp_path / name, content | VERSION)):
        assert holds(prmeasured.load(cxi), 2 * FRAME)


@pytest.mark.parametrize("prefix", ["counts_", ""])
@pytest.mark.parametrize("linked", [False, True])
def test_the_offset_and_scaling_factor_of_nxdata(tmp_path, prefix, linked):
    # A count of 0 is stored as -1, which here marks no gap.
    stored = changed(FRAME - 1, GAP, 32767).astype("i2")
    content = {"e/plot/counts": stored, "e/plot@signal": "counts"}
    if linked:
        content |= {"e/raw/data": stored, "e/plot/counts": h5py.SoftLink("/e/raw/data")}
    content |= {f"e/plot/{prefix}offset": 1, f"e/plot/{prefix}scaling_factor": [2.5]}
    path = write(tmp_path / "a.nxs", content)
    assert holds(prmeasured.load(path), 2.5 * FRAME, GAP)
    assert holds(prmeasured.load(3.5 * FRAME, dark=path), FRAME, GAP)
    assert "by an array" in refusal(write(path, content | {f"e/plot/{prefix}offset": FRAME}))


def test_an_offset_outside_nxdata_is_not_applied(tmp_path):
    assert holds(prmeasured.load(write(tmp_path / "a.h5", {"data": FRAME, "offset": 7})), FRAME)


def bliss(folder, scans):
    """A file that links to its scans, whose default plot is a curve."""
    for scan, values in scans.items():
        content = {f"{scan}/instrument/mpx/data": values, f"{scan}/plot/diode": np.arange(20.0)}
        content[f"{scan}/measurement/mpx"] = h5py.SoftLink(f"/{scan}/instrument/mpx/data")
        write(
            folder / f"{scan}.h5",
            content | {f"{scan}@default": "plot", f"{scan}/plot@signal": "diode"},
        )
    links = {scan: h5py.ExternalLink(f"{scan}.h5", scan) for scan in scans}
    return write(folder / "all.h5", links | {"@default": "1.1"})


def test_the_scans_of_bliss(tmp_path):
    assert holds(prmeasured.load(bliss(tmp_path, {"1.1": SCAN})), SCAN)
    path = bliss(tmp_path, {"1.1": SCAN, "2.1": 2 * SCAN})
    assert "1.1/instrument/mpx/data (20, 24, 28), 2.1/" in refusal(path)
    for key in ("2.1", "/2.1/measurement/mpx"):
        assert holds(prmeasured.load(f"{path}::{key}"), 2 * SCAN)
    (tmp_path / "2.1.h5").unlink()
    for key in ("", "::2.1", "::2.1/measurement/mpx"):
        assert "2.1.h5" in refusal(f"{path}{key}")
    assert holds(prmeasured.load(f"{path}::1.1"), SCAN)


def test_only_a_broken_link_that_matters_is_refused(tmp_path):
    gone, path = h5py.ExternalLink("gone.h5", "x"), tmp_path / "a.h5"
    circle = {"e/loop": h5py.SoftLink("/e"), "e/knot": h5py.SoftLink("/e/knot")}
    assert holds(prmeasured.load(write(path, {"e/data": FRAME, "e/log": gone} | circle)), FRAME)
    for content in (
        {"e/data": FRAME, "e/pixel_mask": gone},
        {"e/preview": FRAME, "e/frames": gone},
        {"e/other/data": FRAME, "e/data": h5py.SoftLink("/e/mask/x"), "e/mask": gone},
    ):
        assert "gone.h5" in refusal(write(path, content))


def eiger(folder, count):
    specific = "entry/instrument/detector/detectorSpecific"
    content = {f"{specific}/pixel_mask": DEAD * np.uint32(2), f"{specific}/flatfield": DEAD + 1.0}
    for k, part in enumerate(np.array_split(SCAN.astype("u4"), count), 1):
        with h5py.File(folder / f"s_data_{k:06}.h5", "w") as file:
            file.create_dataset("entry/data/data", data=part, **hdf5plugin.Bitshuffle())
        content[f"entry/data/data_{k:06}"] = h5py.ExternalLink(
            f"s_data_{k:06}.h5", "entry/data/data"
        )
    return write(folder / "s_master.h5", content)


@pytest.mark.parametrize("count", [1, 3, 20])
def test_an_eiger_master_with_any_number_of_data_files(tmp_path, count):
    master = eiger(tmp_path, count)
    assert holds(prmeasured.load(master), SCAN, DEAD)
    assert holds(prmeasured.load(master, crop=8), SCAN[6:14, 8:16, 10:18])
    assert len(prmeasured.load(master).files) == count + 1
    (tmp_path / f"s_data_{count:06}.h5").unlink()
    assert f"s_data_{count:06}.h5" in refusal(master)


@pytest.mark.parametrize("name", ["data_000001", "data"])
@pytest.mark.parametrize("masked", [False, True])
def test_the_count_cutoff_of_an_eiger(tmp_path, name, masked):
    specific, cutoff = "entry/instrument/detector/detectorSpecific", np.sort(SCAN.ravel())[-3]
    content = {f"entry/data/{name}": SCAN, f"{specific}/countrate_correction_count_cutoff": cutoff}
    if masked:
        content[f"{specific}/pixel_mask"] = DEAD * np.uint32(2)
    pattern = prmeasured.load(write(tmp_path / "a.h5", content))
    assert holds(pattern, SCAN, (cutoff <= SCAN) | DEAD & masked)
    assert "3 are saturated" in repr(pattern)


def test_an_eiger_master_that_skips_a_number(tmp_path):
    with h5py.File(master := eiger(tmp_path, 3), "a") as file:
        del file["entry/data/data_000002"]
    assert "lacks data_000002" in refusal(master)


def virtual(path, parts, shape=SCAN.shape):
    """`parts` maps the name of a file to the frames that it provides."""
    layout = h5py.VirtualLayout(shape, "i8")
    for name, where in parts.items():
        layout[where] = h5py.VirtualSource(name, "data", SCAN[where].shape)
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("data", layout)
    return path


@pytest.mark.parametrize(
    "places",
    [
        [np.s_[:8], np.s_[8:]],
        [np.s_[::2], np.s_[1::2]],
        [np.s_[:, :10], np.s_[:, 10:]],
        [np.s_[1:], 0],
        [[0, 1, 5], [2, 3, 4, *range(6, 20)]],
        [np.s_[:, [0, 3, 4]], np.s_[:, [1, 2, *range(5, 24)]]],
    ],
)
def test_a_virtual_dataset_needs_each_of_its_files(tmp_path, places):
    parts = {f"part{k}.h5": where for k, where in enumerate(places)}
    for name, where in parts.items():
        write(tmp_path / name, {"data": SCAN[where]})
    paths = [
        virtual(tmp_path / "a.h5", parts),
        virtual(tmp_path / "nested.h5", {"a.h5": np.s_[:]}),
        virtual(tmp_path / "moved.h5", {"/elsewhere/a.h5": np.s_[:]}),
        write(tmp_path / "link.h5", {"scan/data": h5py.ExternalLink("a.h5", "data")}),
    ]
    assert all(holds(prmeasured.load(path), SCAN) for path in paths)
    write(tmp_path / "part1.h5", {"other": 0})
    assert all("part1.h5" in refusal(path) for path in paths)
    (tmp_path / "part1.h5").unlink()
    assert all("part1.h5" in refusal(path) for path in paths)


def test_a_virtual_dataset_may_list_the_frames_of_a_file_that_lacks_some(tmp_path):
    with h5py.File(tmp_path / "part.h5", "w") as file:
        file.create_dataset("data", SCAN.shape, "i8", chunks=(1, 24, 28))[1:] = SCAN[1:]
    layout, rows = h5py.VirtualLayout(SCAN.shape, "i8"), [0, 1, 5, 6, 7, 12]
    layout[rows] = h5py.VirtualSource("part.h5", "data", SCAN.shape)[rows]
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_virtual_dataset("data", layout)
    pixels = read(tmp_path / "a.h5")
    assert np.array_equal(pixels.measured, frames(rows[1:]))
    assert np.array_equal(pixels.values, SCAN * frames(rows[1:]))


def test_a_virtual_dataset_of_numbered_files(tmp_path):
    for i, frame in enumerate(SCAN):
        write(tmp_path / f"part{i}.h5", {"data": frame})
    space = h5py.h5s.create_simple((0, 24, 28), (h5py.h5s.UNLIMITED, 24, 28))
    space.select_hyperslab((0, 0, 0), (h5py.h5s.UNLIMITED, 1, 1), block=(1, 24, 28))
    mappings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    mappings.set_virtual(space, b"part%b.h5", b"data", h5py.h5s.create_simple((24, 28)))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        h5py.h5d.create(file.id, b"data", h5py.h5t.NATIVE_INT64, space, mappings)
    assert holds(prmeasured.load(tmp_path / "a.h5"), SCAN)


def test_the_prefix_of_virtual_datasets(tmp_path, monkeypatch):
    (tmp_path / "raw").mkdir()
    write(tmp_path / "raw/part.h5", {"data": SCAN})
    path = virtual(tmp_path / "a.h5", {"part.h5": np.s_[:]})
    assert "part.h5" in refusal(path)
    monkeypatch.setenv("HDF5_VDS_PREFIX", "${ORIGIN}/raw")  # which HDF5 expands only as it starts
    code = "import sys, prmeasured as m; print(round((m.load(sys.argv[1]).amplitudes**2).sum()))"
    assert int(subprocess.check_output([sys.executable, "-c", code, path])) == SCAN.sum()


@pytest.mark.skipif(sys.platform == "win32", reason="HDF5 does not see later changes of os.environ")
def test_a_list_of_prefixes_comes_before_the_folder_of_the_file(tmp_path, monkeypatch):
    (tmp_path / "raw").mkdir()
    write(tmp_path / "raw/part.h5", {"data": SCAN})
    write(tmp_path / "part.h5", {"other": 0})
    monkeypatch.setenv("HDF5_VDS_PREFIX", f"{tmp_path}/none{os.pathsep}{tmp_path}/raw")
    assert holds(prmeasured.load(virtual(tmp_path / "a.h5", {"part.h5": np.s_[:]})), SCAN)


WRITER = """
import sys, h5py
with h5py.File("plain.h5", "a"), h5py.File("swmr.h5", "w", libver="latest") as swmr:
    swmr.swmr_mode = True
    print(flush=True)
    sys.stdin.read()
"""


def test_a_file_that_is_still_being_written(tmp_path, monkeypatch):
    monkeypatch.delenv("HDF5_USE_FILE_LOCKING", raising=False)
    paths = [write(tmp_path / "plain.h5", {"data": SCAN}), tmp_path / "swmr.h5"]
    for name in ("plain.h5", "swmr.h5"):
        paths.append(write(tmp_path / f"link-{name}", {"data": h5py.ExternalLink(name, "data")}))
        paths.append(virtual(tmp_path / f"virtual-{name}", {name: np.s_[:]}))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", WRITER], cwd=tmp_path, **pipes) as writer:
        writer.stdout.readline()
        for path in paths:
            assert "still being written" in refusal(path)
    assert holds(prmeasured.load(tmp_path / "virtual-plain.h5"), SCAN)


def test_what_a_virtual_dataset_does_not_cover_is_unmeasured(tmp_path):
    modules = {"top.h5": np.s_[:, :16], "bottom.h5": np.s_[:, 18:]}
    for name, where in modules.items():
        write(tmp_path / name, {"data": SCAN[where]})
    assert holds(
        prmeasured.load(virtual(tmp_path / "a.h5", modules)), SCAN, frames(np.s_[:, 16:18])
    )
    write(tmp_path / "top.h5", {"data": SCAN[:15, :16]})
    assert "top.h5" in refusal(tmp_path / "a.h5")


@pytest.mark.parametrize("endless", [False, True])
def test_a_virtual_dataset_whose_file_was_stopped_early(tmp_path, endless):
    growing = {"maxshape": (None, 24, 28)}
    with h5py.File(tmp_path / "part.h5", "w") as file:
        file.create_dataset("data", data=SCAN[:15], **growing)
    layout, span = h5py.VirtualLayout(SCAN.shape, "i8", **growing), np.s_[:20]
    span = np.s_[: h5py.h5s.UNLIMITED] if endless else span
    layout[span] = h5py.VirtualSource("part.h5", "data", (30, 24, 28), **growing)[span]
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_virtual_dataset("data", layout, fillvalue=0)
    pixels = read(tmp_path / "a.h5")
    assert np.array_equal(pixels.values[pixels.measured], SCAN[:15].ravel())


@given(
    written=st.lists(st.booleans(), min_size=10, max_size=10),
    first=st.integers(0, 9),
    count=st.integers(1, 10),
)
def test_just_the_chunks_that_were_written_count(tmp_path_factory, written, first, count):
    folder, even = tmp_path_factory.mktemp("chunks"), np.s_[::2]
    with h5py.File(folder / "even.h5", "w") as file:
        data = file.create_dataset("data", SCAN[even].shape, "i8", chunks=(1, 10, 28))
        for i in np.flatnonzero(written):
            data[i, :20] = SCAN[even][i, :20]
    expected = frames((2 * np.flatnonzero(written), slice(20)))
    box = (slice(first, first + count), slice(5, 24), slice(0, 28))
    pixels = read(virtual(folder / "a.h5", {"even.h5": even}), box)
    assert np.array_equal(pixels.measured, expected[box])
    assert np.array_equal(pixels.values, (SCAN * expected)[box])


@given(
    libver=st.sampled_from(["earliest", "latest"]),
    maxshape=st.tuples(*(st.sampled_from([n, n + 5, None]) for n in (5, 6, 7))),
    chunks=st.tuples(*[st.integers(1, 5)] * 3),
    compression=st.sampled_from([None, "gzip"]),
    seed=st.integers(0, 99),
)
def test_chunks_are_found_whichever_axes_may_grow(
    tmp_path_factory, libver, maxshape, chunks, compression, seed
):
    path, rng = tmp_path_factory.mktemp("growing") / "a.h5", np.random.default_rng(seed)
    expected, options = np.zeros((5, 6, 7), bool), {"chunks": chunks, "compression": compression}
    with h5py.File(path, "w", libver=libver) as file:
        data = file.create_dataset("data", expected.shape, "i4", maxshape=maxshape, **options)
        share = rng.choice([0, 0.5, 1])
        for chunk in data.iter_chunks():
            if rng.random() < share:
                data[chunk], expected[chunk] = 0, True
    assert np.array_equal(read(path).measured, expected)


@pytest.mark.parametrize("chunks", [(1, 24, 28), (4, 24, 28), None])
def test_the_frames_of_an_aborted_scan_are_unmeasured(tmp_path, chunks):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("data", SCAN.shape, "i4", chunks=chunks)[:13] = SCAN[:13]
    with pytest.warns(UserWarning, match="never written are unmeasured: 7 in all"):
        assert holds(prmeasured.load(tmp_path / "a.h5"), SCAN, frames(np.s_[13:]))


def test_a_mask_need_not_be_written_in_full(tmp_path):
    with h5py.File(write(tmp_path / "a.h5", {"data": FRAME}), "a") as file:
        file.create_dataset("mask", FRAME.shape, "u1", chunks=(8, 8))[:, 40:42] = 1
    assert holds(prmeasured.load(tmp_path / "a.h5"), FRAME, GAP)


def test_a_dark_is_found_by_its_name_or_like_the_data(tmp_path):
    dark = np.full(FRAME.shape, 50)
    content = {"entry_1/data_1/data": FRAME + 50, "entry_1/data_1/data_dark": dark}
    path = write(tmp_path / "a.cxi", content)
    for file in (path, write(tmp_path / "b.h5", {"e/data": dark, "e/pixel_mask": GAP})):
        assert holds(prmeasured.load(path, dark=file), FRAME)


def test_the_layout_of_hawk(tmp_path):
    def stored(image):  # Hawk lists its sides in reverse
        return np.fft.ifftshift(image).reshape(*image.shape[::-1], 1)

    content = {"real": stored(np.sqrt(FRAME)), "mask": stored(~GAP * 1), "phased": [0.0]}
    path = write(tmp_path / "a.h5", content | {"scaled": [1.0], "shifted": [1.0]})
    for options in ({}, {"amplitudes": True, "invert_mask": True}):
        assert holds(prmeasured.load(path, **options), FRAME, GAP)


@pytest.mark.skipif(not (DATA / "hawk-ring").exists(), reason="Hawk's example is not here")
def test_the_ring_of_hawk_needs_no_flags():
    pattern = prmeasured.load(DATA / "hawk-ring/ring.h5")
    with h5py.File(DATA / "hawk-ring/ring.h5") as file:
        assert np.array_equal(pattern.missing, file["mask"][..., 0] == 0)
        assert np.array_equal(pattern.amplitudes, file["real"][..., 0] * ~pattern.missing)


def cxi(path, **fields):
    content = {f"entry_1/image_1/{name}": value for name, value in fields.items()}
    return write(path, content | {"entry_1/data_1/data": h5py.SoftLink("/entry_1/image_1/data")})


@pytest.mark.parametrize("link", ["data_1/data", "data_1"])
def test_cxi_links_data_type_shift_and_mask_bits(tmp_path, link):
    flags = np.full(FRAME.shape, 0x1000, np.uint32)
    flags[5:9] |= 0x10000
    flags[0, :8] |= np.uint32([0x1, 0x2, 0x4, 0x8, 0x10, 0x80, 0x200, 0x400])
    amplitudes = np.sqrt(FRAME)
    with h5py.File(tmp_path / "a.cxi", "w") as file:
        image = file.create_group("entry_1/image_1")
        # Centred values that claim a corner origin show that the file is believed.
        image.update(data=amplitudes, mask=flags, is_fft_shifted=[1])
        image["data_type"] = np.bytes_("unphased amplitude")
        file["entry_1/instrument_1/detector_1/data"] = FRAME[:9]
        file[f"entry_1/{link}"] = h5py.SoftLink(f"/entry_1/{link}".replace("data_1", "image_1"))
    outside = {f"entry_1/{link}": h5py.ExternalLink("a.cxi", f"entry_1/{link}")}
    for path in (tmp_path / "a.cxi", write(tmp_path / "b.cxi", outside)):
        pattern = prmeasured.load(path)
        assert np.argwhere(pattern.missing).tolist() == [[0, j] for j in range(8)]
        assert np.array_equal(pattern.amplitudes[1:], amplitudes[1:])
    (tmp_path / "a.cxi").unlink()
    assert "from a.cxi" in refusal(tmp_path / "b.cxi")


@pytest.mark.parametrize(
    "fields",
    [{"data_type": "autocorrelation"}, {"data_type": "strain"}, {"data_space": "direct"}],
)
def test_cxi_that_is_no_pattern_is_refused(tmp_path, fields):
    assert "not as a diffraction pattern" in refusal(cxi(tmp_path / "a.cxi", data=FRAME, **fields))


def test_a_cxi_stack_is_a_volume_only_if_its_axes_allow(tmp_path):
    def stack(axes):
        content = {"entry_1/data_1/data": SCAN, "entry_1/data_1/data@axes": f"{axes}:y:x"}
        return write(tmp_path / "a.cxi", content)

    assert holds(prmeasured.load(stack("z")), SCAN)
    for axes in ("orientation", "translation", "module_identifier"):
        assert f"{axes}:y:x" in refusal(stack(axes), sum=True)
    assert "separate shots" in refusal(stack("experiment_identifier"))
    assert holds(prmeasured.load(tmp_path / "a.cxi", sum=True), SCAN.sum(axis=0))


@pytest.mark.parametrize("phase", [-1, 1j])
def test_phased_amplitudes_lose_their_phase(tmp_path, phase):
    path = cxi(tmp_path / "a.cxi", data=np.sqrt(FRAME) * phase, data_type="amplitude")
    assert holds(prmeasured.load(path), FRAME)


def test_the_data_of_cdiutils(tmp_path):
    words = {"data_type": "cropped detector data", "data_space": "reciprocal"}
    assert holds(
        prmeasured.load(cxi(tmp_path / "a.cxi", data=SCAN, mask=DEAD, **words)), SCAN, DEAD
    )


@pytest.mark.parametrize("crop", [0, 8])
def test_the_support_in_a_result_of_pynx(tmp_path, crop):
    mask = SUPPORT[crop : -crop or None, crop : -crop or None].astype("i1")
    fields = {"data": mask * 1j, "mask": mask, "process_1/configuration/iobs_shape": FRAME.shape}
    path = cxi(tmp_path / "a.cxi", data_space="real", **fields)
    assert np.array_equal(prmeasured.load(FRAME, support=path).support, SUPPORT)


def test_the_support_in_a_result_of_prlib_1_0(tmp_path):
    path = cxi(tmp_path / "a.cxi", data=SUPPORT * 1j, mask=SUPPORT * 0x10000, data_space="real")
    assert np.array_equal(prmeasured.load(FRAME, support=path).support, SUPPORT)


@pytest.mark.skipif(not (DATA / "cxi").exists(), reason="the CXI example files are not here")
def test_the_cxi_examples():
    raw = DATA / "cxi/typical_raw.cxi"
    assert all(f"entry_1/data_{i}/data" in refusal(raw) for i in (1, 2))
    with ExitStack() as stack, h5py.File(raw) as file:
        assert open_source(DATA / "cxi/minimal.cxi", "data", stack).read().shape == (50, 100)
        second = open_source(f"{raw}::/entry_1/data_2/data", "data", stack).read()
        assert np.array_equal(second, file["entry_1/instrument_1/detector_2/data"])
