"""The pilot and the filter at a half and a quarter of the size, where broad noise shows.

A patch of 8 × 8 cannot tell broad noise from the subject. So each smaller picture is denoised
first, and its result replaces the broad part of the next pilot, which the filter then follows.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays.scales import doubled, halved
from ..arrays.types import Array, Region, everywhere
from ..blocks.runner import pulse
from ..detail import weights as trained
from ..detail.filter import DetailFilter
from ..tv.model import Lambdas, gradient_weights
from ..tv.solver import Model, solve_block

HALVINGS = 2
SHRINK = 2**HALVINGS
REACH = 32
"""Samples further away than this change the result by well under the pilot's tolerance."""
SMALLEST_SIDE = 16
"""A picture is not halved to less than two patches."""
MOST_ITERATIONS = 100
"""These solves only guide the filter and prove nothing. They take about ten iterations."""


@dataclass(frozen=True, eq=False)
class Scale:
    """The pilot's model and the filter, for the picture at one size."""

    model: Model
    filter: DetailFilter


def halvings(plane: tuple[int, ...]) -> int:
    """How many smaller sizes a plane of this shape is denoised at."""
    return int(np.clip(math.log2(min(plane) / SMALLEST_SIDE), 0, HALVINGS))


def pilot_model(spectrum: Array) -> Model:
    """The paper's model as the filter of planes was trained to read it."""
    level = trained.pilot_unit(spectrum)
    chroma = trained.usual_chroma(spectrum) if len(spectrum) == 3 else None
    return Model(
        Lambdas(0.0, trained.PILOT_LAMBDA2 * level, 0.0, trained.PILOT_LAMBDA4),
        gradient_weights(len(spectrum), (1.0, 1.0), chroma),
        tol=trained.PILOT_TOLERANCE * level,
        max_iter=MOST_ITERATIONS,
    )


def smaller_scales(spectrum: Array, weights: dict[str, Array], count: int) -> tuple[Scale, ...]:
    """For noise with this spectrum at full size; the half comes first."""
    found = []
    for remaining in reversed(range(count)):
        spectrum = trained.halved_spectrum(spectrum)
        detail = DetailFilter(spectrum, weights, guided=remaining > 0, quick=True)
        found.append(Scale(pilot_model(spectrum), detail))
    return tuple(found)


def guided(
    pilot: Array, b: Array, origin: tuple[int, ...], region: Region, scales: Sequence[Scale]
) -> Array:
    """The pilot of a region of `b`, with its broad part from the smaller scales.

    Arrays are (channel, row, column). `b` starts at `origin` in the whole picture, which like the
    region's own start is a multiple of 2 for each scale.
    """
    if not scales:
        return pilot
    scale, small = scales[0], halved(b)
    corner = tuple(start // 2 for start in origin)
    wanted = tuple(slice(part.start // 2, math.ceil(part.stop / 2)) for part in region)
    own = solve_block(scale.model.problem(small), scale.model, pulse=pulse).last.u
    own = guided(own, small, corner, everywhere(small.shape[1:]), scales[1:])
    change = small[:, *wanted] - scale.filter.noise(small, own, corner, wanted)
    change -= halved(pilot)
    enlarged = doubled(change)[:, : pilot.shape[1], : pilot.shape[2]]
    return np.add(enlarged, pilot)
