"""Files of 2 GB, against the same work on an array in memory. Needs 9 GB of disk."""

import shutil
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile
import zarr

import mtdenoise
from mtdenoise.core.arrays import Array
from .measure import COMMAND, picture, show, usage


def sixteen_bit(shape: tuple[int, ...]) -> Array:
    return np.rint(picture(shape).clip(0, 1) * 4095).astype(np.uint16)


def files(folder: Path, data: Array) -> Iterator[tuple[str, Path]]:
    axes = {"metadata": {"axes": "ZYX"[-data.ndim :]}, "bigtiff": True}
    np.save(folder / "a.npy", data)
    yield "NPY", folder / "a.npy"
    tifffile.imwrite(
        folder / "a.tif",
        data,
        **axes,
        **({"tile": (256, 256)} if data.ndim == 2 else {"rowsperstrip": 64}),
    )
    yield "tiled BigTIFF" if data.ndim == 2 else "stripped BigTIFF", folder / "a.tif"
    zarr.create_array(
        str(folder / "a.zarr"), data=data, chunks=(1024, 1024) if data.ndim == 2 else (128,) * 3
    )
    yield "Zarr, Zstandard", folder / "a.zarr"


def seconds_in_memory(data: Array) -> float:
    started = time.perf_counter()
    mtdenoise.denoise(data)
    return time.perf_counter() - started


def table(options: Namespace) -> None:
    rows = []
    for shape, repeats in (((256, 512, 512), (4, 2, 2)), ((8192, 8192), (4, 4))):
        piece = sixteen_bit(shape)
        data = np.tile(piece, repeats)
        with tempfile.TemporaryDirectory(dir=options.out) as name:
            for label, path in files(Path(name), data):
                # The yardstick is taken on both sides, since the machine's speed drifts.
                before = seconds_in_memory(piece)
                seconds, peak, _ = usage(COMMAND, "denoise", "--quiet", path)
                in_memory = (before + seconds_in_memory(piece)) / 2
                speed, yardstick = data.size / seconds, piece.size / in_memory
                rows.append(
                    [
                        f"{'×'.join(map(str, data.shape))}, {label}",
                        f"{seconds:.1f}",
                        f"{peak:.0f}",
                        f"{speed / 1e6:.0f}",
                        f"{speed / yardstick:.0%}",
                    ]
                )
                for child in Path(name).iterdir():
                    shutil.rmtree(child) if child.is_dir() else child.unlink()
    show(
        ["16-bit input", "Seconds", "Peak MB", "Million samples/s", "Of the speed in memory"], rows
    )
