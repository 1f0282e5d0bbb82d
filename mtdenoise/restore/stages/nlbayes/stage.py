"""Groups of similar patches over a block of any shape."""

import math
from dataclasses import dataclass

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.scales import PLANE, box_mean, broad_part
from mtdenoise.core.blocks.runner import pulse
from mtdenoise.core.transforms import Piece
from mtdenoise.restore.stages import Estimate, Needs, by_site, slices_first
from .bayes import PatchNoise, add_changes
from .search import COLOUR, GREY, VOLUME, Search, Sides, flattened, nearest, offsets, references

MARGIN, MARGIN_IN_DEPTH = 16, 4
"""How far around a block's core groups are formed. The estimates there are as good as any."""
BEYOND_THE_PATCH = 1.3
"""Coarse noise is taken to be this much stronger, for the blotches that outgrow a patch."""
GROUPS_AT_ONCE = 1024
LARGEST = 1e15
"""Values are held to so many times the noise, so that their squares fit in float32."""
TRUST = 0.9
"""The share of the change that is made. The filter and the groups err differently."""
PEAK_SIDE = 5
"""A peak is measured against the mean of so many samples a side."""
FAINTEST_PEAK, LONE_PEAK = 0.2, 2.0
"""A lone peak stands out by the first times the noise, and the second times the detail round it."""


@dataclass(frozen=True, eq=False)
class NonLocalBayes:
    """The stage for one kind of noise.

    Attributes:
        level: The noise's standard deviation.
        rounds: Each is guided by the one before.
        across: The axis of a volume's slices.
        per_site: How many channels each of the interleaved pictures has.
    """

    level: float
    rounds: tuple[tuple[Search, PatchNoise], ...]
    across: int | None
    per_site: int = 1

    @classmethod
    def of(cls, spectrum: Array, across: int | None, in_depth: bool) -> "NonLocalBayes":
        """`spectrum` is the noise's, (channel, 8, 8). Patches `in_depth` span slices."""
        level = math.sqrt(np.mean(np.square(spectrum)))
        chosen = VOLUME if in_depth else GREY if len(spectrum) == 1 else COLOUR
        noises = [PatchNoise(spectrum / level, search.patch) for search in chosen]
        if spectrum.min() < spectrum.max():
            level *= BEYOND_THE_PATCH
        return cls(level, tuple(zip(chosen, noises, strict=True)), across)

    @property
    def needs(self) -> Needs:
        (search, _), *_ = self.rounds
        return Needs(margin=MARGIN if search.patch[0] == 1 else MARGIN_IN_DEPTH)

    def __call__(self, b: Piece, u: Estimate) -> Array:
        (values, wide), ((_, noise), *_) = u, self.rounds
        noisy = b.values[:, *wide]
        if b.missing is not None:
            noisy = np.where(b.missing[:, *wide], values, noisy)
        origin = tuple(start + part.start for start, part in zip(b.origin, wide, strict=True))
        for site in by_site(len(values), len(noise.spectrum), self.per_site):
            values[site] += self.change(noisy[site], values[site], origin)
        return u.within(b.core)

    def change(self, b: Array, u: Array, origin: Sides) -> Array:
        """What to add to the filter's result `u`, for the noisy `b`.

        They are (channel, *space), and start at `origin` in the whole picture.
        """
        if self.across is None:
            return self._change_in_slices(b[:, None], u[:, None], (0, *origin))[:, 0]
        order = slices_first(self.across)
        b, u = (np.moveaxis(values, self.across + 1, 1) for values in (b, u))
        change = self._change_in_slices(b, u, tuple(origin[axis] for axis in order))
        return np.moveaxis(change, 1, self.across + 1)

    def _change_in_slices(self, b: Array, u: Array, origin: Sides) -> Array:
        guide, residual = self._in_units_of_noise(u), self._in_units_of_noise(b - u)
        change = np.zeros_like(guide)
        for number, (search, noise) in enumerate(self.rounds):
            if fitted := search.within(guide.shape[1:]):
                # Each round's references lie between those of the one before.
                start = tuple(np.add(origin, number * (np.array(search.step) // 2)).tolist())
                change += _one_round(guide + change, residual - change, fitted, noise, start)
        change[_flattens_a_lone_peak(change, guide)] = 0
        # Similar patches are picked partly for their noise, which would shift the local mean.
        change -= broad_part(change, PLANE)
        change *= TRUST * self.level
        return change

    def _in_units_of_noise(self, values: Array) -> Array:
        limit = LARGEST * self.level
        return (values.clip(-limit, limit) / self.level).astype(np.float32, "C", copy=False)


def _one_round(
    guide: Array, residual: Array, search: Search, noise: PatchNoise, origin: Sides
) -> Array:
    """The weighted mean of the changes from all the groups that a sample is in."""
    shape, (channels, *sides) = guide.shape, guide.shape
    space = tuple(sides)
    samples = offsets((channels, *search.patch), shape).reshape(-1, search.patch[-1])
    taper = np.tile(search.taper.reshape(-1, search.patch[-1]), (channels, 1))
    guide, residual = flattened(guide), flattened(residual)
    total, uses = np.zeros_like(guide), np.zeros(math.prod(space), np.intp)
    patches, windows = references(search, space, origin)
    for first in range(0, len(patches), GROUPS_AT_ONCE):
        pulse()
        some = slice(first, first + GROUPS_AT_ONCE)
        members = nearest(guide, search, space, patches[some], windows[some])
        add_changes(total, guide, residual, members, samples, taper, noise)
        np.add.at(uses, members.ravel(), 1)
    weights = _spread(uses.reshape(space).astype(np.float32), search.tapers)
    return np.asarray(total[: math.prod(shape)].reshape(shape) / weights)


def _spread(at_corners: Array, tapers: list[Array]) -> Array:
    """The sum of the tapers of patches, from how many have their corner at each sample."""
    spread = at_corners
    for axis, taper in enumerate(tapers):
        along, spread = np.moveaxis(spread, axis, 0), taper[0] * spread
        for shift, weight in enumerate(taper[1:], 1):
            np.moveaxis(spread, axis, 0)[shift:] += weight * along[:-shift]
    return spread


def _flattens_a_lone_peak(change: Array, guide: Array) -> Array:
    """A star has no like nearby, so its group would take much of it for noise."""
    peak = guide - box_mean(guide, PEAK_SIDE)
    power = np.square(peak)
    around = box_mean(box_mean(power, PEAK_SIDE), PEAK_SIDE)
    return np.asarray((power > FAINTEST_PEAK**2 + LONE_PEAK**2 * around) & (change * peak < 0))
