"""The recipe for a JPEG whose compression is to be undone."""

import math
import operator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mtdenoise.core.arrays import Array, whole
from mtdenoise.core.arrays.dct import noise_level
from mtdenoise.core.cached import cached_property
from mtdenoise.core.jpeg.coding import MIDDLE, Coding, coarseness
from mtdenoise.core.jpeg.planes import UNIT, YCBCR, in_blocks, in_planes
from mtdenoise.core.transforms.chain import Transforms
from mtdenoise.core.transforms.colour import Colour
from mtdenoise.core.transforms.jpeg import Overshoot, Padding
from mtdenoise.core.transforms.units import Units
from mtdenoise.tv.model import Lambdas, gradient_weights
from mtdenoise.tv.solver import Model
from .choosing import CHROMA_EFFECT, SEAM, given_or, split_strength, with_solver
from .codings import FINEST, Coded, windows
from .faults.evidence import spot_shares
from .noise.description import Noise
from .noise.fill import roughness
from .noise.jpeg_judge import earlier_noise
from .noise.survey import Mapper
from .recipe import Recipe
from .settings import Settings
from .stages import pilot
from .stages.jpeg import within
from .stages.jpeg.damage import Damage, compression_error
from .stages.jpeg.rounds import Rounds
from .stages.jpeg.stage import JpegStage

NEGLIGIBLE = 0.25
"""Earlier noise under this share of the damage by compression is left alone."""
OUTWEIGHING = 3.0
"""Noise of so many times the error in the stored waves is better treated as in any picture."""
COARSEST = 15.0
"""The blocks of coarser tables, from about quality 45 down, would pass for noise in the pixels."""
FAINT = 1.5
"""Noise of fewer levels outweighs nothing."""
CROWDED = 0.5
"""If a file stores over this share of its waves, the picture's own detail may hide their errors."""
WEIGHED_WINDOWS, JUDGED_WINDOWS = 12, 40
LAMBDA2, TOLERANCE, VISIBLE_SEAM = 0.9, 0.25, 1.0
"""For total variation alone. λ2 is a share of the damage, and the last two are in levels."""


def is_outweighed(coded: Coded, in_pixels: Noise) -> bool:
    """Whether to treat the picture as any noisy one.

    The intervals help most where the file stored many waves, as it does at edges and in texture.
    """
    pieces = windows(coded.survey, coded.level, WEIGHED_WINDOWS)
    of_tables = coarseness(coded.coding.steps)[0].item()
    if not pieces or of_tables > COARSEST:
        return False
    luma = in_planes(np.concatenate(pieces, axis=1)[: len(coded.coding.steps)])[:1]
    steps = coded.coding.steps[0].ravel()
    stored = np.abs(in_blocks(np, luma)) > steps / 2
    rounding = np.sqrt(np.mean((stored * steps**2 / 12)[..., 1:]))
    noise = _of_luma(in_pixels.spectrum) / math.sqrt(len(in_pixels.spectrum)) / coded.level
    # Print stores as many waves as foliage does, but its ringing shows on the paper.
    is_hidden = stored.mean() > CROWDED and roughness(luma) > OUTWEIGHING * rounding
    return bool((is_hidden and of_tables >= FINEST) or noise > max(OUTWEIGHING * rounding, FAINT))


