"""Single files: opening them, decoding their pixels, and finding the series that they make."""

import logging
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import pydicom
from pydicom import uid
from pydicom.encaps import generate_frames
from pydicom.pixels import apply_color_lut, convert_color_space

from mtdenoise.core.arrays import Array
from mtdenoise.files.picture import FileError, unsupported

PIXEL_KEYWORDS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
NO_PICTURES = {"SEG", "RTDOSE"}
"""These modalities have pixels, which are labels or doses."""
DEFERRED_BYTES = 4096
"""A larger value is read only when it is asked for."""
JPEG_XL = {f"1.2.840.10008.1.2.4.{number}" for number in (110, 111, 112)}

logging.getLogger("pydicom").setLevel(logging.CRITICAL)
warnings.filterwarnings("ignore", module="pydicom")


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Whatever goes wrong in this block is that file's fault."""
    try:
        yield
    except (FileError, MemoryError, PermissionError, FileNotFoundError):
        raise
    except Exception:  # pydicom and the codecs raise all kinds for a damaged file
        raise FileError(f"is a truncated or corrupt DICOM: {path.name} makes no sense") from None


def opened(path: Path, *, whole: bool = False) -> Any:
    dataset = pydicom.dcmread(path, defer_size=None if whole else DEFERRED_BYTES, force=True)
    if "TransferSyntaxUID" not in dataset.file_meta:
        # An old file, without the part that says how it is coded.
        is_implicit, _ = dataset.original_encoding
        syntax = uid.ImplicitVRLittleEndian if is_implicit else uid.ExplicitVRLittleEndian
        dataset.file_meta.TransferSyntaxUID = syntax
    return dataset


def pixel_keyword(dataset: Any) -> str | None:
    return next((keyword for keyword in PIXEL_KEYWORDS if keyword in dataset), None)


def is_picture(dataset: Any) -> bool:
    """Whether it is one, or is meant to be. A file that was cut short may have lost its pixels."""
    kind = dataset.get("SOPClassUID") or dataset.file_meta.get("MediaStorageSOPClassUID")
    is_meant = not kind or "Image Storage" in kind.name or pixel_keyword(dataset)
    return bool(is_meant) and dataset.get("Modality") not in NO_PICTURES


def gather(paths: Sequence[Path]) -> tuple[list[list[Path]], list[Path]]:
    """The files of each series in each folder; and those that hold no picture."""
    series: dict[tuple[Path, object], list[Path]] = defaultdict(list)
    nameless, others = [], []
    for path in paths:
        name = None
        with suppress(Exception):
            dataset = opened(path)
            if not is_picture(dataset):
                others.append(path)
                continue
            name = dataset.get("SeriesInstanceUID") if "Rows" in dataset else None
            name = name or (path if pixel_keyword(dataset) else None)
        if name:
            series[path.parent, name].append(path)
        else:
            nameless.append(path)
    for path in nameless:
        series[_likely_series(path, series)].append(path)
    return list(series.values()), others


def _likely_series(
    path: Path, series: dict[tuple[Path, object], list[Path]]
) -> tuple[Path, object]:
    """For a file too damaged to say. Its series would otherwise be written with a gap."""
    beside = [key for key in series if key[0] == path.parent and not isinstance(key[1], Path)]
    with suppress(Exception):
        if (stated := (path.parent, opened(path).SeriesInstanceUID)) in beside:
            return stated
    return beside[0] if len(beside) == 1 else (path.parent, path)


def frame_count(dataset: Any) -> int:
    return int(dataset.get("NumberOfFrames") or 1)


def is_colour(dataset: Any) -> bool:
    return bool(
        dataset.SamplesPerPixel == 3 or dataset.PhotometricInterpretation == "PALETTE COLOR"
    )


def stored_type(dataset: Any) -> np.dtype:
    """That of `decoded`."""
    if dataset.PhotometricInterpretation == "PALETTE COLOR":
        return np.dtype(np.uint8)
    if dataset.BitsAllocated == 1 or dataset.SamplesPerPixel not in (1, 3):
        raise unsupported("dicom", "samples of one bit, or neither grey nor RGB")
    is_float = pixel_keyword(dataset) != "PixelData"
    kind = "f" if is_float else "i" if dataset.PixelRepresentation else "u"
    return np.dtype(f"{kind}{dataset.BitsAllocated // 8}")


def decoded(dataset: Any) -> Array:
    """The stored values as (frame, row, column[, sample]). Any colour becomes RGB."""
    syntax, count = dataset.file_meta.TransferSyntaxUID, frame_count(dataset)
    if syntax.is_encapsulated and syntax != uid.RLELossless:
        coded = generate_frames(dataset.PixelData, number_of_frames=count)
        values = np.stack([_decoded_frame(dataset, data) for data in coded])
    else:
        values = dataset.pixel_array
    if dataset.PhotometricInterpretation == "PALETTE COLOR":
        values = apply_color_lut(values, dataset)
        values = values >> 8 * (values.itemsize - 1)
    shape = (count, dataset.Rows, dataset.Columns, *[3] * is_colour(dataset))
    return np.asarray(values, stored_type(dataset)).reshape(shape)


def _decoded_frame(dataset: Any, data: bytes) -> Array:
    syntax = dataset.file_meta.TransferSyntaxUID
    if syntax in uid.JPEGTransferSyntaxes:
        if not data.rstrip(b"\0\xff").endswith(b"\xff\xd9"):
            raise ValueError("libjpeg would make up the rest")
        # The header says which colours are coded, and the stream often does not.
        coded_as = "RGB" if dataset.PhotometricInterpretation == "RGB" else "YCbCr"
        colours = (
            {"colorspace": coded_as, "outcolorspace": "RGB"} if dataset.SamplesPerPixel > 1 else {}
        )
        values = imagecodecs.jpeg8_decode(data, **colours)
    elif syntax in uid.JPEGLSTransferSyntaxes:
        values = _as_rgb(imagecodecs.jpegls_decode(data), dataset)
    elif syntax in uid.JPEG2000TransferSyntaxes:
        values = _as_rgb(imagecodecs.jpeg2k_decode(data), dataset)
    elif syntax in JPEG_XL:
        values = imagecodecs.jpegxl_decode(data)
    else:
        raise unsupported("dicom", "video, or another coding that is not read")
    if values.shape[:2] != (dataset.Rows, dataset.Columns):
        raise ValueError("its size is not the header's")
    # The codecs know nothing of a sign, which is the highest of the bits that are stored.
    unused = dataset.BitsAllocated - dataset.BitsStored
    kind = "i" if dataset.PixelRepresentation else "u"
    return np.asarray(values.astype(f"{kind}{dataset.BitsAllocated // 8}") << unused >> unused)


def _as_rgb(values: Array, dataset: Any) -> Array:
    """JPEG-LS may hold its colours as planes. Only JPEG 2000's own transforms are undone by it."""
    if values.shape == (3, dataset.Rows, dataset.Columns):
        values = np.moveaxis(values, 0, -1)
    if dataset.PhotometricInterpretation.startswith("YBR_FULL"):
        values = convert_color_space(values, "YBR_FULL", "RGB")
    return values
