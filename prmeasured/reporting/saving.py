"""Writing a result as .npz or CXI, with its report."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import prlib
from prlib.plumbing.files import PathLike, replacing

FORMAT_VERSION = 1


def targets(path: PathLike, inputs: Sequence[Path]) -> tuple[Path, Path]:
    """The paths of the result and its report, once it is clear that both can be written."""
    path = Path(path).expanduser()
    if path.suffix.lower() not in (".npz", ".cxi"):
        raise ValueError(f"{path}: the extension sets the format; end the name in .npz or .cxi")
    picture = path.with_suffix(".png")
    for target in (path, picture):
        if target.is_dir():
            raise ValueError(f"{target}: it is a folder; give the result another name")
        if target.exists() and any(each.exists() and target.samefile(each) for each in inputs):
            raise ValueError(
                f"{target}: this would overwrite an input; give the result another name"
            )
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
        raise ValueError(f"{path}: nothing can be written in {folder}; choose another folder")
    return path, picture


def save(paths: tuple[Path, Path], fields: dict[str, Any], draw: Callable[[], Any]) -> None:
    """The result comes first, so that a failure to `draw` its report does not lose it."""
    path, picture = paths
    write = _write_cxi if path.suffix.lower() == ".cxi" else _write_npz
    with replacing(path) as temporary:
        write(temporary, {"format_version": FORMAT_VERSION, "version": prlib.__version__} | fields)
    figure = draw()
    with replacing(picture) as temporary:
        # The figure's own box, which a reader's `savefig.bbox` would otherwise crop.
        figure.savefig(temporary, format="png", dpi=110, bbox_inches=figure.bbox_inches)


def _write_npz(path: Path, fields: dict[str, Any]) -> None:
    with path.open("wb") as file:
        np.savez_compressed(file, **fields)


def _write_cxi(path: Path, fields: dict[str, Any]) -> None:
    import h5py

    from prmeasured.formats.hdf5 import cxi

    support = fields["support"].astype(np.int8)
    images = [
        ("object", "real", "electron density", 0, "support", cxi.INSIDE_SUPPORT),
        ("amplitudes", "diffraction", "unphased amplitude", 1, "missing", cxi.INVALID),
    ]
    with h5py.File(path, "w") as file:
        file["cxi_version"] = 150
        entry = file.create_group("entry_1")
        entry["program_name"] = "prlib"
        for i, (data, space, kind, shifted, mask, bit) in enumerate(images, 1):
            image = entry.create_group(f"image_{i}")
            image.create_dataset("data", data=fields.pop(data), compression="gzip")
            image.create_dataset("mask", data=fields.pop(mask) * np.uint32(bit), compression="gzip")
            image.update(data_space=space, data_type=kind, is_fft_shifted=shifted)
        entry["data_1/data"] = h5py.SoftLink("/entry_1/image_1/data")
        process = entry.create_group("image_1/process_1")
        process["program"] = "prlib"
        for name, value in fields.items():
            process[name] = value.astype("S") if name == "start_status" else value

        # cdiutils reads `support`. PyNX casts a mask to 8 bits, which loses CXI's bit for the
        # support, but it looks in `entry_last` first.
        entry.create_dataset("image_1/support", data=support, compression="gzip")
        for name, target in {"data": "data", "mask": "support", "support": "support"}.items():
            file[f"entry_last/image_1/{name}"] = h5py.SoftLink(f"/entry_1/image_1/{target}")

        # NeXus viewers follow these attributes to the object.
        file.attrs.update(NX_class="NXroot", default="entry_1")
        entry.attrs.update(NX_class="NXentry", default="data_1")
        process.attrs["NX_class"] = "NXprocess"
        look = "image" if support.ndim > 1 else "spectrum"
        for name in ("data_1", "image_1", "image_2"):
            entry[name].attrs.update(NX_class="NXdata", signal="data")
            entry[name]["data"].attrs["interpretation"] = look
