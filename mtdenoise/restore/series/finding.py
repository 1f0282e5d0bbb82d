"""Deciding whether an array is a series of one scene, and analysing it as one."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from mtdenoise.core.arrays.layout import Part, noise_groups
from mtdenoise.core.blocks.runner import Runner
from mtdenoise.restore.analysis.analyse import analyse
from mtdenoise.restore.analysis.noise_model import NoiseModel
from mtdenoise.restore.analysis.results import Analysis, GroupAnalysis
from mtdenoise.restore.inputs import Input, channel_axis, solving_layout, time_axis
from mtdenoise.restore.settings import Settings
from .frames import Frames
from .measurement import measure_series
from .pages import with_pages_as_frames
from .patches import SIDES

MIN_FRAMES = 8
"""Fewer frames cannot tell a change from noise."""


def analyse_stills_or_series(
    image: Input, settings: Settings, runner: Runner, progress: Callable[[float], object]
) -> Analysis:
    """Analyse an array as a series if it is one, and otherwise as the settings lay it out."""
    apart = replace(settings, across_time=False, across_channels=False)
    layout = solving_layout(image.stated, image.shape, apart)
    time = repeats_axis(image, settings)
    if time is not None:
        # A volume of one slice is a plane.
        axes = layout.axes.replace("Z", "T" if layout.size("Z", image.shape) == 1 else "Z")
        layout = replace(layout, axes=f"{axes[:time]}T{axes[time + 1 :]}")
    frames, space = replace(image, layout=layout), layout.space_of(image.shape)
    if time is None or not frames.uses_filter(settings) or min(space[-2:]) < SIDES[2]:
        return analyse(with_pages_as_frames(image), settings, runner, progress)
    by_frame = analyse(frames, apart, runner, progress)
    if series := _as_series(by_frame, time, runner):
        return series
    return by_frame if layout == image.layout else analyse(image, settings, runner, lambda _: None)


def repeats_axis(image: Input, settings: Settings) -> int | None:
    """Return the axis along which a scene may repeat, if the noise is left to be measured."""
    stated, shape = image.stated, image.shape
    is_stated = settings.noise != "auto" or settings.sigma is not None or image.noise_from
    if is_stated or stated.particles or stated.mosaic:
        return None
    time = time_axis(stated, shape, settings) if settings.across_time else None
    if time is None and "T" in stated.axes:
        time = stated.axes.rindex("T")
    joined = channel_axis(stated, shape, settings) if settings.across_channels else None
    if time is None or shape[time] < MIN_FRAMES or joined not in (None, time):
        return None
    return time


def _as_series(by_frame: Analysis, time: int, runner: Runner) -> Analysis | None:
    """Replace each group's noise by what its repeats show, unless a noisy group has no repeats."""
    image, groups = by_frame.image, by_frame.groups
    if by_frame.jpeg or any(group.noise.pattern for group in groups.values()):
        return None
    members = noise_groups(image.layout, image.shape, couple=False)
    tasks = [([p for p in members[key] if not p.origin[time]], groups[key]) for key in groups]
    frames = Frames(image.samples, image.layout, time)
    noises = list(runner.map(partial(_measure, frames), tasks))
    pairs = list(zip(groups.values(), noises, strict=True))
    if not any(noises) or any(group.noise.sigma and not noise for group, noise in pairs):
        return None
    found = [replace(group, noise=noise or group.noise, quieter={}) for group, noise in pairs]
    return replace(by_frame, groups=dict(zip(groups, found, strict=True)), time=time)


def _measure(frames: Frames, task: tuple[list[Part], GroupAnalysis]) -> NoiseModel | None:
    return measure_series(frames, *task)
