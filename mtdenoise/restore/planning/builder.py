"""Building the recipes of `denoise` from an analysis and the settings."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mtdenoise.core.arrays import Array, everywhere, extent
from mtdenoise.core.arrays.dct import noise_level
from mtdenoise.core.arrays.layout import NoiseGroup
from mtdenoise.core.transforms import Piece, apply_transforms
from mtdenoise.core.transforms.chain import Transforms
from mtdenoise.restore.analysis.channels import ChannelRun
from mtdenoise.restore.analysis.depth import SliceCorrelation
from mtdenoise.restore.analysis.noise_model import NoiseModel
from mtdenoise.restore.analysis.results import GroupAnalysis, JpegAnalysis
from mtdenoise.restore.inputs import Input
from mtdenoise.restore.peaks.detection import PeakTest
from mtdenoise.restore.settings import Settings
from mtdenoise.restore.stages import Blend, Stage, pilot
from mtdenoise.restore.stages.detail.slicewise import slicewise_stages
from mtdenoise.restore.stages.detail.stage import DetailStage
from mtdenoise.restore.stages.points import PointSources
from mtdenoise.tv.model import Lambdas, gradient_weights
from mtdenoise.tv.risk import least_risk
from mtdenoise.tv.solver import Model
from . import transforms as chains
from .effort import IN_COARSE_COLOUR, IN_COLOUR, IN_GREY, IN_MOSAIC, Effort
from .models import SEAM_IN_TOLERANCES, given_lambdas, given_or, split_strength, with_solver
from .recipe import Recipe

# Values with no derivation beside them were set by trial, against the benchmarks' scores.
TV_CHROMA = {"white": 3.0, "correlated": 2.5, "speckle": 2.5, "none": 3.0}
"""The chroma weight of total variation alone, unless it is given or tried out."""
CHROMA_EXPONENT = 0.3
"""The filter scales colour noise by --chroma, over its usual value, to this power."""
TOLERANCE_IN_NOISE = 1 / 16
"""The default tolerance of total variation alone, as a share of the noise."""
MAX_TOLERANCE_IN_RANGE = 1 / 512
"""It is at most this share of the range in use, which is half a level of a screen."""
MIN_TOLERANCE_IN_STEPS = 1 / 4
"""It is at least this share of the output's smallest step, which rounding would hide."""
VISIBLE_SEAM_IN_RANGE = 1 / 255
"""A seam shows from this share of the range in use, as one level of a screen does."""
VISIBLE_SEAM_IN_NOISE = 1 / 2
"""It also shows from this share of the noise, to which a dim picture would be stretched."""
MAX_SIGMA_FOR_DITHER = 16
"""In levels. Stronger noise leaves a mean too uncertain for half a level to matter."""
MAX_SIGMA_FOR_TV_DITHER = 2
"""The model's own solution is rounded plainly, unless the noise is only a few photons."""
JPEG_LAMBDA2 = 0.9
"""For total variation alone on a JPEG, λ2 is this share of the modelled error."""
JPEG_TOLERANCE_LEVELS = 0.25
JPEG_SEAM_LEVELS = 1.0


