"""Zarr arrays and OME-Zarr stores, versions 2 and 3.

The output is a copy of the store in which only the images' chunks differ.
"""

import json
import math
import shutil
from collections.abc import Iterator, Sequence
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
from ..arrays.views import Marked, Transposed
from . import zarr_attributes
from .formats import damaged, is_zarr
from .npy import bare_page
from .picture import FileError, Page, Picture, Saving, check_size, unsupported
from .units import MICRONS, SECONDS

METADATA = ("zarr.json", ".zarray", ".zattrs")
LETTERS = dict.fromkeys(("t", "time", "valid_time", "date", "frame"), "T")
LETTERS |= dict.fromkeys(("c", "channel", "band", "wavelength", "variable"), "C")
LETTERS |= dict.fromkeys(("y", "lat", "latitude", "row"), "Y")
LETTERS |= dict.fromkeys(("x", "lon", "longitude", "col", "column"), "X") | {"z": "Z", "s": "S"}
"""The axes that dimensions with these names are."""
AXIS_TYPES = {"time": "T", "channel": "C"}


@dataclass(frozen=True)
class Native:
    """The store, and for each page the paths of its levels from the finest down."""

    root: Path
    pyramids: list[list[Path]]


class Chunked:
    """A Zarr array whose read errors say that the store is damaged."""

    def __init__(self, path: Path) -> None:
        self.array = _open(path)
        self.shape, self.dtype, self.chunks = self.array.shape, self.array.dtype, self.array.chunks

    def __getitem__(self, region: Region) -> Array:
        try:
            return np.asarray(self.array[region])
        except (OSError, MemoryError):
            raise
        except Exception as error:
            raise damaged("zarr", error) from error


def _open(path: Path) -> Any:
    try:
        return zarr.open(str(path), mode="r")
    except (ValueError, KeyError, TypeError) as error:
        if isinstance(error, json.JSONDecodeError | OSError):
            raise
        raise unsupported(
            "zarr", f"a codec, type or layout that Zarr cannot read: {error}"
        ) from error


def read(path: Path, name: str, max_pixels: int) -> Picture:
    root = path.absolute()
    found = list(_images(root, Path()))
    if not found:
        raise FileError("is a Zarr group with no OME image; name an array inside it")
    for page, _ in found:
        assert isinstance(page.pixels, Chunked)
        check_size(math.prod(page.pixels.chunks), max_pixels)
    pages = tuple(page for page, _ in found)
    extras = zarr_attributes.extras(dict(_open(root).attrs))
    siblings = any(is_zarr(root.parent / str(name)) for name in _dimensions(_open(root)))
    stale = {"coordinates, which lie beside it in its group"} if siblings else set()
    return Picture(
        name, pages, native=Native(root, [p for _, p in found]), extras=extras, stale=stale
    )


def _dimensions(node: Any) -> Sequence[str]:
    return getattr(node.metadata, "dimension_names", None) or node.attrs.get(
        "_ARRAY_DIMENSIONS", ()
    )


def _images(root: Path, at: Path) -> Iterator[tuple[Page, list[Path]]]:
    node = _open(root / at)
    attributes = dict(node.attrs)
    if isinstance(node, zarr.Array):
        if at == Path():
            yield _plain_page(Chunked(root)), [at]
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


def _with_axes(pixels: Source, letters: list[str]) -> Page:
    """Unknown axes are "?". The last of them are the rows and columns, if those are not named."""
    if len(letters) != len(pixels.shape) or set(letters) == {"?"}:
        return bare_page(pixels)
    for letter in "XY":
        if letter not in letters and "?" in letters:
            letters[len(letters) - 1 - letters[::-1].index("?")] = letter
    axes = "".join(letters).replace("?", "I")
    if "X" not in axes or any(axes.count(a) > 1 for a in "ZYXS"):
        return bare_page(pixels)
    rgb = "S" in axes and pixels.shape[axes.index("S")] == 3
    return Page(pixels, Layout(axes, colour=rgb), "rgb" if rgb else "grey")


def _plain_page(pixels: Chunked) -> Page:
    """An array by itself, as xarray would read it."""
    page = _with_axes(
        pixels, [LETTERS.get(str(name).lower(), "?") for name in _dimensions(pixels.array)]
    )
    missing = zarr_attributes.missing_values(pixels.array)
    nodata, others = next(iter(missing), None), missing[1:]
    return replace(
        page,
        layout=replace(page.layout, nodata=nodata),
        mask=Marked(pixels, others) if others else None,
        calibrated=zarr_attributes.is_scaled(dict(pixels.array.attrs)),
    )


def _ngff_letters(axes: list[dict[str, Any]]) -> list[str]:
    """An axis's type decides. Names only order the spatial axes, or stand in for a missing type."""
    named = [LETTERS.get(str(axis.get("name")).lower(), "?") for axis in axes]
    space = [name for name, axis in zip(named, axes, strict=True) if axis.get("type") == "space"]
    if len(space) > len("ZYX"):
        raise unsupported("zarr", f"{len(space)} axes of space")
    usual = list("ZYX"[len("ZYX") - len(space) :])
    spatial = iter(space if sorted(space) == sorted(usual) else usual)
    return [
        next(spatial) if kind == "space" else AXIS_TYPES.get(kind, "I") if kind else name
        for name, kind in zip(named, (axis.get("type") for axis in axes), strict=True)
    ]


