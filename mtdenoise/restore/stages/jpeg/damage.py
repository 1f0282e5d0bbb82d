"""What compression, and any noise before it, has done to the planes of a JPEG."""

from dataclasses import dataclass

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.dct import noise_level
from mtdenoise.core.cached import cached_property
from mtdenoise.core.jpeg.coding import coarseness

ERROR, BY_COARSENESS, BY_STEP = 0.85, 0.64, 0.15
"""The error is about the first times the coarseness and each step's ratio to it, to these powers.
It grows more slowly than the steps, because most coefficients are smaller than those."""
SURVIVING = 1 / 4
"""Noise well under this share of a step is mostly rounded away."""
DEVIATIONS = 3.0
"""An interval is widened to hold so many standard deviations of the noise."""
USUAL_STEP = 16.0


def compression_error(steps: Array) -> Array:
    """About the standard deviation of the error that rounding to these steps makes."""
    usual = coarseness(steps)
    return np.asarray(ERROR * usual**BY_COARSENESS * (steps / usual) ** BY_STEP)


@dataclass(frozen=True, eq=False)
class Damage:
    """For luma, or for Cb and Cr at their stored size. Arrays are (plane, 8, 8), in levels.

    Attributes:
        steps: The file's.
        noise: The standard deviation of what the picture held before it was compressed.
    """

    steps: Array
    noise: Array

    @cached_property
    def of_noise(self) -> Array:
        """The standard deviation of the noise that came through."""
        return np.asarray(self.noise**2 / np.hypot(self.noise, SURVIVING * self.steps))

    @cached_property
    def spectrum(self) -> Array:
        return np.hypot(compression_error(self.steps), self.of_noise)

    @property
    def radii(self) -> Array:
        """How far from the stored coefficients those of the clean picture lie, at most."""
        return np.hypot(self.steps / 2, DEVIATIONS * self.noise)

    @property
    def setting(self) -> Array:
        """What a network is told: the size of the steps, and how much of the damage is noise."""
        share = noise_level(self.of_noise) / noise_level(self.spectrum)
        size = np.log(coarseness(self.steps).mean() / USUAL_STEP) / 2
        return np.array([size, share], np.float32)
