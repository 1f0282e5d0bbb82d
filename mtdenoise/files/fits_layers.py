"""Sorting the images of a FITS file into pictures and the data that describe them."""

from collections import defaultdict
from collections.abc import Iterable
from enum import IntEnum
from typing import Any

import numpy as np

from .layers import compounds, words

DATA_WORD = compounds(
    before="pix pixel group cr bit obj flat inv i bad std stdev n exp int read sky",
    stems="dq mask msk flag qual quality bpm badpix npix err error sig sigma unc uncert "
    "uncertainty snr "
    "var variance stddev stdev std noise rms stat wht wgt weight wmap cov coverage con ctx "
    "context seg segment segmentation samp area psf lsf wave wavelength disp dispersion "
    "wcsdvarr imarr expmap exptime",
    after="s map img im image",
)
"""What pipelines call flags, errors, weights and tables of coordinates."""
PICTURE_WORD = compounds(
    before="raw",
    stems="primary sci science image img im data flux signal intensity continuum compressed "
    "ccd chip amp det detector frame red green blue",
    after="s data",
)
EITHER_WORD = compounds(before="", stems="exposure exp time", after="s")
"""An exposure is a picture, or else a map of how long each pixel was exposed."""
CLASS_KEYS = ("HDUCLAS2", "EXTTYPE", "BTYPE")
POINTER_KEYS = ("ERRDATA", "QUALDATA", "ERRFILE", "MASKEXT", "ERREXT")
"""In a picture's header, these name the extensions that hold its errors and flags."""
MOST_FLAG_VALUES = 32


class Likeness(IntEnum):
    """How surely an image is a picture."""

    DATA = 0
    EITHER = 1
    UNKNOWN = 2
    PICTURE = 3


def names_of(images: dict[int, Any]) -> dict[int, str]:
    """A name for each HDU, by its number. Several SCI become SCI.1, SCI.2 and so on.

    They go by their versions, or by their order if the file gives two of them the same one.
    """
    namesakes = defaultdict(list)
    for number, hdu in images.items():
        namesakes[hdu.name or f"HDU{number}"].append(number)
    names = {}
    for name, numbers in namesakes.items():
        versions = [images[number].ver for number in numbers]
        if len(set(versions)) < len(versions):
            versions = list(range(1, len(numbers) + 1))
        for number, version in zip(numbers, versions, strict=True):
            names[number] = f"{name}.{version}" if len(numbers) > 1 else name
    return names


def pictures_among(images: dict[int, Any]) -> list[int]:
    """The numbers of the HDUs that are the likeliest to be pictures. The others are in doubt."""
    described = {str(h.header.get(key)).upper() for h in images.values() for key in POINTER_KEYS}
    likeness = {
        number: Likeness.DATA if hdu.name.upper() in described else _likeness(hdu)
        for number, hdu in images.items()
    }
    if len(images) > 1:
        likeness |= {n: Likeness.DATA for n in images if likeness[n] and _holds_flags(images[n])}
    likeness |= {n: Likeness.DATA for n in images if _is_derived(images[n], images.values())}
    best = max(likeness.values(), default=Likeness.DATA)
    return [number for number in images if likeness[number] == best != Likeness.DATA]


def _is_derived(hdu: Any, others: Iterable[Any]) -> bool:
    """HALPHA_FIT says something of HALPHA, whatever its other word means."""
    own = set(words(hdu.name.upper()))
    if all(map(PICTURE_WORD.fullmatch, own)):
        return False
    return any(set() < set(words(other.name.upper())) < own for other in others)


def _likeness(hdu: Any) -> Likeness:
    """A class keyword says more than the name does."""
    for key in CLASS_KEYS:
        stated = _of_words(words(str(hdu.header.get(key, "")).upper()))
        # Some programs give every image extension the type IMAGE.
        if stated == Likeness.DATA or (stated == Likeness.PICTURE and key == "HDUCLAS2"):
            return stated
    return _of_words(words(hdu.name.upper())) if hdu.name else Likeness.PICTURE


def _of_words(found: list[str]) -> Likeness:
    """A name means a picture only if all its words do: E_FLUX is no flux."""
    if any(map(DATA_WORD.fullmatch, found)):
        return Likeness.DATA
    if found and all(map(PICTURE_WORD.fullmatch, found)):
        return Likeness.PICTURE
    return Likeness.EITHER if any(map(EITHER_WORD.fullmatch, found)) else Likeness.UNKNOWN


def _holds_flags(hdu: Any) -> bool:
    """Flags take few values, far apart. A few photons take every value from the least up."""
    if hdu.header["BITPIX"] < 0:
        return False
    middle_plane = tuple(n // 2 for n in hdu.shape[:-2])
    values = np.unique(hdu.section[middle_plane] if middle_plane else hdu.section[:])
    span = int(values[-1]) - int(values[0]) + 1
    return len(values) <= MOST_FLAG_VALUES and span > 2 * len(values)
