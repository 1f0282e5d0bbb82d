"""How much of its light a faint star keeps, in a drawn field of equal stars in white noise."""

from argparse import Namespace

import numpy as np
from scipy import ndimage

import mtdenoise
from .measure import show

STARS_PER_SIDE, SPACING = 21, 24
# The peaks are in multiples of the noise, and the widths are standard deviations in pixels.
PEAKS, WIDTHS = (2, 3, 4, 5, 7, 10), (0.6, 1.2)
FWHM_PER_SIGMA = 2.355


def share_kept(width: float, peak: float) -> float:
    """The light within three standard deviations of the stars, as a share of the truth's."""
    points = np.zeros((STARS_PER_SIDE * SPACING,) * 2)
    points[SPACING // 2 :: SPACING, SPACING // 2 :: SPACING] = 1
    clean = ndimage.gaussian_filter(points, width)
    clean *= peak / clean.max()
    result = mtdenoise.denoise(np.random.default_rng(0).normal(clean))
    apertures = ndimage.distance_transform_edt(points == 0) <= 3 * width
    return float(result[apertures].sum() / clean[apertures].sum())


def table(options: Namespace) -> None:
    show(
        ["FWHM, and peak", *map(str, PEAKS)],
        (
            [f"{FWHM_PER_SIGMA * width:.1f}", *(f"{share_kept(width, p):.0%}" for p in PEAKS)]
            for width in WIDTHS
        ),
    )
