"""What a picture's noise is, as one object."""

import dataclasses
import math
from dataclasses import dataclass, replace

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.dct import SIDE
from mtdenoise.core.transforms.brightness import Curve
from mtdenoise.core.transforms.position import Field

TOLERATED = 1.25
"""The filters remove noise that is up to so many times as strong as they are told."""
SAME = 0.07
"""A stated level is exact if it is no further than this share under the one that was read."""


@dataclass(frozen=True, eq=False)
class Noise:
    """What was found, in the picture's stored units.

    Attributes:
        kind: "white" (independent from sample to sample), "camera" (correlated) or "none";
            or "speckle", which is only ever stated.
        spectrum: The standard deviation at each frequency of an 8×8 DCT, after stabilising.
            Colour has three: luma and the two colour differences. Grey stored as RGB has one.
        curve: The stabiliser, if the level depends on brightness.
        field: The factor on the level, if that depends on position.
        field_is_residual: Whether the field only evens out frames, or what stabilising left.
        doubt: The expected error in the level, as a share of it.
        most: The standard deviation of a typical sample is seldom more than this.
        exact: Whether it is white and Gaussian, and its level is sure.
        readings: What the level was fitted to, as rows of brightness and standard deviation.
        pattern, period: "mosaic" or "repeated" for interleaved pictures, and the size of a cell.
    """

    kind: str
    spectrum: Array
    curve: Curve | None = None
    field: Field | None = None
    field_is_residual: bool = False
    doubt: float = 0.0
    most: float = 0.0
    exact: bool = False
    readings: Array = dataclasses.field(default_factory=lambda: np.zeros((0, 2)))
    pattern: str | None = None
    period: tuple[int, int] = (1, 1)

    @classmethod
    def none(cls, colours: int) -> "Noise":
        return cls("none", np.zeros((colours, SIDE, SIDE)))

    @property
    def sigma(self) -> float:
        """The standard deviation of a typical sample."""
        peak = float(self.spectrum.max())
        return peak and peak * math.sqrt(np.mean(np.square(self.spectrum / peak)))

    @property
    def trusted(self) -> float:
        """The share of the noise that may be there which is removed."""
        return min(TOLERATED * self.sigma / self.most, 1.0) if self.most else 1.0

    def deviation(self, values: Array) -> Array:
        """The standard deviation of samples with these values, at a typical place."""
        return self.sigma * (self.curve.factor(values) if self.curve else np.ones(values.shape))

    @property
    def by_position(self) -> Field | None:
        """The field, if the picture's own noise depends on position."""
        return None if self.field_is_residual else self.field

    @property
    def _by_brightness(self) -> tuple[float, float]:
        deviations = self.deviation(self.readings[:, 0] if self.curve else np.zeros(1))
        return float(deviations.min()), float(deviations.max())

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest standard deviation that is removed from the picture."""
        if self.field is None:
            return self._by_brightness
        return self.sigma * self.field.least, self.sigma * self.field.most

    @property
    def trend(self) -> str:
        """How the level goes with brightness: "constant", "grows" or "varies"."""
        if self.curve is None:
            return "constant"
        darkest, brightest = self.deviation(self.readings[[0, -1], 0])
        least, most = self._by_brightness
        return "grows" if brightest - darkest > (most - least) / 2 else "varies"

    def scaled(self, factor: float) -> "Noise":
        # However hard the picture is smoothed, it loses no more light than its true noise held.
        curve = self.curve and self.curve.for_removing(min(factor, 1) ** 2)
        return replace(self, spectrum=factor * self.spectrum, curve=curve)

    def scaled_to(self, sigma: float) -> "Noise":
        """Noise of this shape with that standard deviation everywhere; white if none was found."""
        exact = self.exact and not self.field and sigma > (1 - SAME) * self.sigma
        even = replace(self, field=None, doubt=0.0, most=0.0, exact=exact)
        if self.sigma and sigma:
            return even.scaled(sigma / self.sigma)
        flat = np.full_like(self.spectrum, sigma)
        return replace(even, kind="white" if sigma else "none", spectrum=flat, curve=None)

    def in_units(self, offset: float, scale: float) -> "Noise":
        """The noise of offset + scale × the values."""
        return replace(
            self,
            spectrum=scale * self.spectrum.astype(np.float64),
            curve=self.curve and self.curve.in_units(offset, scale),
            most=scale * self.most,
            readings=scale * self.readings + [offset, 0],
        )