def _ome_page(pixels: Source, multiscale: dict[str, Any], ome: dict[str, Any]) -> Page:
    axes = [a if isinstance(a, dict) else {"name": a} for a in multiscale.get("axes", "tczyx")]
    page = _with_axes(pixels, _ngff_letters(axes))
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
    time = page.layout.axes.find("T") if page.stated else -1
    seconds = SECONDS.get(axes[time].get("unit", "")) if time >= 0 else None
    return replace(
        page,
        time_step=seconds and float(scale[time] * seconds),
        layout=replace(page.layout, spacing=spacing),
        names=tuple(
            channel.get("label", "") for channel in ome.get("omero", {}).get("channels", ())
        ),
        length_unit="µm" if units and all(units) else None,
    )


def write(picture: Picture, path: Path, saving: Saving) -> None:
    native: Native | None = picture.native
    if native is None:
        _write_fresh(picture.pages[0], path, saving)
        return
    _copy_around(
        native.root,
        path,
        {native.root / level for levels in native.pyramids for level in levels},
        saving.strip,
    )
    for page, levels in zip(picture.pages, native.pyramids, strict=True):
        source = page.pixels
        for level in levels:
            if Chunked(path / level).dtype != source.dtype:
                _retype(path, level, source.dtype)
            _fill(path / level, source, saving)
            source = Chunked(path / level)


def _write_fresh(page: Page, path: Path, saving: Saving) -> None:
    """A plain array, or OME-Zarr if there is a voxel size or a channel name to keep."""
    pixels, axes = page.pixels, page.layout.axes
    ordered = "".join(letter for letter in "TCZYX" if letter in axes)
    if len(ordered) == len(axes) > 1 and (page.layout.spacing or page.time_step or any(page.names)):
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
        attributes=zarr_attributes.marking(page.layout.nodata, pixels.dtype),
    )
    _fill(path, pixels, saving)


def _ome_attributes(page: Page, axes: str) -> dict[str, Any]:
    space = {"type": "space"} | ({"unit": "micrometer"} if page.length_unit else {})
    kinds = {
        "T": {"type": "time"} | ({"unit": "second"} if page.time_step else {}),
        "C": {"type": "channel"},
    }
    sizes = page.layout.spacing | {"T": page.time_step or 1.0}
    scale = {"type": "scale", "scale": [sizes.get(letter, 1.0) for letter in axes]}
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


def _copy_around(source: Path, target: Path, images: set[Path], strip: bool) -> None:
    """Copy a store but for the chunks of its images. Permissions are those of any new file."""
    target.mkdir()
    in_group = is_zarr(source) and not isinstance(_open(source), zarr.Array) if strip else False
    for child in source.iterdir():
        if child.name in (*METADATA, ".zgroup"):
            (target / child.name).write_bytes(
                zarr_attributes.rewritten(child, source in images, strip)
            )
        elif source in images or (
            in_group and not (child.is_dir() and _holds_nodes(child, images))
        ):
            continue
        elif child.is_dir():
            _copy_around(child, target / child.name, images, strip)
        else:
            shutil.copyfile(child, target / child.name)


def _holds_nodes(folder: Path, images: set[Path]) -> bool:
    return is_zarr(folder) or any(image.is_relative_to(folder) for image in images)


def _retype(root: Path, level: Path, dtype: np.dtype) -> None:
    """Make an array anew for another type. It gets the usual codecs, as its own may not suit."""
    old = _open(root / level)
    attributes = dict(old.attrs)
    if "_FillValue" in attributes and old.metadata.zarr_format == 3:
        attributes |= zarr_attributes.marking(
            next(iter(zarr_attributes.missing_values(old)), None), dtype
        )
    zarr.create_array(
        str(root / level),
        shape=old.shape,
        dtype=dtype,
        chunks=old.chunks,
        shards=old.shards,
        fill_value=old.fill_value,
        attributes=attributes,
        dimension_names=getattr(old.metadata, "dimension_names", None),
        chunk_key_encoding={"name": "v2", "separator": old.metadata.dimension_separator}
        if old.metadata.zarr_format == 2
        else None,
        zarr_format=old.metadata.zarr_format,
        overwrite=True,
    )
    # Version 2's summary of the whole store would still give the old type.
    (root / ".zmetadata").unlink(missing_ok=True)


def _fill(path: Path, source: Source, saving: Saving) -> None:
    """Fill an array from a source of the same size, or from the next finer level."""
    stored = zarr.open_array(str(path), mode="r+")
    metadata = stored.metadata.to_dict()
    codecs = {key: _quicker(metadata[key]) for key in ("codecs", "compressor") if key in metadata}
    target = zarr.Array.from_dict(stored.store_path, metadata | codecs)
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
