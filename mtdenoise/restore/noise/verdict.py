"""The verdict: one network that weighs all the judge's readings of a picture together.

Within a hundred pixels, gravel and coarse noise can be the same thing. The rest of the picture
tells them apart. Nothing that it is shown depends on how the samples are stored.
`xp` is NumPy, or JAX's NumPy in training.
"""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.dct import FREQUENCY, SIDE
from mtdenoise.core.arrays.networks import load_weights
from .curve import in_bands
from .flat import cell_power, flat_spectrum
from .judge import convolve
from .network import COLOURS, LEAST_DOUBT, SHAPE_KNOTS, Convolve, between_knots
from .readings import WHITE_TILT, Readings, filled, tilt, whitened
from .survey import Mapper
from .view import View

WEIGHTS = Path(__file__).with_suffix(".npy")
RING = np.digitize(FREQUENCY, [2, 4, 7, 10])
"""Which of five rings of frequency each wave of a patch is in, from the coarsest."""
RING_COLUMNS = slice(6, 16)
"""Which of a cell's figures are its amplitudes in those rings, in luma and then in chroma."""
FLOOR = 0.06
"""What the verdict answers where there is no noise, as a share of what the judge read."""
LEEWAY = 0.1
"""In the logarithm."""
DIMMEST = 3.0
"""A picture that uses less than one part in so many of its range is looked at brightened."""
SURE_DOUBT = 0.15
"""With less doubt, or in white noise, the judge knows best how the level changes between cells."""
IN_DOUBT = 1.33
"""The verdict is in doubt if the noise may be so many times as strong as it says."""
USUAL_RANGE, WARINESS = 1.2, {1: 0.4, 3: 1.3}
"""If the most is over so many times the level, coarse grain in grey or colour counts less."""
NEARLY_WHITE = 0.65
"""Grey whose finest waves have this share of its level is more likely white noise over texture."""
FINEST = FREQUENCY >= 12
HARMLESS, BOLDEST = 3.1 / 255, 1.5
"""If the most is near or under this share of the range, up to so many times the level is taken."""
NOISIEST_CAMERA = 0.25 / 255
"""Even a small sensor's noise is under this share of the range, times the root of the ISO."""


class Origin(NamedTuple):
    """What a file says of where its picture came from. It may be false."""

    is_scan: bool = False
    iso: float | None = None


UNKNOWN = Origin()


class Evidence(NamedTuple):
    """Levels and amplitudes are logarithms, against the judge's typical level.

    Attributes:
        cells: (cell, figure).
        picture: Figures for the whole of it.
        judged, measured: The judge's spectrum and that of the flat cells, as (3, 64).
    """

    cells: Any
    picture: Any
    judged: Any
    measured: Any


class Verdict(NamedTuple):
    """Logarithms, against the judge's typical level.

    Attributes:
        departure: Of each cell's noise from the picture's.
        doubt: The expected size of the error in that.
        spectrum: (3, 64). It is more often too low than too high.
        most: A standard deviation that is seldom too low.
        white: The odds that the noise is.
    """

    departure: Any
    doubt: Any
    spectrum: Any
    most: Any
    white: Any


def _logarithm(power: Array) -> Array:
    """Of the amplitude, held to where it matters. What is missing counts as nothing."""
    return np.asarray(np.log(np.nan_to_num(power) + FLOOR**2).clip(None, 10) / 2)


def in_rings(power: Array) -> Array:
    """The means of (colour, 8, 8, ...), as (colour, ring, ...)."""
    return np.stack([power[:, ring == RING].mean(axis=1) for ring in np.unique(RING)], axis=1)


def _in_colour(values: Array) -> Array:
    """Grey has zeros for its chroma."""
    return np.pad(values, [(0, COLOURS - len(values))] + [(0, 0)] * (values.ndim - 1))


def evidence(readings: Readings, view: View, is_scan: bool) -> Evidence:
    unit, windows = np.exp(readings.typical), view.stabilised
    power = cell_power(filled(windows) / np.float32(unit), np.flatnonzero(view.live))
    departure = (readings.level - readings.typical).clip(-5, 5)
    judged = np.square(readings.amplitudes)
    flat = flat_spectrum(
        power[..., ~readings.clean] / np.exp(2 * departure[~readings.clean].clip(-1, 1))
    )
    measured = judged if flat is None else np.square(flat)

    brightness = view.means(windows).mean(axis=0)
    darkest, brightest = np.percentile(brightness, [0.5, 99.5])
    contrast = brightest - darkest + unit / SIDE
    bands = in_bands(readings, brightness)
    by_brightness = np.interp(brightness, bands.brightness, bands.level) - readings.typical
    rings = _in_colour(_logarithm(in_rings(power)))
    cells = [
        departure,
        by_brightness.clip(-5, 5),
        np.log(readings.doubt) + 1,
        readings.clean,
        ((brightness - darkest) / contrast).clip(0, 1),
        view.clipped_shares,
        *rings[0],
        *rings[1:].mean(axis=0),
    ]
    picture: list[Any] = [
        [view.colours == 1, is_scan, readings.are_white, np.log(readings.usual_doubt) + 1],
        [np.log(contrast / unit).clip(None, 8) / 2 - 1],
        np.percentile(departure, [2, 10, 30, 70, 90]),
        np.percentile(rings[0], [2, 15, 50], axis=1).ravel() / 2,
        *(_in_colour(_logarithm(in_rings(each))).ravel() for each in (judged, measured)),
    ]
    return Evidence(
        np.column_stack([*cells, np.log1p(readings.traits)]).astype(np.float32),
        np.concatenate(picture).astype(np.float32),
        *(_in_colour(_logarithm(each)).reshape(COLOURS, -1) for each in (judged, measured)),
    )


