"""A trial before committing: does what would be removed look like noise?

Stars and glints are bumps that all point one way, and cover neighbouring samples. Noise is either
symmetric or, like a few photons, independent from sample to sample. So the test is the skewness
that neighbours share. Cloth and screens repeat themselves, as noise does not, so a second test is
the likeness of places that lie well apart.
"""

import itertools

import numpy as np

from ..arrays.scales import box_mean
from ..arrays.types import Array, Region, everywhere
from ..detail import weights as trained
from ..detail.filter import DetailFilter
from ..noise.description import Noise
from ..noise.judge import THINNEST
from ..noise.patterns import LONGEST_PERIOD
from ..noise.survey import Survey
from ..tv.solver import solve_block
from .recipe import Encoding
from .scales import pilot_model

WINDOWS = 4
"""More cost time, and change the verdict only near its limits."""
WIDEST = 60
"""The trial takes a corner of this side from each window. Every pattern's period divides it."""
MOST_SKEW = 0.15
"""Noise gives under 0.05, and a crowd of stars that is being erased gives 0.25 to 1."""
MOST_ECHO = 0.22
"""Fine noise gives 0.05, coarse noise up to 0.17, and a weave that is being erased 0.25 to 0.7."""
NEAREST_ECHO = 0.15
"""As a share of the window. The grain of any noise is smaller than this."""
EASILY = 0.5
"""The subject's edges hide part of a weave's echo, so the picture itself is held to this share."""
NEGLIGIBLE = 0.1
"""What is smaller than this share of the noise counts for less, whatever it looks like."""
TRUSTS = (1, 1 / 2, 1 / 4, 1 / 8, 1 / 16)
"""The shares of the judged level that are tried in turn. If none passes, nothing is removed."""
LOCAL_SIDE = 5
"""Sizes are local means over twice this box, so that no one bright star decides."""


def suspicion(planes: Array, level: float) -> float:
    """Under 1 if (window, row, column) looks like noise, which is thought to have this level."""
    power = box_mean(box_mean(np.square(planes / level), LOCAL_SIDE), 2 * LOCAL_SIDE + 1)
    z = planes / level / np.sqrt(np.maximum(power, NEGLIGIBLE**2))
    return max(_shared_skew(z) / MOST_SKEW, _echo(z) / MOST_ECHO)


def _shared_skew(z: Array) -> float:
    """The mean of x²y over neighbours x and y, in the direction that the samples are skewed."""
    pairs = ((z[..., 1:], z[..., :-1]), (z[..., 1:, :], z[..., :-1, :]))
    shared = np.mean([np.mean(x * y * (x + y)) / 2 for x, y in pairs])
    return float(shared * np.sign(np.mean(z * z * z)))


def _echo(z: Array) -> float:
    """The greatest correlation with a shifted copy, in the mean over the windows.

    Shifts along a row or a column are left out: banding and streaks are noise, and have those.
    """
    plane = z.shape[1:]
    correlation = np.fft.irfft2(np.square(np.abs(np.fft.rfft2(z))), plane) / z[0].size
    far_down, far_across = (np.abs(np.fft.fftfreq(length)) > NEAREST_ECHO for length in plane)
    return float(np.mean(correlation[:, far_down][:, :, far_across].max(axis=(1, 2))))


def trusted_share(survey: Survey, noise: Noise, encoding: Encoding, spectrum: Array) -> float:
    """The share of the noise's level that can be removed. `spectrum` is in the solver's units."""
    planes = _brightness(survey, noise, encoding)
    if planes is None or not spectrum[0].any():
        return 1.0
    level = trained.pilot_unit(spectrum[:1])
    # If the picture's own fine detail passes easily, there is nothing in it to erase.
    if suspicion(planes - box_mean(box_mean(planes, 3), 3), level) < EASILY:
        return 1.0
    for trust in TRUSTS:
        if suspicion(_removed(planes, trust * spectrum[:1]), trust * level) < 1:
            return trust
    return 0.0


def _corner(turn: int, shape: tuple[int, ...], across: int | None) -> Region:
    """Each corner in turn, so that even a single window is seen whole."""
    far = itertools.cycle(divmod(turn, 2))
    starts = [
        0
        if axis == across
        else next(far) * max(length - WIDEST, 0) // LONGEST_PERIOD * LONGEST_PERIOD
        for axis, length in enumerate(shape)
    ]
    return tuple(slice(start, start + WIDEST) for start in starts)


def _brightness(survey: Survey, noise: Noise, encoding: Encoding) -> Array | None:
    """Some windows as the solver would see them, with the typical noise: (window, row, column)."""
    chosen = np.linspace(0, len(survey.windows), WINDOWS, endpoint=False, dtype=int)
    planes = []
    for turn, number in enumerate(chosen):
        (_, region), window = survey.places[number], survey.windows[number]
        window = window.crop(_corner(turn, window.raw.shape[1:], survey.across))
        plane = encoding.encode(encoding.without_strays(window), np.float32)[0]
        plane = plane if survey.across is None else plane.squeeze(survey.across)
        planes.append(plane / noise.field.over(region).mean() if noise.field else plane)
    return np.array(planes) if planes[0].ndim == 2 and min(planes[0].shape) >= THINNEST else None


def _removed(planes: Array, spectrum: Array) -> Array:
    model = pilot_model(spectrum)
    detail = DetailFilter(spectrum, trained.weights_for(1, white=False, in_depth=False))
    found = []
    for b in planes[:, None]:
        pilot = solve_block(model.problem(b), model).last.u
        found.append(detail.noise(b, pilot, (0, 0), everywhere(b.shape[1:]))[0])
    return np.array(found)
