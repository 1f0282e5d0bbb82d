"""The noise of many frames or bands: read from their repeats, and at each one's own level."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.dct import SIDE
from mtdenoise.core.arrays.layout import Part
from mtdenoise.core.transforms.position import Field
from .description import Noise
from .estimate import PLAIN_DOUBT, ROUNDING, Measurement
from .field import FAINTEST
from .readings import Readings, by_colour, take_readings, weighted_median
from .repeats import read_repeats
from .speckle import read_speckle
from .survey import CLOSER_PIXELS, Mapper, Survey
from .view import View

FEWEST_FRAMES, FEWEST_BANDS, MOST_REPEATS = 4, 8, 24
"""Bands differ more than frames do, so it takes more of them to predict one."""
NARROWEST = 2 * SIDE
CLEARLY_MORE = 1.15
"""Repeats overrule the judge if they show so many times as much. They never lower it, since they
cannot see noise that the pictures share."""
COMPARED_BANDS = (1 / 6, 1 / 2, 5 / 6)
"""The judge is asked about the bands that lie these shares of the way along a run."""
PIXELS_PER_FRAME = 25_000
STEADY = 1.15
"""Frames whose flattest parts are equally rough, to within this factor, have one level."""
FLATTEST = 0.25
CLASS_WIDTH = 1.25
"""Frames share an estimate if their levels lie within this factor, or within the doubt."""
PLAINLY_APART = 1.5
"""Levels differ plainly if they span so many classes."""

Reader = Callable[[View], Readings]


class Found(NamedTuple):
    """The noise of the parts of a survey."""

    survey: Survey
    noise: Noise


def is_sure(noise: Noise) -> bool:
    """White noise that the judge is sure of needs no second opinion."""
    return noise.kind == "white" and noise.doubt < PLAIN_DOUBT


def of_frames(judged: Measurement, frames: Survey, are_repeats: bool) -> list[Found]:
    """One for each level, from the noisiest. A steady series has one, so that it cannot flicker."""
    if not _is_wide(frames) or judged.view is None:
        return [Found(frames, judged.noise)]
    measured = judged
    if are_repeats and len(frames.parts) >= FEWEST_FRAMES and not is_sure(judged.noise):
        repeats = _by_repeats(judged, frames)
        measured = repeats if repeats.noise.sigma > CLEARLY_MORE * judged.noise.sigma else judged
    steady = [Found(frames, measured.noise)]
    roughness, _ = _levels(measured, frames, _as_speckle, FLATTEST)
    if _spread(roughness) < math.log(STEADY):
        return steady
    found = _judged_by_level(judged, frames) if measured is judged else _by_level(measured, frames)
    found.sort(key=lambda each: -each.noise.sigma)
    # Each estimate has now seen more of its frames than `_levels` did.
    return found if found[0].noise.sigma > CLASS_WIDTH * found[-1].noise.sigma else steady


def _judged_by_level(judged: Measurement, frames: Survey) -> list[Found]:
    levels, doubt = _levels(judged, frames, partial(_by_judge, judged.mapper))
    # A blank frame goes with the usual ones.
    classes = np.nan_to_num(_classes(levels, doubt))
    surveys = [_only(frames, members) for members in _members(classes)]
    if len(surveys) == 1:
        return [Found(frames, judged.noise)]
    return [Found(survey, replace(judged, survey=survey).noise) for survey in surveys]


def _by_level(repeats: Measurement, frames: Survey) -> list[Found]:
    """Frames that the others do not predict are left to the judge."""
    levels, doubt = _levels(repeats, frames, _as_repeats)
    found = [
        Found(_only(frames, members), _times(repeats.noise, np.median(levels[members])))
        for members in _members(_classes(levels, doubt))
    ]
    if np.isnan(levels).any():
        others = _only(frames, np.isnan(levels))
        found += of_frames(replace(repeats, survey=others), others, are_repeats=False)
    return found


def _classes(levels: Array, doubt: float) -> Array:
    """A whole number for each level but NaN. All are 0 unless the levels plainly differ."""
    width = max(math.log(CLASS_WIDTH), doubt)
    if _spread(levels) < PLAINLY_APART * width:
        return 0 * levels
    return np.asarray(np.rint((levels - np.nanmedian(levels)) / width))


def _members(classes: Array) -> list[Array]:
    return [classes == each for each in np.unique(classes[np.isfinite(classes)])]


def _only(survey: Survey, members: Array) -> Survey:
    return replace(survey, parts=list(itertools.compress(survey.parts, members)))


def _spread(levels: Array) -> float:
    known = levels[np.isfinite(levels)]
    return float(np.ptp(known)) if known.size else 0.0


def of_bands(judged: Measurement) -> Sequence[Noise | None]:
    """The survey has a part for each band. None is for those that the judge is left to read."""
    bands = judged.survey
    if len(bands.parts) < FEWEST_BANDS or not _is_wide(bands) or is_sure(_alone(judged, 1 / 2)):
        return [None] * len(bands.parts)
    runs = (replace(judged, survey=replace(bands, parts=run)) for run in _runs(bands.parts))
    return [noise for run in runs for noise in _of_run(run)]


def _of_run(judged: Measurement) -> Sequence[Noise | None]:
    bands = judged.survey
    repeats, to_judge = _by_repeats(judged, bands), [None] * len(bands.parts)
    if not repeats.noise.sigma:
        return to_judge
    levels, _ = _levels(repeats, bands, _as_repeats)
    found = [None if np.isnan(level) else _times(repeats.noise, level) for level in levels]
    are_more = [
        noise.sigma > CLEARLY_MORE * _alone(judged, share).sigma
        for share in COMPARED_BANDS
        if (noise := found[int(share * len(found))])
    ]
    return found if 2 * sum(are_more) > len(are_more) else to_judge


def _alone(judged: Measurement, share: float) -> Noise:
    """That of the part which lies this share of the way along."""
    parts = judged.survey.parts
    return replace(
        judged, survey=replace(judged.survey, parts=[parts[int(share * len(parts))]])
    ).noise


def as_volume(found: list[Found], volume: Survey) -> Noise:
    """The noise of `of_frames`, for the volume whose slices they are."""
    (_, noise), *quieter = found
    if not quieter and (noise.field is None or len(noise.field.sides) == len(volume.space)):
        return noise
    time = volume.layout.axes.index("Z")
    by_slice = np.ones(volume.source.shape[time], np.float32)
    for own, other in quieter:
        usual = np.array(own.span.centre)
        factor = max(float(other.deviation(usual) / noise.deviation(usual)), FAINTEST)
        by_slice[[part.origin[time] for part in own.parts]] = factor
    flat = noise.field or Field(np.ones((1, 1), np.float32), (1, 1))
    field = flat.in_slices(volume.layout.space.index(time), by_slice)
    field = field if quieter else replace(field, by_slice=None)
    return replace(noise, field=field, field_is_residual=noise.by_position is None)


def _is_wide(survey: Survey) -> bool:
    plane = [length for axis, length in enumerate(survey.space) if axis != survey.across]
    return len(plane) == 2 and min(plane) >= NARROWEST


def _by_repeats(judged: Measurement, survey: Survey) -> Measurement:
    repeats = min(len(survey.parts), MOST_REPEATS)
    return replace(judged, survey=replace(survey, pixels=CLOSER_PIXELS, repeats=repeats))


def _times(noise: Noise, logarithm: float) -> Noise:
    factor = math.exp(logarithm)
    return replace(noise, spectrum=factor * noise.spectrum, most=factor * noise.most)


def _as_speckle(view: View) -> Readings:
    return read_speckle(view.stabilised, view.live)


def _as_repeats(view: View) -> Readings:
    return read_repeats(view.stabilised, view.live, view.survey.repeats, each_own=True)


def _by_judge(mapper: Mapper, view: View) -> Readings:
    """A clean cell has a level too, which is low."""
    readings = take_readings(view.stabilised, view.live, mapper)
    return replace(readings, clean=np.zeros_like(readings.clean))


def _levels(
    measured: Measurement, survey: Survey, reader: Reader, share: float = 0.5
) -> tuple[Array, float]:
    """Each part's level against the measured noise, as a logarithm; and the usual doubt.

    It is the level that this share of its cells lie under, or NaN if most could not be read.
    """
    noise, levels, doubts = measured.noise, [], [0.0]
    for view in _in_runs(measured, survey):
        count = view.survey.repeats
        if not view.live.any():
            levels += [np.nan] * count
            continue
        readings = reader(view)
        expected = by_colour(noise.spectrum / view.span.bulk).max() or 1
        if noise.field and measured.survey.repeats > 1:
            expected = expected * noise.field.near(view.places(readings))
        level = np.maximum(readings.level, math.log(ROUNDING * view.step)) - np.log(expected)
        for own in (readings.window % count == number for number in range(count)):
            is_read = 2 * readings.clean[own].sum() < own.sum()
            weight = readings.weight[own]
            levels.append(weighted_median(level[own], weight, share) if is_read else np.nan)
        doubts.append(readings.usual_doubt)
    return np.array(levels), max(doubts)


def _in_runs(measured: Measurement, survey: Survey) -> Iterator[View]:
    """The same windows of every part, in the units of the measurement, a few parts at a time."""
    view, curve = measured.view, measured.noise.curve
    assert view is not None, "something was measured"
    curve = curve and curve.in_units(-view.span.centre / view.span.bulk, 1 / view.span.bulk)
    for run in _runs(survey.parts):
        own = replace(survey, parts=run, pixels=PIXELS_PER_FRAME * len(run), repeats=len(run))
        yield replace(view, survey=own, curve=curve)


def _runs(parts: list[Part]) -> list[list[Part]]:
    """Neighbours, in about equal numbers that one regression can take."""
    runs = np.array_split(range(len(parts)), math.ceil(len(parts) / MOST_REPEATS))
    return [[parts[number] for number in run] for run in runs]
