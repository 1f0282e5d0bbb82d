"""Zarr arrays and OME-Zarr stores, versions 2 and 3.

The output is a copy of the store in which only the images' chunks differ.
"""

import math
import shutil
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ..arrays.layout import Layout
from ..arrays.ondisk import piece_edges
from ..arrays.regions import regions
from ..arrays.types import Array, Region, Source
from ..arrays.views import Transposed
from .formats import damaged, is_zarr
from .npy import bare_page
from .picture import FileError, Page, Picture, Saving, check_size

METADATA = ("zarr.json", ".zarray", ".zattrs")
MICRONS = {"meter": 1e6, "millimeter": 1e3, "micrometer": 1.0, "nanometer": 1e-3, "angstrom": 1e-4}
LETTERS = {
    "t": "T",
    "time": "T",
    "c": "C",
    "channel": "C",
    "band": "C",
    "z": "Z",
    "y": "Y",
    "x": "X",
    "s": "S",
}


@dataclass(frozen=True)
class Native:
    """The store, and for each page the paths of its levels from the finest down."""

    root: Path
    pyramids: list[list[Path]]


class Chunked:
    """A Zarr array whose read errors say that the store is damaged."""

    def __init__(self, path: Path) -> None:
        self.array = zarr.open_array(str(path), mode="r")
        self.shape, self.dtype, self.chunks = self.array.shape, self.array.dtype, self.array.chunks

    def __getitem__(self, region: Region) -> Array:
        try:
            return np.asarray(self.array[region])
        except (OSError, MemoryError):
            raise
        except Exception as error:
            raise damaged("zarr", error) from error


def read(path: Path, name: str, max_pixels: int) -> Picture:
    root = path.absolute()
    found = list(_images(root, Path()))
    if not found:
        raise FileError("is a Zarr group with no OME image; name an array inside it")
    for page, _ in found:
        assert isinstance(page.pixels, Chunked)
        check_size(math.prod(page.pixels.chunks), max_pixels)
    return Picture(
        name, tuple(page for page, _ in found), native=Native(root, [p for _, p in found])
    )


def _images(root: Path, at: Path) -> Iterator[tuple[Page, list[Path]]]:
    node = zarr.open(str(root / at), mode="r")
    attributes = dict(node.attrs)
    if isinstance(node, zarr.Array):
        if at == Path():
            names = getattr(node.metadata, "dimension_names", None) or attributes.get(
                "_ARRAY_DIMENSIONS"
            )
            yield _named_page(Chunked(root), names or ()), [at]
        return
    ome = attributes.get("ome", attributes)
    seen = set()
    for multiscale in ome.get("multiscales", ()):
        levels = [at / dataset["path"] for dataset in multiscale["datasets"]]
        if any(level.is_absolute() or ".." in level.parts for level in levels):
            raise FileError("names an image outside the store")
        if levels[0] not in seen:
            seen.add(levels[0])
            yield _ome_page(Chunked(root / levels[0]), multiscale, ome), levels
    if not seen:
        # A plate, a well, or a converter's list of series. Labels are no intensities.
        for child in sorted((root / at).iterdir()):
            if child.name != "labels" and is_zarr(child):
                yield from _images(root, at / child.name)


def _named_page(pixels: Source, names: Any) -> Page:
    axes = "".join(LETTERS.get(str(name).lower(), "I") for name in names)
    if len(axes) != len(pixels.shape) or "X" not in axes or any(axes.count(a) > 1 for a in "ZYXS"):
        return bare_page(pixels)
    rgb = "S" in axes and pixels.shape[axes.index("S")] == 3
    return Page(pixels, Layout(axes, colour=rgb), "rgb" if rgb else "grey")


def _ome_page(pixels: Source, multiscale: dict[str, Any], ome: dict[str, Any]) -> Page:
    axes = [a if isinstance(a, dict) else {"name": a} for a in multiscale.get("axes", "tczyx")]
    page = _named_page(pixels, [a["type"] if a.get("type") in LETTERS else a["name"] for a in axes])
    scale = np.ones(len(axes))
    for owner in (multiscale["datasets"][0], multiscale):
        for transform in owner.get("coordinateTransformations", ()):
            scale *= transform.get("scale", 1)
    spatial = [axis for axis in page.layout.space if page.stated and scale[axis] > 0]
    units = [MICRONS.get(axes[axis].get("unit", "")) for axis in spatial]
    spacing = {
        page.layout.axes[a]: float(scale[a] * (unit or 1))
        for a, unit in zip(spatial, units, strict=True)
    }
    return replace(
        page,
        layout=replace(page.layout, spacing=spacing),
        names=tuple(
            channel.get("label", "") for channel in ome.get("omero", {}).get("channels", ())
        ),
        length_unit="µm" if all(units) else None,
    )


def write(picture: Picture, path: Path, saving: Saving) -> None:
    native: Native | None = picture.native
    if native is None:
        _write_fresh(picture.pages[0], path, saving)
        return
    _copy_around(
        native.root, path, {native.root / level for levels in native.pyramids for level in levels}
    )
    for page, levels in zip(picture.pages, native.pyramids, strict=True):
        source = page.pixels
        for level in levels:
            _fill(path / level, source, saving)
            source = Chunked(path / level)