@dataclass(frozen=True, eq=False)
class Compressed:
    """Makes the recipe for a JPEG. The settings must be in fractions of the range.

    `unit` is the stored value that they count as 1. `in_pixels` is the noise that those show.
    """

    coded: Coded
    settings: Settings
    unit: float
    in_pixels: Noise

    @property
    def coding(self) -> Coding:
        return self.coded.coding

    @property
    def is_colour(self) -> bool:
        return len(self.coding.steps) == 3

    @cached_property
    def noise(self) -> Array:
        """The amplitudes of the noise from before compression that is to go, (plane, 8, 8)."""
        steps = self.coding.steps
        if self.settings.noise == "jpeg":
            return np.zeros_like(steps)
        pieces = windows(self.coded.survey, self.coded.level, JUDGED_WINDOWS)
        earlier = earlier_noise([in_planes(each[: len(steps)]) for each in pieces], self.coding)
        return earlier * (_of_luma(earlier) > NEGLIGIBLE * _of_luma(compression_error(steps)))

    def recipe(self, mapper: Mapper) -> Recipe:
        settings, survey, noise = self.settings, self.coded.survey, self._described()
        # Decoding the file again takes one core, so the search for spots gets another.
        tasks = [self._unclipped, partial(spot_shares, survey, noise)]
        unclipped, spots = mapper(operator.call, tasks)
        alone = settings.model == "tv" or settings.states_lambdas
        recipe = (self._total_variation if alone else self._with_rounds)(unclipped)
        if not settings.strength or not (self.is_colour or settings.luma):
            nothing = Lambdas(0.0, 0.0, 0.0, recipe.tv.lambdas.lambda4)
            recipe = replace(recipe, tv=replace(recipe.tv, lambdas=nothing))
        return replace(recipe, coding=self.coding, noise=noise, span=survey.span, spots=spots)

    def _unclipped(self) -> Array | None:
        return self.coding.unclipped(whole(self.coded.survey.source)) if self.coding.data else None

    def _described(self) -> Noise:
        """The earlier noise, or if there was none, about the error that compression has made."""
        noisy = bool(self.noise.any())
        planes = self.noise if noisy else compression_error(self.coding.steps)
        spectrum = self.coded.level * planes.astype(np.float64)
        return Noise("camera" if noisy else "jpeg", spectrum, most=self.in_pixels.most)

    def _in_levels(self, fraction: float | None, usual: float) -> float:
        return usual if fraction is None else fraction * self.unit / self.coded.level

    def _with_rounds(self, unclipped: Array | None) -> Recipe:
        settings, level = self.settings, self.coded.level
        chroma = given_or(settings.chroma, pilot.CHROMA)
        of_chroma = (chroma / pilot.CHROMA) ** CHROMA_EFFECT
        factors, shares = split_strength(settings, len(self.coding.steps), of_chroma)

        def rounds(planes: slice) -> Rounds:
            factor = float(factors[planes][0])
            return Rounds.of(
                Damage(factor * self.coding.steps[planes], factor * self.noise[planes])
            )

        for_chroma = rounds(slice(1, 3)) if self.is_colour else None
        stage = JpegStage(rounds(slice(1)), for_chroma, self.coding.subsampling, settings.thorough)
        overshoot = Overshoot(unclipped, _in_rgb(shares), level)
        usual = pilot.jpeg_model(stage.luma.damage.spectrum, self.is_colour)
        return Recipe(
            with_solver(usual, settings, self._in_levels(settings.tol, usual.tol)),
            self._transforms(overshoot, Units(MIDDLE * level, level), Colour()),
            chroma=chroma if self.is_colour else None,
            stages=(stage,),
            model_name="detail",
        )

    def _total_variation(self, unclipped: Array | None) -> Recipe:
        settings, level = self.settings, self.coded.level
        stretch = within.STRETCH if self.is_colour else 1.0
        usual = (
            LAMBDA2 * stretch * noise_level(Damage(self.coding.steps[:1], self.noise[:1]).spectrum)
        )
        lambdas = Lambdas(*map(given_or, settings.lambdas, (0.0, 0.0, 0.0, pilot.LAMBDA4)))
        lambdas = lambdas._replace(
            lambda2=settings.strength * self._in_levels(settings.lambda2, usual)
        )
        chroma = given_or(settings.chroma, pilot.CHROMA) if self.is_colour else None
        weights = gradient_weights(len(self.coding.steps), (1.0, 1.0), chroma)
        weights[:, 0] *= settings.luma
        tol = self._in_levels(settings.tol, TOLERANCE)
        seam = max(VISIBLE_SEAM * stretch, SEAM * tol)
        steps = partial(within.constrained_steps, self.coding)
        model = with_solver(Model(lambdas, weights, seam=seam, constrained=steps), settings, tol)
        overshoot = Overshoot(unclipped, level=level)
        transforms = self._transforms(overshoot, Units(scale=level), Colour(within.BASIS))
        return Recipe(model, transforms, chroma=chroma)

    def _transforms(self, overshoot: Overshoot, units: Units, colour: Colour) -> Transforms:
        colours = colour if self.is_colour else None
        return Transforms(overshoot=overshoot, units=units, colour=colours, padding=Padding(UNIT))


def _in_rgb(shares: Array) -> Array | None:
    """The matrix that keeps these shares of a change in luma and any chroma, unless all is kept."""
    if shares.min() == 1:
        return None
    return np.linalg.inv(YCBCR) @ np.diag(shares) @ YCBCR if len(shares) == 3 else shares[None]


def _of_luma(amplitudes: Array) -> float:
    return noise_level(amplitudes[:1])
