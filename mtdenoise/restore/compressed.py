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
from mtdenoise.core.jpeg.planes import UNIT, YCBCR, windows
from mtdenoise.core.transforms.chain import Transforms
from mtdenoise.core.transforms.colour import Colour
from mtdenoise.core.transforms.jpeg import Overshoot, Padding
from mtdenoise.core.transforms.units import Units
from mtdenoise.tv.model import Lambdas, gradient_weights
from mtdenoise.tv.solver import Model
from .choosing import CHROMA_EFFECT, SEAM, given_or, split_strength, with_solver
from .faults.evidence import spot_shares
from .inputs import Input
from .noise.description import Noise
from .noise.jpeg_judge import EarlierNoise, earlier_noise
from .noise.survey import Mapper, Survey
from .recipe import Recipe
from .settings import SettingError, Settings
from .stages import pilot
from .stages.jpeg import within
from .stages.jpeg.damage import Damage, compression_error
from .stages.jpeg.rounds import Rounds
from .stages.jpeg.stage import JpegStage

FULL_RANGE = 2 * MIDDLE - 1
FINEST = 1.8
"""Tables of less coarseness, as from quality 95, do no more harm than saving the result does."""
NEGLIGIBLE = 0.25
"""Earlier noise under this share of the damage by compression is left alone."""
PLAIN = 0.8
"""Noise of this share of the mean step comes through as it was, to be measured on the pixels."""
LEAST_OF_LIKELY = 0.7
"""If the pixels show less than this share of the judged noise, compression has hidden the rest."""
MOST_OF_MOST = 2.5
"""If they show over so many times the most that was judged, it is texture."""
LAMBDA2, TOLERANCE, VISIBLE_SEAM = 0.9, 0.25, 1.0
"""For total variation alone. λ2 is a share of the damage, and the last two are in levels."""


@dataclass(frozen=True, eq=False)
class Compressed:
    """A JPEG, and the noise that it held before it was coded, unless that is not to go."""

    coding: Coding
    earlier: EarlierNoise | None = None

    @classmethod
    def of(cls, image: Input, settings: Settings) -> "Compressed | None":
        """None unless the settings and the tables call for compression to be undone."""
        layout, coding = image.layout, image.coding
        is_picture = layout.axes == "YX" or (layout.axes == "YXS" and layout.colour)
        if settings.noise == "jpeg" and (coding is None or not is_picture):
            problem = "is jpeg, which needs a JPEG's own pixels and tables, for grey or YCbCr"
            raise SettingError("noise", problem)
        if coding is None or not is_picture or not settings.may_undo_compression:
            return None
        alone = cls(coding)
        if settings.noise == "jpeg":
            return alone
        if coarseness(coding.steps)[0].item() < FINEST:
            return None
        return replace(alone, earlier=earlier_noise(windows(image.samples), coding))

    @cached_property
    def noise(self) -> Array:
        """The amplitudes of the earlier noise that is to go, (plane, 8, 8)."""
        if self.earlier and _of_luma(self.earlier.likely) > NEGLIGIBLE * self._damage:
            return self.earlier.likely
        return np.zeros_like(self.coding.steps)

    @cached_property
    def luma(self) -> Damage:
        return Damage(self.coding.steps[:1], self.noise[:1])

    @property
    def is_colour(self) -> bool:
        return len(self.coding.steps) == 3

    @property
    def _damage(self) -> float:
        return _of_luma(compression_error(self.coding.steps))

    @property
    def _outweighing(self) -> tuple[float, float]:
        """From which level, and up to which, noise in the pixels calls for their own treatment."""
        if self.earlier is None:
            return 0.0, 0.0
        likely, most = map(_of_luma, self.earlier)
        if likely > PLAIN * self.coding.steps[0].mean():
            return 0.0, math.inf
        return max(self._damage, LEAST_OF_LIKELY * likely), MOST_OF_MOST * most

    @property
    def may_be_outweighed(self) -> bool:
        """If not, the noise in the pixels need not be measured."""
        least, limit = self._outweighing
        return least < limit

    def is_outweighed_by(self, measured: Noise) -> bool:
        """Whether to treat the picture as any noisy one, given the noise in its pixels."""
        level = _of_luma(measured.spectrum) / (math.sqrt(3) if len(measured.spectrum) == 3 else 1)
        least, limit = self._outweighing
        return least <= level < limit

    def recipe(self, settings: Settings, survey: Survey, mapper: Mapper) -> Recipe:
        """The settings must be in fractions of the range."""
        noise = self._described()
        # Decoding the file again takes one core, so the search for spots gets another.
        tasks = [
            partial(self.coding.unclipped, whole(survey.source)),
            partial(spot_shares, survey, noise),
        ]
        unclipped, spots = mapper(operator.call, tasks)
        alone = settings.model == "tv" or settings.states_lambdas
        recipe = (self._total_variation if alone else self._with_rounds)(settings, unclipped)
        if not settings.strength or not (self.is_colour or settings.luma):
            nothing = Lambdas(0.0, 0.0, 0.0, recipe.tv.lambdas.lambda4)
            recipe = replace(recipe, tv=replace(recipe.tv, lambdas=nothing))
        return replace(recipe, coding=self.coding, noise=noise, span=survey.span, spots=spots)

    def _described(self) -> Noise:
        """The earlier noise, or if there was none, about the error that compression has made."""
        noisy = bool(self.noise.any())
        planes = self.noise if noisy else compression_error(self.coding.steps)
        return Noise("camera" if noisy else "jpeg", planes.astype(np.float64))

    def _with_rounds(self, settings: Settings, unclipped: Array) -> Recipe:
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
        overshoot = Overshoot(unclipped, _in_rgb(shares))
        usual = pilot.jpeg_model(stage.luma.damage.spectrum, self.is_colour)
        return Recipe(
            with_solver(usual, settings, _in_levels(settings.tol, usual.tol)),
            self._transforms(overshoot, Units(offset=MIDDLE), Colour()),
            chroma=chroma if self.is_colour else None,
            stages=(stage,),
            model_name="detail",
        )

    def _total_variation(self, settings: Settings, unclipped: Array) -> Recipe:
        stretch = within.STRETCH if self.is_colour else 1.0
        usual = LAMBDA2 * stretch * noise_level(self.luma.spectrum)
        lambdas = Lambdas(*map(given_or, settings.lambdas, (0.0, 0.0, 0.0, pilot.LAMBDA4)))
        lambdas = lambdas._replace(lambda2=settings.strength * _in_levels(settings.lambda2, usual))
        chroma = given_or(settings.chroma, pilot.CHROMA) if self.is_colour else None
        weights = gradient_weights(len(self.coding.steps), (1.0, 1.0), chroma)
        weights[:, 0] *= settings.luma
        tol = _in_levels(settings.tol, TOLERANCE)
        seam = max(VISIBLE_SEAM * stretch, SEAM * tol)
        steps = partial(within.constrained_steps, self.coding)
        model = with_solver(Model(lambdas, weights, seam=seam, constrained=steps), settings, tol)
        transforms = self._transforms(Overshoot(unclipped), Units(), Colour(within.BASIS))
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


def _in_levels(fraction: float | None, usual: float) -> float:
    return usual if fraction is None else fraction * FULL_RANGE
