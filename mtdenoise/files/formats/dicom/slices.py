"""The slices in a series' files: where each lies, and the volumes that they make."""

import math
import struct
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mtdenoise.core.arrays import Array, Region
from mtdenoise.files.picture import Placement
from .files import frame_count, is_colour, stored_type

COMPONENTS = {"M", "P", "R", "I", "MAGNITUDE", "PHASE", "REAL", "IMAGINARY"}
"""The words in an image's type that say which part of an MR signal it shows."""
SAME_PLACE = 0.01
"""In millimetres."""
EVEN_STEPS = 0.02
"""Slices are evenly spaced if none is further from its place than this share of a step."""
DIRECTION_DIGITS = 3
TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
"""DICOM's axes point to the patient's left and back, and NIfTI's to the right and front."""
TILE_COUNT, SIEMENS_HEADER = (0x0019, 0x100A), (0x0029, 0x1010)
NAME_AND_COUNTS_BYTES, ITEM_HEAD_BYTES = 84, 16
"""Of a field in Siemens' own header, and of each of its values."""


@dataclass(frozen=True, eq=False)
class Slice:
    """One plane of a file.

    Attributes:
        file, frame, tile: The number of its file, of its frame in that, and where it lies in that.
        kind: What slices must have in common to be joined.
        order: Among slices at one position, the earlier comes first.
        position: Of its first pixel in the patient, in millimetres, if that is stated.
        directions: Along its rows and then down its columns, as (2, 3).
        spacing: Between its rows and between its columns, in millimetres.
        scale: The slope and the intercept that give its values their meaning.
    """

    file: int
    frame: int
    tile: Region
    kind: tuple[object, ...]
    order: tuple[float, ...]
    position: Array | None
    directions: Array | None
    spacing: tuple[float, ...]
    scale: tuple[float, float]

    @property
    def depth(self) -> float:
        assert self.position is not None and self.directions is not None
        return float(np.cross(*self.directions) @ self.position)


def _stated(dataset: Any, frame: int, keyword: str) -> Any:
    """An enhanced file states it for the frame or for all frames, and any other at the top."""
    own = dataset.get("PerFrameFunctionalGroupsSequence", [])[frame : frame + 1]
    for groups in (*own, *dataset.get("SharedFunctionalGroupsSequence", [])):
        for group in groups:
            if (
                group.VR == "SQ"
                and not group.is_private
                and group.value
                and keyword in group.value[0]
            ):
                return group.value[0].get(keyword)
    return dataset.get(keyword)


def _numbers(value: Any, count: int) -> Array | None:
    numbers = np.array([] if value is None or value == "" else value, float).ravel()
    return numbers if len(numbers) == count and np.isfinite(numbers).all() else None


def slices_of(number: int, dataset: Any) -> Iterator[Slice]:
    """Those of the file with this number."""
    is_placed = frame_count(dataset) == 1 or "PerFrameFunctionalGroupsSequence" in dataset
    for frame in range(frame_count(dataset)):

        def stated(keyword: str, frame: int = frame) -> Any:
            return _stated(dataset, frame, keyword)

        position = _numbers(stated("ImagePositionPatient"), 3) if is_placed else None
        directions = _numbers(stated("ImageOrientationPatient"), 6)
        spacing = _numbers(stated("PixelSpacing") or stated("ImagerPixelSpacing"), 2)
        spacing = spacing if spacing is not None and spacing.min() > 0 else None
        if position is None or directions is None or spacing is None:
            position = directions = None
        words = list(np.atleast_1d(stated("FrameType") or dataset.get("ImageType") or []))
        whole = Slice(
            file=number,
            frame=frame,
            tile=(slice(0, dataset.Rows), slice(0, dataset.Columns)),
            kind=(
                *(dataset.Rows, dataset.Columns, stored_type(dataset), is_colour(dataset)),
                *(dataset.PhotometricInterpretation, dataset.get("PixelPaddingValue")),
                *(*words[:3], *sorted(COMPONENTS.intersection(words))),
                stated("ComplexImageComponent"),
                # Slices that lie nowhere are joined only with the other frames of their file.
                number if directions is None else tuple(directions.round(DIRECTION_DIGITS) + 0),
                None if spacing is None else tuple(spacing.round(DIRECTION_DIGITS)),
            ),
            order=(float(dataset.get("InstanceNumber") or 0), number, frame),
            position=position,
            directions=None if directions is None else directions.reshape(2, 3),
            spacing=() if spacing is None else tuple(spacing.tolist()),
            scale=(float(stated("RescaleSlope") or 1), float(stated("RescaleIntercept") or 0)),
        )
        yield from _tiles(whole, dataset) if "MOSAIC" in words else [whole]