def _write_fresh(page: Page, path: Path, saving: Saving) -> None:
    """A plain array, or OME-Zarr if there is a voxel size or a channel name to keep."""
    pixels, axes = page.pixels, page.layout.axes
    ordered = "".join(letter for letter in "TCZYX" if letter in axes)
    if len(ordered) == len(axes) > 1 and (page.layout.spacing or any(page.names)):
        zarr.create_group(str(path), attributes={"ome": _ome_attributes(page, ordered)})
        pixels = Transposed(pixels, tuple(map(axes.index, ordered)))
        axes, path = ordered, path / "0"
    side = {1: 1 << 20, 2: 1024, 3: 128}[len(page.layout.space)]
    sides = dict.fromkeys("ZYX", side) | {"S": page.size("S")}
    zarr.create_array(
        str(path),
        shape=pixels.shape,
        dtype=pixels.dtype,
        chunks=tuple(min(n, sides.get(a, 1)) for a, n in zip(axes, pixels.shape, strict=True)),
        dimension_names=list(axes.lower()) if page.stated and "I" not in axes else None,
    )
    _fill(path, pixels, saving)


def _ome_attributes(page: Page, axes: str) -> dict[str, Any]:
    space = {"type": "space"} | ({"unit": "micrometer"} if page.length_unit else {})
    kinds = {"T": {"type": "time"}, "C": {"type": "channel"}}
    scale = {"type": "scale", "scale": [page.layout.spacing.get(letter, 1.0) for letter in axes]}
    multiscale = {
        "axes": [{"name": letter.lower()} | kinds.get(letter, space) for letter in axes],
        "datasets": [{"path": "0", "coordinateTransformations": [scale]}],
    }
    ome: dict[str, Any] = {"version": "0.5", "multiscales": [multiscale]}
    if any(page.names):
        dtype = page.pixels.dtype
        low, high = (0, 1) if dtype.kind == "f" else page.layout.limits(dtype)
        display = {
            "color": "FFFFFF",
            "window": {"min": low, "max": high, "start": low, "end": high},
        }
        ome["omero"] = {"channels": [{"label": name} | display for name in page.names]}
    return ome


def _copy_around(source: Path, target: Path, images: set[Path]) -> None:
    """Copy a store but for the chunks of its images. Permissions are those of any new file."""
    target.mkdir()
    for child in source.iterdir():
        if source in images and child.name not in METADATA:
            continue
        if child.is_dir():
            _copy_around(child, target / child.name, images)
        else:
            shutil.copyfile(child, target / child.name)


def _fill(path: Path, source: Source, saving: Saving) -> None:
    """Fill an array from a source of the same size, or from the next finer level."""
    stored = zarr.open_array(str(path), mode="r+")
    target = zarr.Array.from_dict(stored.store_path, _quicker(stored.metadata.to_dict()))
    factors = [max(round(n / m), 1) for n, m in zip(source.shape, target.shape, strict=True)]
    edges = piece_edges(
        target.shape, target.dtype.itemsize * math.prod(factors), target.shards or target.chunks
    )
    for _ in saving.runner.map(partial(_fill_region, target, source, factors), regions(edges)):
        pass


def _quicker(metadata: Any) -> Any:
    """Zstandard's level 0 leaves the choice open, and its own choice takes as long as the solve.

    Level 1 is several times faster for slightly larger chunks, and readers need not know.
    """
    if isinstance(metadata, list | tuple):
        return type(metadata)(map(_quicker, metadata))
    if not isinstance(metadata, dict):
        return metadata
    if metadata.get("id") == "zstd" and not metadata.get("level"):
        return metadata | {"level": 1}
    if metadata.get("name") == "zstd" and not metadata["configuration"].get("level"):
        return metadata | {"configuration": metadata["configuration"] | {"level": 1}}
    return {key: _quicker(value) for key, value in metadata.items()}


def _fill_region(target: Any, source: Source, factors: list[int], region: Region) -> None:
    values = (
        source[region]
        if source.shape == target.shape
        else _coarser(target, source, factors, region)
    )
    # Zarr leaves out a chunk that is all fill, but is slow to look. One sample of each may tell.
    corners = values[tuple(slice(None, None, n) for n in target.chunks)]
    full = not (np.isnan(corners) | (corners == target.fill_value)).any()
    writer = zarr.AsyncArray(target.metadata, target.store_path, {"write_empty_chunks": full})
    zarr.Array(writer)[region] = values


def _coarser(target: Any, source: Source, factors: list[int], region: Region) -> Array:
    """Each sample of the target's region, as the mean of the source's under it."""
    starts = []
    for part, factor, fine, coarse in zip(region, factors, source.shape, target.shape, strict=True):
        ratio = factor if coarse in (fine // factor, -(-fine // factor)) else fine / coarse
        starts.append(np.minimum((np.arange(part.start, part.stop + 1) * ratio).astype(int), fine))
    values = source[tuple(slice(int(s[0]), int(s[-1])) for s in starts)]
    for axis, s in enumerate(starts):
        if len(s) - 1 < values.shape[axis]:
            counts = np.diff(s).reshape(-1, *[1] * (values.ndim - axis - 1))
            values = np.add.reduceat(
                values, s[:-1] - s[0], axis, np.result_type(values, np.float32)
            )
            values /= counts
    return (values if target.dtype.kind == "f" else np.rint(values)).astype(target.dtype)
