"""One recipe for many channels, from the recipes that they would get apart."""

from dataclasses import replace

import numpy as np

from mtdenoise.core.arrays import Array, everywhere, extent
from mtdenoise.core.transforms import Piece
from mtdenoise.core.transforms.chain import Transforms
from mtdenoise.core.transforms.components import Components, Whitening, whitened
from mtdenoise.core.transforms.units import Units
from .choosing import Chooser
from .noise.blanks import Strays, StraysByChannel
from .noise.depth import Depth
from .noise.description import Noise
from .noise.survey import Survey
from .recipe import Recipe

SURVEYED_PIXELS = 40_000
"""What the channels share is measured on so many."""
PIXELS_PER_BAND = 4
"""With fewer whole pixels than this for each band, chance would pass for what they share."""


def with_common_transforms(apart: list[Recipe]) -> list[Recipe]:
    """The recipes without a curve or a field that only a few of them have.

    To bend some bands and not the others would take away from what they share.
    """
    noises = [recipe.noise for recipe in apart if recipe.stages and recipe.noise]
    by_brightness = 2 * sum(noise.curve is not None for noise in noises) > len(noises)
    by_position = 2 * sum(noise.by_position is not None for noise in noises) > len(noises)

    def alike(recipe: Recipe) -> Recipe:
        noise, transforms = recipe.noise, recipe.transforms
        if noise and not by_brightness:
            noise, transforms = replace(noise, curve=None), transforms._replace(brightness=None)
        if noise and not by_position:
            noise, transforms = replace(noise, field=None), transforms._replace(position=None)
        return replace(recipe, noise=noise, transforms=transforms)

    return list(map(alike, apart))


def joined(chooser: Chooser, apart: list[Recipe], survey: Survey) -> Recipe | None:
    """None if the channels cannot help one another. The `survey` has them all."""
    noises = {n: recipe.noise for n, recipe in enumerate(apart) if recipe.stages and recipe.noise}
    if len(noises) < 2 or any(recipe.transforms.has_pattern for recipe in apart):
        return None
    bands: Whitening = {
        n: (*apart[n].transforms, Units(scale=noise.sigma / apart[n].scale))
        for n, noise in noises.items()
    }
    strays = StraysByChannel(tuple(r.strays for r in apart if isinstance(r.strays, Strays)))
    samples = _whole_pixels(replace(survey, pixels=SURVEYED_PIXELS), bands, strays)
    if samples.shape[1] < PIXELS_PER_BAND * len(bands):
        return None
    scale = max(noise.sigma for noise in noises.values())
    by_position = any(recipe.transforms.position for recipe in apart)
    components = Components.of(bands, samples, scale, by_position)
    recipe = chooser.with_filter(_shared(list(noises.values())), Transforms(components), Depth())
    return replace(recipe, tv=replace(recipe.tv, apart=True), strays=strays, model_name="detail")


def _whole_pixels(survey: Survey, bands: Whitening, strays: StraysByChannel) -> Array:
    """(band, pixel), whitened, from where no band is missing."""
    found = []
    for (_, region), window in zip(survey.places, map(strays.marked, survey.windows), strict=True):
        piece, _ = whitened(
            bands, Piece(window.raw, window.missing, region, everywhere(extent(region)))
        )
        whole = np.isfinite(piece.values).all(axis=0)
        if piece.missing is not None:
            whole &= ~piece.missing.any(axis=0)
        found.append(piece.values[:, whole])
    return np.concatenate(found, axis=1)


def _shared(noises: list[Noise]) -> Noise:
    """The noise of each component, with a level of 1. It is white if most bands' is."""
    if sum(noise.kind == "white" for noise in noises) > len(noises) / 2:
        return Noise("white", np.ones_like(noises[0].spectrum), exact=True)
    power = np.mean([np.square(noise.spectrum / noise.sigma) for noise in noises], axis=0)
    return Noise("camera", np.sqrt(power))