def _siemens_numbers(dataset: Any, name: str, count: int) -> list[float]:
    header = dataset[SIEMENS_HEADER].value if SIEMENS_HEADER in dataset else b""
    if (at := header.find(name.encode() + b"\0")) < 0:
        return []
    at, numbers = at + NAME_AND_COUNTS_BYTES, []
    for _ in range(count):
        (length,) = struct.unpack_from("<i", header, at + 4)
        at += ITEM_HEAD_BYTES
        numbers.append(float(header[at : at + length].strip(b"\0")))
        at += length + -length % 4
    return numbers


def _tiles(whole: Slice, dataset: Any) -> Iterator[Slice]:
    """A Siemens mosaic is a volume in a square of tiles, of which the last may be blank."""
    stated = dataset[TILE_COUNT].value if TILE_COUNT in dataset else None
    stated = int.from_bytes(stated, "little") if isinstance(stated, bytes) else stated
    count = int(stated or sum(_siemens_numbers(dataset, "NumberOfImagesInMosaic", 1)))
    if not count or whole.position is None or whole.directions is None:
        yield whole
        return
    across = math.ceil(math.sqrt(count))
    height, width = dataset.Rows // across, dataset.Columns // across
    normal = np.array(
        _siemens_numbers(dataset, "SliceNormalVector", 3) or np.cross(*whole.directions)
    )
    step = normal * float(dataset.get("SpacingBetweenSlices") or dataset.SliceThickness)
    # The stated position is the corner of the whole mosaic, were that centred on the first slice.
    margins = np.multiply((dataset.Columns - width, dataset.Rows - height), whole.spacing[::-1]) / 2
    first = whole.position + margins @ whole.directions
    for number in range(count):
        top, left = height * (number // across), width * (number % across)
        tile = slice(top, top + height), slice(left, left + width)
        yield replace(whole, tile=tile, position=first + number * step)


Stack = list[list[Slice]]
"""Slices by time, or whatever else repeats their positions, and then by depth."""


def stacks_of(slices: list[Slice]) -> Iterator[Stack]:
    """Each has one geometry and one kind, and all of its positions at each time."""
    by_kind = defaultdict(list)
    for each in sorted(slices, key=lambda each: each.order):
        by_kind[each.kind].append(each)
    for alike in by_kind.values():
        if alike[0].position is None:
            yield [[each] for each in alike]
            continue
        places = _by_place(alike)
        by_extent = defaultdict(list)
        for repeat in range(max(map(len, places))):
            present = tuple(at for at, place in enumerate(places) if len(place) > repeat)
            by_extent[present].append([places[at][repeat] for at in present])
        yield from by_extent.values()


def _by_place(slices: list[Slice]) -> list[list[Slice]]:
    places: list[list[Slice]] = []
    for each in sorted(slices, key=lambda each: each.depth):
        if not places or each.depth - places[-1][0].depth > SAME_PLACE:
            places.append([])
        places[-1].append(each)
    return [sorted(place, key=lambda each: each.order) for place in places]


def usual_step(volume: list[Slice]) -> float:
    """Between its slices, at right angles to them."""
    return float(np.median(np.diff([each.depth for each in volume])))


def placement(volume: list[Slice], thickness: float) -> Placement:
    """A tilted gantry shears the volume, which an affine can say."""
    first = volume[0]
    if first.position is None or first.directions is None:
        return Placement(problem="does not say where its slices lie")
    positions = np.array([each.position for each in volume])
    step = thickness * np.cross(*first.directions)
    if len(volume) > 1:
        step = (positions[-1] - positions[0]) / (len(volume) - 1)
    strays = positions - first.position - np.arange(len(volume))[:, None] * step
    if np.linalg.norm(strays, axis=1).max() > EVEN_STEPS * np.linalg.norm(step):
        steps = np.linalg.norm(np.diff(positions, axis=0), axis=1)
        sizes = f"{steps.min():.2g} to {steps.max():.2g} mm"
        return Placement(problem=f"has uneven steps of {sizes} between its slices")
    affine = np.eye(4)
    along_row, down_column = first.directions * np.array(first.spacing[::-1])[:, None]
    affine[:3] = np.column_stack([along_row, down_column, step, first.position])
    return Placement(TO_RAS @ affine)