@dataclass(frozen=True, eq=False)
class RecipeBuilder:
    """Builds the recipes for an image. The settings' amounts must be fractions of its range."""

    image: Input
    settings: Settings

    def for_noise(self, group: GroupAnalysis) -> Recipe:
        """Build the recipe for one noise group."""
        settings, noise = self.settings, group.noise
        transforms = chains.for_noise(group, self.image, settings)
        is_grey = len(noise.spectrum) == 1 and not transforms.demosaic
        if not settings.strength or (is_grey and not settings.luma):
            nothing = Lambdas(0.0, 0.0, 0.0, given_lambdas(settings).lambda4)
            chroma = self._tv_chroma(noise, transforms)
            recipe = self._total_variation(group, transforms, nothing, chroma)
        elif self.image.uses_filter(settings) and noise.sigma:
            recipe = self._with_filter(noise, transforms, group.slices, group.peaks)
        else:
            recipe = self._total_variation(group, transforms, *self._lambdas(group, transforms))
        limit = MAX_SIGMA_FOR_DITHER if recipe.stages else MAX_SIGMA_FOR_TV_DITHER
        idle, dither = not any(recipe.tv.lambdas[:3]), noise.limits[0] < limit
        return replace(recipe, invalid=group.invalid, idle=idle, dither=dither)

    def for_channels(self, run: ChannelRun, groups: dict[NoiseGroup, GroupAnalysis]) -> Recipe:
        """Build one recipe for a run of channels, which filters their principal components."""
        found = [groups[member] for member in run.members]
        members = tuple(map(self.for_noise, found))
        noises = {number: each.noise for number, each in enumerate(found) if each.noise.sigma}
        transforms = chains.for_channels(run, noises, [each.transforms for each in members])
        noise = _noise_of_components(list(noises.values()))
        recipe = self._with_filter(noise, transforms, SliceCorrelation(), PeakTest())
        model, dither = replace(recipe.tv, apart=True), any(each.dither for each in members)
        return replace(recipe, tv=model, invalid=run.invalid, dither=dither, members=members)

    def for_jpeg(self, jpeg: JpegAnalysis, peaks: PeakTest) -> Recipe:
        """Build the recipe that undoes a JPEG's compression."""
        settings = self.settings
        is_tv = settings.model == "tv" or settings.states_lambdas
        recipe = self._constrained_tv(jpeg) if is_tv else self._with_jpeg_stage(jpeg, peaks)
        if not settings.strength or not (recipe.transforms.colour or settings.luma):
            nothing = Lambdas(0.0, 0.0, 0.0, recipe.tv.lambdas.lambda4)
            recipe = replace(recipe, tv=replace(recipe.tv, lambdas=nothing))
        return replace(recipe, idle=not any(recipe.tv.lambdas[:3]))

    # A pilot, and the stages that refine it

    def _with_filter(
        self, noise: NoiseModel, transforms: Transforms, slices: SliceCorrelation, peaks: PeakTest
    ) -> Recipe:
        settings, spectrum = self.settings, chains.transformed_spectrum(noise, transforms)
        factors, shares = split_strength(settings, len(spectrum))
        spectrum *= factors[:, None, None]
        chroma = None
        if transforms.colour:
            usual = pilot.usual_chroma(spectrum)
            # A mosaic's filter has learned one balance of colour and brightness, and keeps to it.
            chroma = usual if transforms.demosaic else given_or(settings.chroma, usual)
            spectrum[1:] *= (chroma / usual) ** CHROMA_EXPONENT

        exact = noise.exact and bool(noise.spectrum.min() == noise.spectrum.max())
        detail, *later = self._filter_stages(spectrum, exact, transforms, slices)
        assert isinstance(detail, DetailStage)
        effort = self._effort(noise, transforms, detail)
        detail = detail.with_grids(effort.grids)
        later.append(
            PointSources(spectrum, peaks, detail.slice_axis, detail.per_site, settings.hot_pixels)
        )
        if shares.min() < 1:
            later.append(Blend(tuple(shares), detail.per_site))
        model = pilot.pilot_model(
            noise_level(spectrum),
            self._weights(transforms, chroma, 1.0),
            pilot.LAMBDA2_IN_VOLUMES if detail.in_depth else pilot.LAMBDA2,
            effort.tolerance * math.sqrt(transforms.growth),
            transforms.site_count,
        )
        model = replace(model, first_check=effort.first_check)
        model = with_solver(model, settings, self._amount(settings.tol, model.tol, transforms))
        removed = 1 - float(np.mean(np.square(1 - shares)))
        stabiliser = transforms.brightness and transforms.brightness.for_removing(removed)
        return Recipe(model, transforms._replace(brightness=stabiliser), chroma, (detail, *later))

    def _effort(self, noise: NoiseModel, transforms: Transforms, detail: DetailStage) -> Effort:
        if len(detail.filter.spectrum) != 3:
            return IN_GREY
        if self.settings.thorough or not detail.smaller:
            return IN_COLOUR
        if transforms.demosaic:
            return IN_MOSAIC
        return IN_COARSE_COLOUR if noise.kind == "correlated" else IN_COLOUR

    def _filter_stages(
        self, spectrum: Array, exact: bool, transforms: Transforms, slices: SliceCorrelation
    ) -> list[Stage]:
        """List the detail filter, and then any stages that refine its result."""
        layout, shape = self.image.layout, self.image.shape
        space, slice_axis = layout.space_of(shape), layout.slice_axis(shape)
        each_site = tuple(np.ceil(np.divide(space, transforms.period)).astype(int).tolist())
        per_site = 3 if transforms.colour else 1
        if transforms.demosaic:
            detail = DetailStage.for_mosaic(spectrum, transforms.demosaic.kind, space)
        else:
            spacing = self._spacing(transforms)
            detail = DetailStage.of(spectrum, exact, each_site, spacing, slice_axis, slices.shared)
        stages: list[Stage] = [replace(detail, per_site=per_site)]
        if detail.in_depth:
            planes = DetailStage.in_planes(spectrum, exact, each_site, slice_axis)
            planes = replace(planes, per_site=per_site)
            stages += slicewise_stages(planes, slices.likeness, slices.shared is not None)
        if self.settings.thorough:
            from mtdenoise.restore.stages.nlbayes.stage import NonLocalBayes

            # Its patches take the noise of each slice to be independent.
            in_depth = detail.in_depth and slices.shared is None
            stage = NonLocalBayes.of(spectrum, slice_axis, in_depth)
            stages.append(replace(stage, per_site=per_site))
        return stages

    def _with_jpeg_stage(self, jpeg: JpegAnalysis, peaks: PeakTest) -> Recipe:
        from mtdenoise.restore.stages.jpeg.stage import JpegStage

        settings, is_colour = self.settings, len(jpeg.coding.steps) == 3
        chroma = given_or(settings.chroma, pilot.CHROMA)
        of_chroma = (chroma / pilot.CHROMA) ** CHROMA_EXPONENT
        factors, shares = split_strength(settings, len(jpeg.coding.steps), of_chroma)
        stage = JpegStage.of(jpeg.coding, jpeg.earlier_noise, factors, settings.thorough)
        transforms = chains.for_jpeg_stage(jpeg, shares)
        model = pilot.jpeg_model(stage.luma.degradation.spectrum, is_colour)
        model = with_solver(model, settings, self._amount(settings.tol, model.tol, transforms))
        points = PointSources(stage.spectrum, peaks, None, len(factors), settings.hot_pixels)
        return Recipe(model, transforms, chroma if is_colour else None, (stage, points))

    # Total variation alone

    def _lambdas(
        self, group: GroupAnalysis, transforms: Transforms
    ) -> tuple[Lambdas, float | None]:
        """Return the λs and the chroma weight: as given, or with the least estimated risk."""
        settings, noise = self.settings, group.noise
        lambdas, chroma = given_lambdas(settings), self._tv_chroma(noise, transforms)
        lambda2 = lambdas.lambda2 * self.image.unit / transforms.units.scale
        if settings.lambda2 is None and noise.sigma:
            spectrum = chains.transformed_spectrum(noise, transforms)
            level, is_white = noise_level(spectrum), noise.kind == "white"
            lambda2, best = least_risk(
                _trial_pieces(group, transforms)[:, : len(spectrum)] / level,
                lambdas._replace(lambda1=0.0),
                self._spacing(transforms),
                chroma if len(spectrum) == 3 else None,
                choose_chroma=is_white and settings.chroma is None,
                spectrum=None if is_white else spectrum / level,
            )
            lambda2, chroma = lambda2 * level * math.sqrt(transforms.site_count), best or chroma
        return lambdas._replace(lambda2=settings.strength * lambda2), chroma

    def _total_variation(
        self, group: GroupAnalysis, transforms: Transforms, lambdas: Lambdas, chroma: float | None
    ) -> Recipe:
        """Build the model, with a tolerance and a limit on seams that would not be seen."""
        settings, scale, dtype = self.settings, transforms.units.scale, self.image.dtype
        full = (group.stats.full_range or self.image.unit) / scale
        level = group.noise.sigma / scale or 2 * lambdas.lambda2 or full
        step = float(np.spacing(dtype.type(abs(group.stats.centre)))) if dtype.kind == "f" else 1
        usual = min(TOLERANCE_IN_NOISE * level, MAX_TOLERANCE_IN_RANGE * full)
        usual = max(usual, MIN_TOLERANCE_IN_STEPS * step / scale)
        tol = self._amount(settings.tol, usual, transforms)
        visible = min(VISIBLE_SEAM_IN_RANGE * full, VISIBLE_SEAM_IN_NOISE * level)
        seam = max(visible, step / scale, SEAM_IN_TOLERANCES * tol / 2)
        weights = self._weights(transforms, chroma, settings.luma if any(lambdas[:3]) else 1.0)
        model = with_solver(Model(lambdas, weights, seam=seam), settings, tol)
        return Recipe(model, transforms, chroma)

    def _constrained_tv(self, jpeg: JpegAnalysis) -> Recipe:
        """Build the model of total variation within a JPEG's quantisation intervals."""
        from mtdenoise.restore.stages.jpeg.constrained_tv import BASIS, STRETCH, constrained_steps
        from mtdenoise.restore.stages.jpeg.degradation import Degradation

        settings, steps = self.settings, jpeg.coding.steps
        transforms = chains.for_constrained_tv(jpeg, BASIS)
        stretch = STRETCH if transforms.colour else 1.0
        error = noise_level(Degradation(steps[:1], jpeg.earlier_noise[:1]).spectrum)
        lambda2 = self._amount(settings.lambda2, JPEG_LAMBDA2 * stretch * error, transforms)
        lambdas = given_lambdas(settings)._replace(lambda2=settings.strength * lambda2)
        chroma = given_or(settings.chroma, pilot.CHROMA) if transforms.colour else None
        weights = gradient_weights(len(steps), (1.0, 1.0), chroma)
        weights[:, 0] *= settings.luma
        tol = self._amount(settings.tol, JPEG_TOLERANCE_LEVELS, transforms)
        seam = max(JPEG_SEAM_LEVELS * stretch, SEAM_IN_TOLERANCES * tol)
        constrained = partial(constrained_steps, jpeg.coding)
        model = Model(lambdas, weights, seam=seam, constrained=constrained)
        return Recipe(with_solver(model, settings, tol), transforms, chroma)

    def _tv_chroma(self, noise: NoiseModel, transforms: Transforms) -> float | None:
        return given_or(self.settings.chroma, TV_CHROMA[noise.kind]) if transforms.colour else None

    # Shared by both

    def _amount(self, fraction: float | None, usual: float, transforms: Transforms) -> float:
        """Convert a stated fraction of the range to the solver's units, or else use `usual`."""
        return usual if fraction is None else fraction * self.image.unit / transforms.scale

    def _spacing(self, transforms: Transforms) -> tuple[float, ...]:
        """Return the spacing of each interleaved picture. In a plane, that is the picture's own."""
        own = self.image.layout.distances
        distances = np.multiply(own, transforms.period)
        return tuple(distances / distances.min()) if len(distances) == 3 else own

    def _weights(self, transforms: Transforms, chroma: float | None, luma: float) -> Array:
        """Return the gradient's weight for each axis and each transformed channel."""
        weights = gradient_weights(3 if transforms.colour else 1, self._spacing(transforms), chroma)
        brightness = weights[:, :1] if transforms.colour else weights
        brightness *= luma
        return np.tile(weights, transforms.site_count)


def _trial_pieces(group: GroupAnalysis, transforms: Transforms) -> Array:
    """Read pieces on which to try out λ2, as (piece, channel, *space) after the transforms."""
    pieces = []
    for region, block in group.trial_sample.trials():
        # Blank and missing areas hold no noise, and would only mislead.
        if group.invalid.mark(block).missing is None and block.raw.min() < block.raw.max():
            whole = Piece(block.raw, None, region, everywhere(extent(region)), np.float64)
            piece, _ = apply_transforms(transforms, whole)
            pieces.append(piece.values)
    return np.array(pieces) if pieces else np.zeros((0, 0))


def _noise_of_components(noises: list[NoiseModel]) -> NoiseModel:
    """Return the unit noise of each principal component. It is white if most channels' is."""
    if sum(noise.kind == "white" for noise in noises) > len(noises) / 2:
        return NoiseModel("white", np.ones_like(noises[0].spectrum), exact=True)
    power = np.mean([np.square(noise.spectrum / noise.sigma) for noise in noises], axis=0)
    return NoiseModel("correlated", np.sqrt(power))
