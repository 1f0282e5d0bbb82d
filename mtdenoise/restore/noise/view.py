"""A survey as the judge is shown it: in units of its span, and with any pattern taken apart."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.cached import cached_property
from mtdenoise.core.transforms import Piece, applied
from mtdenoise.core.transforms.brightness import Curve
from mtdenoise.core.transforms.position import Field
from mtdenoise.core.transforms.sites import Sites
from mtdenoise.core.transforms.units import Units
from .blanks import zero_areas, zero_side
from .field import fit_field
from .fill import EXTREME
from .patterns import find_pattern
from .readings import Readings, cell_means
from .survey import ROW_STRIDE, Span, Survey

GLANCE_SHARE = 1 / 3
"""A glance takes this share of the windows, and at least two."""
SAMPLED_PIXELS = 60_000
"""Patterns and outliers are looked for in about so many."""
CLIPPED = 0.005
"""A sample within this share of the range from an end of it may have been clipped."""
FAINTEST_HUE = 0.03
"""Colours that differ by this share of the range are no grey, even if that is a single step."""


@dataclass(frozen=True, eq=False)
class View:
    """Which of a survey's samples to read, and how.

    Attributes:
        colours: How many channels to read: three for RGB, or one.
        pattern, period: As for `Noise`. A mosaic's sites are all read, and one of a repeat's.
        curve: What to stabilise with.
        chosen: The numbers of the windows to read, if not all.
    """

    survey: Survey
    span: Span
    colours: int
    pattern: str | None = None
    period: tuple[int, int] = (1, 1)
    curve: Curve | None = None
    chosen: tuple[int, ...] | None = None

    @classmethod
    def of(cls, survey: Survey, mosaic: int) -> "View":
        """`mosaic` is the side of a colour mosaic's cells, if that is known."""
        values = survey.values
        span = survey.span
        # A codec's rounding leaves the colours of a grey picture up to a step apart.
        apart = min(1.5 * span.step, FAINTEST_HUE * span.bulk)
        grey = not (np.abs(values[:-1] - values[1:]) > apart).any()
        view = cls(survey, span, 1 if grey else len(values))
        if mosaic:
            return replace(view, pattern="mosaic", period=(mosaic, mosaic))
        pattern, period = find_pattern(view.sampled().windows)
        return replace(view, pattern=pattern, period=period) if pattern else view

    @property
    def step(self) -> float:
        """The data's smallest step, in the units of `windows`."""
        return self.span.step / self.span.bulk

    @property
    def numbers(self) -> list[int]:
        return list(self.chosen or range(len(self.survey.windows)))

    @cached_property
    def windows(self) -> Array:
        """(colour, window, row, column). Further sites follow as more windows."""
        transforms = Sites((1, *self.period)), Units(self.span.centre, self.span.bulk)
        values = self.survey.values[: self.colours, self.chosen or slice(None)]
        piece, _ = applied(transforms, Piece.whole(values))
        count = math.prod(self.period) if self.pattern == "mosaic" else 1
        sites = np.split(piece.values[: count * self.colours].clip(-EXTREME, EXTREME), count)
        return sites[0] if count == 1 else np.concatenate(sites, axis=1)

    def sampled(self) -> "View":
        """An even spread of its windows, which is enough to show patterns and outliers."""
        stride = max(self.survey.values[0].size // SAMPLED_PIXELS, 1)
        return replace(self, chosen=tuple(range(0, len(self.survey.windows), stride)))

    @cached_property
    def stabilised(self) -> Array:
        if self.curve is None:
            return self.windows
        dtype = self.survey.source.dtype
        if dtype.kind == "u" and dtype.itemsize <= 2 and np.isfinite(self.windows).all():
            return self._looked_up(self.curve)
        # A colour at a time, since it is worked out in float64.
        return np.stack([self.curve.stabilise(one).astype(np.float32) for one in self.windows])

    def _looked_up(self, curve: Curve) -> Array:
        """Stored whole numbers are several times quicker to stabilise."""
        centre, bulk = self.span.centre, self.span.bulk
        stored = np.rint(self.windows * bulk + centre).astype(np.uint16)
        return (curve.in_units(centre, bulk).stabilise(stored) - centre) / bulk

    @cached_property
    def live(self) -> Array:
        """Which cells are mostly picture, and are not all of one value."""
        windows = self.windows
        present = np.asarray(np.isfinite(windows).all(axis=0))
        zero = np.float32(-self.span.centre / self.span.bulk)
        if (windows == zero).any():
            mask = zero_areas(windows - zero, zero_side(windows - zero))
            present &= True if mask is None else ~mask[0]
        changes = np.zeros(present.shape, bool)
        changes[..., 1:] = (windows[..., 1:] != windows[..., :-1]).any(axis=0)
        changes[..., 1:, :] |= (windows[..., 1:, :] != windows[..., :-1, :]).any(axis=0)
        varied = cell_means((changes & present).astype(np.float32)) > 0
        return varied if present.all() else varied & (cell_means(present.astype(np.float32)) > 0.5)

    @cached_property
    def brightness(self) -> Array:
        """The mean of each live cell."""
        return np.asarray(self.means(self.windows).mean(axis=0))

    @property
    def clipped_shares(self) -> Array:
        """In each live cell, the share of the pixels that lie at an end of the range."""
        low, high = (end.reduce(self.windows, axis=None) for end in (np.fmin, np.fmax))
        margin = CLIPPED * (high - low)
        clipped = ((self.windows <= low + margin) | (self.windows >= high - margin)).any(axis=0)
        return self.means(clipped.astype(np.float32))

    @property
    def level_share(self) -> float:
        """In the typical live cell, the share of the samples that equal the one beside them."""
        level = (np.diff(self.windows, axis=-1, prepend=np.float32(np.nan)) == 0).all(axis=0)
        return float(np.median(self.means(level.astype(np.float32))))

    def glance(self) -> "View | None":
        """A few windows, from the smoothest to the roughest. Where those agree, the rest will."""
        count = len(self.survey.windows)
        wanted = max(round(GLANCE_SHARE * count), 2)
        if count < 2 * wanted:
            return None
        steps = np.abs(np.diff(self.windows[:, :count, ::ROW_STRIDE], axis=-1))
        order = np.argsort(np.nansum(steps, axis=(0, 2, 3)), kind="stable")
        return replace(self, chosen=tuple(order[np.linspace(0, count - 1, wanted, dtype=int)]))

    def means(self, windows: Array) -> Array:
        """Over each live cell of (..., window, row, column), without what is missing."""
        present = np.isfinite(windows)
        if present.all():
            return cell_means(windows)[..., self.live]
        sums, counts = (cell_means(a.astype(np.float32)) for a in (np.nan_to_num(windows), present))
        return np.asarray(sums[..., self.live] / counts[..., self.live])

    def places(self, readings: Readings) -> Array:
        """Where its cells lie in the picture, as (axis, cell)."""
        down, across = self.period
        window = np.take(self.numbers, readings.window, mode="wrap")
        return self.survey.places_of(window, down * readings.row, across * readings.column)

    def field(self, readings: Readings) -> tuple[Field | None, Array]:
        """As `fit_field` gives it."""
        survey, places = self.survey, self.places(readings)
        factors = self.curve.factor(self.brightness) if self.curve else np.ones(places.shape[1])
        departure, doubt = readings.departure, readings.doubt
        return fit_field(places, departure, doubt, factors, survey.space, survey.across)
