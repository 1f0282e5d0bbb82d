"""A series as a picture, with a page for each stack of slices that belong together."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.layout import Layout
from mtdenoise.files.formats.scenes import Frames
from mtdenoise.files.metadata import losses
from mtdenoise.files.metadata.records import records_in
from mtdenoise.files.metadata.units import MICRONS, SECONDS
from mtdenoise.files.picture import FileError, Page, Picture, check_size
from mtdenoise.files.registry import check_size_in_memory
from .files import (
    blaming,
    decoded,
    frame_count,
    is_colour,
    is_picture,
    opened,
    pixel_keyword,
    stored_type,
)
from .slices import Slice, Stack, placement, slices_of, stacks_of, usual_step

PHOTOGRAPHS = {"XC", "ES", "GM", "SM", "OP", "DOC", "OT", None}
"""The modalities that are, or may be, a camera's picture rather than a scan."""
DENSEST = 10_000
"""No coding packs more bytes of pixels than this into one."""


class Summary(NamedTuple):
    """What a page needs to know of its first file."""

    dtype: np.dtype
    mode: str
    is_scan: bool
    padding: tuple[float, float] | None
    thickness: float
    seconds_per_frame: float | None

    @classmethod
    def of(cls, dataset: Any) -> "Summary":
        inverse = dataset.PhotometricInterpretation == "MONOCHROME1"
        milliseconds = dataset.get("FrameTime") or dataset.get("RepetitionTime")
        return cls(
            stored_type(dataset),
            "rgb" if is_colour(dataset) else "inverse" if inverse else "grey",
            dataset.get("Modality") not in PHOTOGRAPHS,
            _padding(dataset),
            abs(float(dataset.get("SpacingBetweenSlices") or dataset.get("SliceThickness") or 1)),
            float(milliseconds) * SECONDS["ms"] if milliseconds else None,
        )


def _padding(dataset: Any) -> tuple[float, float] | None:
    """The least and the greatest stored value that pads."""
    prefix = str(pixel_keyword(dataset)).removesuffix("Data")
    ends = [dataset.get(f"{prefix}Padding{end}") for end in ("Value", "RangeLimit")]
    if ends[0] is None or is_colour(dataset):
        return None
    # Makers often write it with the wrong sign or type, but with the right bits.
    known = [
        int.from_bytes(e, "little") if isinstance(e, bytes) else e for e in ends if e is not None
    ]
    values = np.array(known).astype(stored_type(dataset)).tolist()
    return min(values), max(values)


@dataclass(frozen=True)
class Native:
    """The files with their UIDs, and the slices of each page.

    A page that `is_rescaled` holds what values mean.
    """

    paths: list[Path]
    instances: list[str]
    stacks: list[Stack]
    is_rescaled: list[bool]


class _Decoder:
    """Keeps the last file's pixels, since its frames or tiles are asked for one after another."""

    def __init__(self, paths: list[Path]) -> None:
        self.paths, self.lock = paths, threading.Lock()
        self.last: tuple[int, Array] | None = None

    def stored(self, wanted: Slice) -> Array:
        path = self.paths[wanted.file]
        with self.lock, blaming(path):
            if self.last is None or self.last[0] != wanted.file:
                self.last = wanted.file, decoded(opened(path, whole=True))
            return self.last[1][wanted.frame][wanted.tile]


