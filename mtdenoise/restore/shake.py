"""Finding how far each frame of a shaking series has moved, in whole pixels."""

import math
from functools import partial

import numpy as np

from mtdenoise.core.arrays import Array, Region
from mtdenoise.core.arrays.layout import grouped
from mtdenoise.core.arrays.regions import spread
from mtdenoise.core.arrays.scales import box_mean
from mtdenoise.core.arrays.shifts import Shifts
from mtdenoise.core.blocks.runner import Runner
from .inputs import Input
from .noise.survey import Survey
from .noise.view import View

WINDOWS, LEAST_SIDE, SHARE_OF_SIDE = 4, 160, 1 / 6
"""Frames are compared in so many windows, each at least so wide, or this share of the frame."""
REACH = 1 / 5
"""A frame may have moved by this share of a window since the last."""
NARROWEST = 32
SMOOTHING = 5
PLAINLY_BETTER = 0.5
"""A shift is made if it leaves less than this share of the squared difference."""
FRAMES_PER_TASK = 16


def find_shifts(image: Input, runner: Runner) -> Shifts | None:
    """What brings into line the frames that are smoothed across. None if they all are in line."""
    time, layout = image.smoothed_time, image.layout
    plane = [axis for axis in layout.space if axis != time]
    if time is None or min(image.shape[axis] for axis in plane) < NARROWEST:
        return None
    parts, *_ = grouped(layout, image.shape, couple=False).values()
    survey = Survey(image.samples, layout, parts)
    period = View.of(survey, layout.mosaic).period if survey.span.bulk else None
    if period is None or np.mod(np.take(image.shape, plane), period).any():
        return None
    frames = range(image.shape[time])
    runs = [frames[at : at + FRAMES_PER_TASK + 1] for at in frames[:-1:FRAMES_PER_TASK]]
    found = runner.map(partial(_steps, survey, layout.space.index(time), period), runs)
    steps = np.concatenate([np.zeros((1, 2), int), *found])
    return Shifts(time, tuple(plane), steps.cumsum(axis=0)) if steps.any() else None


def _steps(survey: Survey, time: int, period: tuple[int, int], frames: range) -> Array:
    """For each of these frames but the first, the move that lays it on the one before."""
    plane = tuple(length for axis, length in enumerate(survey.space) if axis != time)
    sides = tuple(min(n, max(LEAST_SIDE, round(SHARE_OF_SIDE * n))) for n in plane)
    down, across = reach = [
        int(REACH * side) // p * p for side, p in zip(sides, period, strict=True)
    ]
    misfit = np.zeros((len(frames) - 1, 2 * down + 1, 2 * across + 1))
    for _, window in spread(1, plane, sides, WINDOWS):
        region = (*window[:time], slice(frames.start, frames.stop), *window[time:])
        misfit += _misfits(np.moveaxis(_smoothed(survey, region, time), time, 0), down, across)

    # A mosaic's sites must stay on their own colours.
    allowed = misfit[:, :: period[0], :: period[1]]
    flat = allowed.reshape(len(allowed), -1)
    best = np.transpose(np.unravel_index(flat.argmin(axis=1), allowed.shape[1:])) * period - reach
    helps = flat.min(axis=1) < PLAINLY_BETTER * misfit[:, down, across]
    return np.asarray(best * helps[:, None])


def _smoothed(survey: Survey, region: Region, time: int) -> Array:
    """The brightness, about each frame's own mean. What is missing has that mean."""
    (block,) = survey.read([(0, region)])
    values = (survey.fill.floats(block).mean(axis=0) - survey.span.centre) / survey.span.bulk
    plane = tuple(axis for axis in range(values.ndim) if axis != time)
    present = np.isfinite(values)
    values[~present] = 0
    values -= values.sum(plane, keepdims=True) / present.sum(plane, keepdims=True).clip(1) * present
    return box_mean(values.astype(np.float32), SMOOTHING, plane).astype(np.float64)


def _misfits(frames: Array, down: int, across: int) -> Array:
    """How far the middle of each frame differs from each place in the one before, squared."""
    shape = height, width = frames.shape[1:]
    before, middle = frames[:-1], frames[1:, down : height - down, across : width - across]
    spectra = np.fft.rfft2(before) * np.fft.rfft2(middle, shape).conj()
    products = np.fft.irfft2(spectra, shape)[:, : 2 * down + 1, : 2 * across + 1]
    rows, columns = middle.shape[1:]
    sums = np.pad(np.square(before), [(0, 0), (1, 0), (1, 0)]).cumsum(axis=1).cumsum(axis=2)
    sums = sums[:, rows:] - sums[:, :-rows]
    under_middle = sums[..., columns:] - sums[..., :-columns]
    misfit = under_middle - 2 * products + np.square(middle).sum(axis=(1, 2), keepdims=True)
    # Rounding must not choose between places that fit equally well.
    return np.asarray(np.maximum(misfit, math.prod(shape) * np.finfo(np.float32).eps ** 2))