def decided(xp: Any, convolve: Convolve, weights: dict[str, Any], shown: Evidence) -> Verdict:
    """Twice over, the cells are summed up for the picture, and then read again in its light."""

    def layer(name: str, rows: Any) -> Any:
        matrix = weights[name]
        return convolve(rows[None, None], matrix[None, None, :-1], 1)[0, 0] + matrix[-1]

    def sigmoid(values: Any) -> Any:
        return (1 + xp.tanh(values / 2)) / 2

    whole = xp.maximum(layer("picture", shown.picture[None]), 0)
    cells = xp.maximum(layer("cells", shown.cells) + layer("for cells", whole), 0)
    for turn in "12":
        belief, said = xp.split(layer(f"said {turn}", cells), 2, axis=1)
        belief = sigmoid(belief) + 1e-4
        shares = belief.mean(axis=0)
        summary = [(belief * said).mean(axis=0) / shares, xp.log(shares) / 2, whole[0]]
        whole = whole + xp.maximum(layer(f"summary {turn}", xp.concatenate(summary)[None]), 0)
        cells = cells + xp.maximum(
            layer(f"cells {turn}", cells) + layer(f"for cells {turn}", whole), 0
        )

    own, by_brightness, offset, doubt = layer("of cells", cells).T[:4]
    (answers,) = layer("of picture", whole + xp.maximum(layer("last", whole), 0))
    knots = answers[: COLOURS * len(SHAPE_KNOTS) ** 2].reshape(COLOURS, -1)
    by_colour, belief = answers[-2 - 2 * COLOURS : -2].reshape(2, COLOURS, 1)
    blend = shown.judged + sigmoid(belief) * (shown.measured - shown.judged)
    return Verdict(
        departure=own * shown.cells[:, 0] + by_brightness * shown.cells[:, 1] + offset,
        doubt=LEAST_DOUBT + xp.exp(xp.minimum(doubt - 2, 1)),
        spectrum=blend + by_colour + xp.einsum("ck,kf->cf", knots, between_knots()) / 2,
        most=answers[-2],
        white=answers[-1],
    )


def _agreed(shown: Evidence, mapper: Mapper) -> Verdict:
    """The mean of a few networks that were trained apart. Each alone has its own blind spots."""
    weights = load_weights(WEIGHTS)
    members = [dict(zip(weights, own, strict=True)) for own in zip(*weights.values(), strict=True)]
    verdicts = mapper(partial(decided, np, convolve, shown=shown), members)
    return Verdict(*(np.mean(answers, axis=0) for answers in zip(*verdicts, strict=True)))


def with_verdict(readings: Readings, view: View, origin: Origin, mapper: Mapper) -> Readings:
    """The readings as the whole picture bears them out."""
    shown = evidence(readings, view, origin.is_scan)
    verdict = _agreed(shown, mapper)
    # No noise is much stronger than all that the flat cells hold.
    spectrum = np.minimum(verdict.spectrum, np.maximum(shown.judged, shown.measured) + LEEWAY)
    power = np.exp(2 * spectrum[: view.colours].reshape(-1, SIDE, SIDE))
    found = np.sqrt(np.maximum(power - FLOOR**2, (FLOOR / 2) ** 2))
    found = whitened(found) if verdict.white > 0 else found
    full_range = min(view.span.usual / view.span.bulk, DIMMEST) / math.exp(readings.typical)
    most = max(math.exp(verdict.most), _level(found))
    if origin.iso and most > IN_DOUBT * _level(found):
        most = min(most, NOISIEST_CAMERA * math.sqrt(origin.iso) * full_range)
        found *= min(most / _level(found), 1)
    amplitudes = _to_remove(found, most, HARMLESS * full_range)
    if readings.usual_doubt > SURE_DOUBT and not (readings.are_white and verdict.white > 0):
        level = readings.typical + verdict.departure
        readings = replace(readings, level=level, doubt=verdict.doubt)
    most, is_white = max(most / _level(amplitudes), 1), tilt(amplitudes) < WHITE_TILT
    return replace(readings, amplitudes=amplitudes, are_white=is_white, most=most)


def _to_remove(found: Array, most: float, harmless: float) -> Array:
    """Bolder where a mistake would not show. In doubt, less of what is coarser than white."""
    level = _level(found)
    white = np.minimum(found, found[:, FINEST].mean(axis=1)[:, None, None])
    believed = min(USUAL_RANGE * level / most, 1) ** WARINESS[len(found)]
    if most > USUAL_RANGE * level and len(found) == 1 and _level(white) > NEARLY_WHITE * level:
        believed, white = 0, whitened(white)
    least = found * min(min(most, harmless**2 / most) / level, BOLDEST)
    return np.maximum(white + believed * (found - white), least)


def _level(amplitudes: Array) -> float:
    return float(np.sqrt(np.mean(np.square(amplitudes))))


def finds_none(readings: Readings) -> bool:
    return _level(readings.amplitudes) < 2 * FLOOR
