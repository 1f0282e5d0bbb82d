"""Whether a picture has been a JPEG, by its file or by its pixels."""

from dataclasses import dataclass

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.layout import grouped
from mtdenoise.core.jpeg.coding import MIDDLE, Coding, coarseness
from mtdenoise.core.jpeg.planes import window_places
from mtdenoise.core.jpeg.recovery import recovered
from .inputs import Input
from .noise.estimate import Measurement
from .noise.survey import Survey
from .settings import SettingError, Settings

FULL_RANGE = 2 * MIDDLE - 1
SEARCHED_WINDOWS = 12
"""So many are searched for the steps of a JPEG."""
FINEST = 1.8
"""Tables of less coarseness, as from quality 95, do no more harm than saving the result does."""
FINEST_IN_PIXELS = 7.0
"""A former JPEG is changed only if its blocks can be seen, as they can under quality 75."""


@dataclass(frozen=True, eq=False)
class Coded:
    """A picture with its coding. `level` is the stored value of one of the JPEG's levels."""

    survey: Survey
    coding: Coding
    level: float


def coded(image: Input, measurement: Measurement, settings: Settings) -> Coded | None:
    """None unless the settings and the tables call for compression to be undone."""
    if not settings.may_undo_compression or image.noise_from:
        return None
    survey = measurement.survey
    is_picture = len(survey.space) == 2 and len(grouped(image.layout, image.shape, False)) == 1
    found = None
    if is_picture and image.coding and image.layout.axes.startswith("YX"):
        found = Coded(survey, image.coding, 1.0)
    elif is_picture and not image.layout.mosaic and not measurement.at_a_glance:
        # Plain white noise would not have come through.
        found = _from_pixels(survey, settings)
    if settings.noise != "jpeg":
        return found if found and _does_harm(found.coding, found.coding is image.coding) else None
    if found is None:
        problem = "is jpeg, which needs a JPEG, or its pixels neither cropped nor changed"
        raise SettingError("noise", problem)
    return found


def _does_harm(coding: Coding, is_stated: bool) -> bool:
    """Halved colour bleeds, however fine the tables are."""
    of_luma = coarseness(coding.steps)[0].item()
    if is_stated:
        return of_luma >= FINEST or max(coding.subsampling) > 1
    return of_luma >= FINEST_IN_PIXELS


def _from_pixels(survey: Survey, settings: Settings) -> Coded | None:
    span = survey.span
    level = 1.0 if survey.source.dtype == np.uint8 else span.step
    if not span.bulk or span.low < 0 or span.high > (FULL_RANGE + 0.5) * level:
        return None
    pieces = windows(survey, level, SEARCHED_WINDOWS)
    coding = recovered(pieces) if pieces else None
    if coding is None or (len(coding.steps) < len(pieces[0]) and not settings.may_part_colours):
        return None
    return Coded(survey, coding, level)


def windows(survey: Survey, level: float, count: int) -> list[Array]:
    """On the grid of the blocks, as (channel, row, column) in levels about the middle."""
    blocks = survey.read(window_places(len(survey.parts), survey.space, count))
    whole = (block.raw for block in blocks if block.missing is None)
    return [(raw / level).astype(np.float32, "C") - MIDDLE for raw in whole]
