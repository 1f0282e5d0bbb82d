"""The multiscale pilot: denoising at a half and a quarter of the size, where coarse noise shows.

A patch of 8 × 8 cannot tell low-frequency noise from the subject. So each smaller picture is
denoised first, and its result replaces the low frequencies of the next larger pilot.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mtdenoise.core.arrays import Array, Region, everywhere
from mtdenoise.core.arrays.dct import halved_spectrum
from mtdenoise.core.arrays.scales import downsample, upsample
from mtdenoise.core.blocks.runner import check_cancelled
from mtdenoise.restore.stages.pilot import plane_model
from mtdenoise.tv.solver import Model, solve_block
from .filter import DetailFilter

HALVINGS = 2
SHRINK = 2**HALVINGS
REACH = 32
"""Samples further away than this change the result by well under the pilot's tolerance."""
GUIDE_GRIDS = 4
GUIDE_ITERATIONS = 4
"""These pilots only guide the next, and prove nothing. More iterations gain under 0.01 dB."""
MIN_SIDE = 16
"""A picture is not halved to less than two patches."""


@dataclass(frozen=True, eq=False)
class Scale:
    """The pilot's model and the filter, for the picture at one size."""

    model: Model
    filter: DetailFilter


def halvings(plane: tuple[int, ...]) -> int:
    """Count the smaller scales at which a plane of this shape is denoised."""
    return int(np.clip(math.log2(min(plane) / MIN_SIDE), 0, HALVINGS))


def smaller_scales(spectrum: Array, weights: dict[str, Array], count: int) -> tuple[Scale, ...]:
    """Build the scales, largest first, for noise with this spectrum at full size."""
    found = []
    for remaining in reversed(range(count)):
        spectrum = halved_spectrum(spectrum)
        detail = DetailFilter(spectrum, weights, guided=remaining > 0, grids=GUIDE_GRIDS)
        model = replace(plane_model(spectrum), tol=0.0, max_iter=GUIDE_ITERATIONS)
        found.append(Scale(model, detail))
    return tuple(found)


def multiscale_pilot(
    pilot: Array, b: Array, origin: tuple[int, ...], region: Region, scales: Sequence[Scale]
) -> Array:
    """Replace the low frequencies of the pilot, for a region of `b`, from the smaller scales.

    Arrays are (channel, row, column). `b` starts at `origin` in the whole picture. That, and the
    region's own start, must be a multiple of 2 for each scale.
    """
    if not scales:
        return pilot
    scale, small = scales[0], downsample(b)
    corner = tuple(start // 2 for start in origin)
    wanted = tuple(slice(part.start // 2, math.ceil(part.stop / 2)) for part in region)
    solved = solve_block(
        scale.model.problem(small), scale.model, check_cancelled=check_cancelled
    ).last.u
    small_pilot = multiscale_pilot(solved, small, corner, everywhere(small.shape[1:]), scales[1:])
    change = small[:, *wanted] - scale.filter.noise(small, small_pilot, corner, wanted)
    change -= downsample(pilot)
    enlarged = upsample(change)[:, : pilot.shape[1], : pilot.shape[2]]
    return np.add(enlarged, pilot)
