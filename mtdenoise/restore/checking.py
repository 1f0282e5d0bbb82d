"""A trial before committing: does what would be removed look like noise?

Stars and glints are bumps that all point one way, and cover neighbouring samples. Noise is either
symmetric or, like a few photons, independent from sample to sample. So the test is the skewness
that neighbours share. Cloth and screens repeat themselves, as noise does not, so a second test is
the likeness of places that lie well apart.
"""

import numpy as np

from ..arrays.scales import box_mean
from ..arrays.types import Array, everywhere
from ..detail import weights as trained
from ..detail.filter import DetailFilter
from ..noise.description import Noise
from ..noise.judge import THINNEST
from ..noise.survey import Survey
from ..tv.solver import solve_block
from .recipe import Encoding
from .scales import pilot_model

WINDOWS = 4
WIDEST = 60
"""The trial takes a corner of this side from each window. Every pattern's period divides it."""
MOST_SKEW = 0.15
"""Noise gives under 0.05, and a crowd of stars that is being erased gives 0.25 to 1."""
MOST_ECHO = 0.3
"""Noise gives about 0.05, and a weave that is being erased over 0.5."""
NEAREST_ECHO = 0.15
"""As a share of the window. The grain of any noise is smaller than this."""
NEGLIGIBLE = 0.1
"""What is smaller than this share of the noise counts for less, whatever it looks like."""
TRUSTS = (1, 1 / 2, 1 / 4, 1 / 8, 1 / 16)
"""The shares of the judged level that are tried in turn. If none passes, nothing is removed."""
LOCAL_SIDE = 5
"""Sizes are local means over twice this box, so that no one bright star decides."""


def looks_like_noise(planes: Array, level: float) -> bool:
    """For (window, row, column), where the noise is thought to have this level."""
    power = box_mean(box_mean(np.square(planes / level), LOCAL_SIDE), 2 * LOCAL_SIDE + 1)
    z = planes / level / np.sqrt(np.maximum(power, NEGLIGIBLE**2))
    return _shared_skew(z) < MOST_SKEW and _echo(z) < MOST_ECHO


def _shared_skew(z: Array) -> float:
    """The size of the mean of x²y over neighbours x and y."""
    pairs = ((z[..., 1:], z[..., :-1]), (z[..., 1:, :], z[..., :-1, :]))
    return abs(float(np.mean([np.mean(x * y * (x + y)) / 2 for x, y in pairs])))


def _echo(z: Array) -> float:
    """The greatest correlation with a shifted copy, in the usual window.

    Shifts along a row or a column are left out: banding and streaks are noise, and have those.
    """
    plane = z.shape[1:]
    correlation = np.fft.irfft2(np.square(np.abs(np.fft.rfft2(z))), plane) / z[0].size
    far_down, far_across = (np.abs(np.fft.fftfreq(length)) > NEAREST_ECHO for length in plane)
    return float(np.median(correlation[:, far_down][:, :, far_across].max(axis=(1, 2))))


def trusted_share(survey: Survey, noise: Noise, encoding: Encoding, spectrum: Array) -> float:
    """The share of the noise's level that can be removed. `spectrum` is in the solver's units."""
    planes = _brightness(survey, noise, encoding)
    if planes is None or not spectrum[0].any():
        return 1.0
    level = trained.pilot_unit(spectrum[:1])
    # If the picture's own fine detail passes, there is nothing in it to erase.
    if looks_like_noise(planes - box_mean(box_mean(planes, 3), 3), level):
        return 1.0
    for trust in TRUSTS:
        if looks_like_noise(_removed(planes, trust * spectrum[:1]), trust * level):
            return trust
    return 0.0


def _brightness(survey: Survey, noise: Noise, encoding: Encoding) -> Array | None:
    """Some windows as the solver would see them, with the typical noise: (window, row, column)."""
    chosen = sorted({*np.linspace(0, len(survey.windows), WINDOWS, endpoint=False, dtype=int)})
    planes = []
    for number in chosen:
        (_, region), window = survey.places[number], survey.windows[number]
        window = window.crop((slice(WIDEST),) * len(region))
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
