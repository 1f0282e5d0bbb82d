"""What tells texture from coarse noise, where the judge cannot.

Within a hundred pixels, grey gravel and coarse noise can be the same thing. What tells them apart
is the rest of the picture, and whether it is a photograph or a scan.
"""

import math
from dataclasses import replace

import numpy as np

from mtdenoise.core.arrays.dct import FREQUENCY
from mtdenoise.core.arrays.scales import box_mean
from .network import between_knots
from .readings import Readings, is_thin, weighted_median
from .speckle import roughness
from .view import View

FINEST, COARSEST = FREQUENCY >= 10, FREQUENCY <= 2
WHITE_BENEATH = 0.25
"""A camera's grain has far less than this share of its coarsest amplitude at the finest."""
QUIETEST = 5
"""This percentile of the readings is the floor."""
ABOVE_FLOOR = {1: 1.25, 3: 1.6}
"""A photograph's noise is taken to be at most this many times its floor. With three colours, the
judge mistakes less texture for noise."""
SURE_DOUBT = 0.3
"""Strong grain is doubted by less than this. Only a faint one is hard to read."""
WARINESS = 8.0
"""The level falls by e to this power for each unit of further doubt: by half, at 0.4."""
FAINT = 2 / 255
"""But not below this share of the range in use, where a mistake would hardly show."""
LINES = 0.002
"""A regular pattern lies in this share of a window's frequencies."""
IN_LINES = 0.2
"""Coarse noise has less than this share of its power in the strongest of them."""
SMALLEST_WEAVE = 64
"""A narrower window has too few frequencies to tell."""


def is_woven(view: View) -> bool:
    """Whether the typical window's grain is a regular pattern, like cloth or a printer's screen."""
    luma = np.nan_to_num(view.sampled().windows.mean(axis=0))
    if min(luma.shape[1:]) < SMALLEST_WEAVE:
        return False
    # Only the sign of the detail counts, so that edges weigh no more than the grain between them.
    waves = np.fft.rfft2(np.sign(luma - box_mean(luma, 5)))
    # Streaks along the rows or the columns are noise.
    power = np.sort(np.square(np.abs(waves[:, 2:-1, 2:])).reshape(len(luma), -1))
    in_lines = power[:, -math.ceil(LINES * power.shape[1]) :].sum(axis=1)
    return bool(np.mean(in_lines > IN_LINES * power.sum(axis=1)) > 1 / 2)


def without_texture(readings: Readings, view: View) -> Readings:
    """For a photograph whose readings are not white."""
    if _has_white_beneath(readings):
        return _near_the_floor(as_white(readings), view)
    return _unless_doubted(_near_the_floor(readings, view), view)


def _has_white_beneath(readings: Readings) -> bool:
    """Colour needs no such rule, since the judge sees the noise in its differences."""
    if len(readings.shares) > 1:
        return False
    (spectrum,) = readings.spectrum
    return bool(spectrum[FINEST].mean() > WHITE_BENEATH * spectrum[COARSEST].mean())


def as_white(readings: Readings) -> Readings:
    """At the level of each cell's finest frequencies."""
    finest = between_knots()[:, FINEST.ravel()].mean(axis=1)
    level = readings.level + np.einsum("nk,k->n", readings.shape[:, 0], finest)
    return replace(readings.at_most(level), shape=0 * readings.shape)


def _near_the_floor(readings: Readings, view: View) -> Readings:
    """Noise lies under the sky as well as the ground. Clipped cells have lost theirs."""
    if not view.unclipped.any():
        return readings
    floor = np.percentile(readings.level[view.unclipped], QUIETEST)
    return readings.at_most(floor + math.log(ABOVE_FLOOR[view.colours]))


def _unless_doubted(readings: Readings, view: View) -> Readings:
    """Texture that fills the picture leaves no floor to see, but the judge is less sure of it."""
    above_faint = readings.typical - math.log(FAINT * view.span.usual / view.span.bulk)
    fall = min(WARINESS * (readings.usual_doubt - SURE_DOUBT), above_faint)
    return readings.at_most(readings.level - fall)


def without_holes(readings: Readings, view: View) -> Readings:
    """For a scan: a cell falls below the typical level only as far as its samples are smoother."""
    if view.colours > 1 or is_thin(view.windows):
        return readings
    rough = roughness(view.stabilised, view.live)
    usual_excess = weighted_median(rough - readings.level, readings.weight)
    least = np.minimum(rough - usual_excess, readings.typical)
    return replace(readings, level=np.maximum(readings.level, least))