def read(path: Path, name: str, max_pixels: int, others: Sequence[Path] = ()) -> Picture:
    paths, instances, summaries = [path, *others], [], []
    slices: list[Slice] = []
    for number, each in enumerate(paths):
        with blaming(each):
            dataset = opened(each)
            _check(dataset, each, max_pixels)
            slices += slices_of(number, dataset)
            instances.append(str(dataset.get("SOPInstanceUID")))
            summaries.append(Summary.of(dataset))
    stacks, decoder = list(stacks_of(slices)), _Decoder(paths)
    firsts = [summaries[stack[0][0].file] for stack in stacks]
    pages = tuple(_page(*pair, decoder) for pair in zip(stacks, firsts, strict=True))
    is_rescaled = [_needs_rescaling(*pair) for pair in zip(stacks, firsts, strict=True)]
    extras = {"DICOM attributes"} | ({losses.SCALE} if any(p.calibrated for p in pages) else set())
    native = Native(paths, instances, stacks, is_rescaled)
    groups = dataset.get("SharedFunctionalGroupsSequence") or ()
    derived = [dataset, *(each for g in groups for each in g.get("DerivationImageSequence") or ())]
    records = records_in(each.get("DerivationDescription") for each in derived)
    picture = Picture(name, pages, native=native, extras=extras, records=records)
    check_size_in_memory(picture, max_pixels)
    return picture


def _check(dataset: Any, path: Path, max_pixels: int) -> None:
    if not is_picture(dataset):
        raise FileError(
            "is a DICOM file with no picture, such as a report, an index or a segmentation"
        )
    if pixel_keyword(dataset) is None:
        raise FileError(f"is a truncated DICOM: {path.name} ends before its pixels")
    pixels = frame_count(dataset) * dataset.Rows * dataset.Columns
    check_size(pixels, max_pixels)
    syntax = dataset.file_meta.TransferSyntaxUID
    is_packed = syntax.is_encapsulated or syntax.is_deflated
    if pixels * stored_type(dataset).itemsize > path.stat().st_size * (DENSEST if is_packed else 1):
        raise FileError(f"is a truncated DICOM: {path.name} is too short for its pixels")


def _needs_rescaling(stack: Stack, first: Summary) -> bool:
    """Whether the stored values of its slices cannot be compared, or no one value marks padding."""
    scales = {each.scale for volume in stack for each in volume}
    return len(scales) > 1 or (first.padding is not None and first.padding[0] < first.padding[1])


def _page(stack: Stack, first: Summary, decoder: _Decoder) -> Page:
    corner, is_rescaled = stack[0][0], _needs_rescaling(stack, first)
    counts = {"T": len(stack), "Z": len(stack[0])}
    outer = {axis: count for axis, count in counts.items() if count > 1}

    def plane(*index: int) -> Array:
        at = dict(zip(outer, index, strict=True))
        wanted = stack[at.get("T", 0)][at.get("Z", 0)]
        stored = decoder.stored(wanted)
        return _rescaled(stored, wanted, first.padding) if is_rescaled else stored

    samples = (3,) if first.mode == "rgb" else ()
    shape = (*outer.values(), *(part.stop - part.start for part in corner.tile), *samples)
    dtype = np.result_type(first.dtype, np.float32) if is_rescaled else first.dtype
    millimetres = dict(zip("YX", corner.spacing, strict=False))
    if "Z" in outer:
        millimetres["Z"] = usual_step(stack[0])
    layout = Layout(
        "".join(outer) + "YX" + "S" * len(samples),
        colour=bool(samples),
        nodata=first.padding[0] if first.padding and not is_rescaled else None,
        spacing={axis: size * MICRONS["mm"] for axis, size in millimetres.items()},
        time_in_doubt="Z" in outer,
        is_scan=first.is_scan,
    )
    page = Page(
        Frames(shape, dtype, len(shape) - len(outer), plane),
        layout,
        first.mode,
        length_unit="µm" if millimetres else None,
        time_step=first.seconds_per_frame if "T" in outer else None,
        placement=placement(stack[0], first.thickness),
    )
    if is_rescaled or corner.scale == (1, 0):
        return page
    return replace(page, calibrated=True, scale=corner.scale)


def _rescaled(stored: Array, of: Slice, padding: tuple[float, float] | None) -> Array:
    """With NaN for the padding."""
    slope, intercept = of.scale
    values = stored * np.float64(slope) + intercept
    if padding:
        values[(padding[0] <= stored) & (stored <= padding[1])] = np.nan
    return values
