"""Turning settings, and what the noise looks like, into the problem to solve."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays.colour import to_opponent
from ..arrays.layout import Layout
from ..arrays.samples import Block, to_floats
from ..arrays.types import Array
from ..noise.estimate import WHITE_TILT, Noise, estimate_noise
from ..noise.survey import Survey
from ..tv.model import PAPER_LAMBDAS, Lambdas, gradient_weights
from ..tv.risk import least_risk
from ..tv.solver import FAST_GAMMA, PAPER_GAMMA, Model
from .settings import SettingError, Settings

LAMBDA4 = 10.0
CHROMA = {"white": 3.0, "camera": 2.5}


@dataclass(frozen=True, eq=False)
class Recipe:
    """How to solve the parts of one group. The solver sees (stored value − offset)/scale.

    Attributes:
        model: What to solve, in the solver's units.
        chroma: The weight of the colour differences, if the solver sees luma and chroma.
    """

    model: Model
    offset: float = 0.0
    scale: float = 1.0
    chroma: float | None = None
    noise: str | None = None
    sigma: float | None = None

    @property
    def idle(self) -> bool:
        """Whether `denoise` has nothing to do, so that the pixels are copied."""
        return self.noise is not None and not any(self.model.lambdas[:3])

    def encode(self, block: Block, dtype: type[np.floating]) -> Array:
        b = to_floats(block, self.offset, self.scale, dtype)
        return b if self.chroma is None else to_opponent(b)


def stated_recipe(settings: Settings, layout: Layout, channels: int, unit: float) -> Recipe:
    """The paper's model as the settings state it."""
    weights = gradient_weights(channels, layout.distances, None)
    if settings.channel_weights is not None:
        if len(settings.channel_weights) != channels:
            raise SettingError(
                "channel_weights", f"must have one entry for each of {channels} channels"
            )
        weights = weights * settings.channel_weights
    tol = _first(settings.tol, 1e-4 if settings.stop == "paper" else 1e-3)
    lambdas = Lambdas(*map(_first, settings.given_lambdas, PAPER_LAMBDAS))
    return Recipe(_model(settings, lambdas, weights, tol, 3 * tol), scale=unit)


def automatic_recipe(settings: Settings, layout: Layout, survey: Survey, dtype: np.dtype) -> Recipe:
    """Measure the noise, and choose whatever the settings leave open."""
    unit, channels, spacing = layout.unit(dtype), len(survey.windows[0].raw), layout.distances
    if channels == 3 and all((w.raw[:1] == w.raw[1:]).all() for w in survey.windows):
        return _grey_as_rgb(settings, layout, survey, dtype)
    windows = np.stack([window.floats() for window in survey.windows], axis=1)
    noise = estimate_noise(windows.reshape(*windows.shape[:2], -1, windows.shape[-1]))
    kind, level, sigma = _interpret(noise, settings, unit)
    present = windows[np.isfinite(windows)]
    # Constants pass through the model unless λ1 > 0. Without its offset, float32 holds more.
    centre = float(np.sort(present[::61])[len(present) // 122]) if present.size else 0.0
    offset = 0.0 if settings.lambda1 else centre

    chroma = _first(settings.chroma, CHROMA[kind]) if channels == 3 else None
    lambda3, lambda4 = _first(settings.lambda3, 0.0), _first(settings.lambda4, LAMBDA4)
    if settings.lambda2 is not None:
        lambda2 = settings.lambda2 * unit
    elif level and settings.strength:
        live = [p for p in survey.patches if p.missing is None and p.raw.min() < p.raw.max()]
        floats = [to_floats(patch, centre, level, np.float64) for patch in live]
        patches = np.array([to_opponent(p) if channels == 3 else p for p in floats])
        white = kind == "white" or noise.spectrum is None
        lambda2, chroma = least_risk(
            patches,
            Lambdas(0.0, 0.0, lambda3, lambda4),
            spacing,
            chroma,
            choose_chroma=white and settings.chroma is None and noise.smoothed < 1,
            spectrum=None
            if white or noise.spectrum is None
            else noise.spectrum * (1.3 + 0.9 * noise.smoothed),
        )
        lambda2 *= level
    else:
        lambda2 = 0.0
    # A power of two, so that scaling rounds nothing and given values repeat a result exactly.
    scale = 2.0 ** round(math.log2(noise.span)) if noise.span else unit
    lambdas = Lambdas(
        _first(settings.lambda1, 0.0), settings.strength * lambda2 / scale, lambda3, lambda4
    )
    if not settings.strength:
        lambdas = Lambdas(0.0, 0.0, 0.0, lambda4)

    span = noise.span or unit
    step = float(np.spacing(dtype.type(abs(centre)))) if dtype.kind == "f" else 1.0
    tol = max(min((level or 2 * lambda2 or span) / 16, span / 512), step / 4)
    if settings.tol is not None:
        tol = settings.tol * unit
    return Recipe(
        _model(
            settings,
            lambdas,
            gradient_weights(channels, spacing, chroma),
            tol / scale,
            min(3 * tol, max(span / 255, 1.5 * tol)) / scale,
        ),
        offset=offset,
        scale=scale,
        chroma=chroma,
        noise=kind if level else "none",
        sigma=sigma / scale,
    )


def _grey_as_rgb(settings: Settings, layout: Layout, survey: Survey, dtype: np.dtype) -> Recipe:
    """Three equal channels have no chroma to tell noise by, so they are measured as one."""
    first = Survey(
        *([block.first() for block in blocks] for blocks in (survey.windows, survey.patches))
    )
    recipe = automatic_recipe(settings, layout, first, dtype)
    chroma = _first(settings.chroma, CHROMA["white"])
    # Luma is √3 times each channel, and a chosen λ2 must grow with it.
    lambda2 = recipe.model.lambdas.lambda2 * (math.sqrt(3) if settings.lambda2 is None else 1)
    weights = gradient_weights(3, layout.distances, chroma)
    return replace(
        recipe,
        model=replace(
            recipe.model, lambdas=recipe.model.lambdas._replace(lambda2=lambda2), weights=weights
        ),
        chroma=chroma,
    )


def _interpret(noise: Noise, settings: Settings, unit: float) -> tuple[str, float, float]:
    """The kind of noise, the level that the search works from, and the standard deviation."""
    floor = noise.floor * (noise.trust if settings.noise == "auto" else 1)
    kind = settings.noise
    if kind == "auto":
        kind = "camera" if noise.tilt >= WHITE_TILT and floor > noise.white else "white"
    per_level = noise.deviation_per_floor if kind == "camera" else 1.0
    if settings.sigma is not None:
        return kind, settings.sigma * unit / per_level, settings.sigma * unit
    level = floor if kind == "camera" else noise.white
    return kind, level, level * per_level


def _first(given: float | None, default: float) -> float:
    return default if given is None else float(given)


def _model(settings: Settings, lambdas: Lambdas, weights: Array, tol: float, seam: float) -> Model:
    gamma = _first(settings.gamma, FAST_GAMMA if settings.solver == "fast" else PAPER_GAMMA)
    return Model(
        lambdas,
        weights,
        tol,
        seam,
        settings.solver,
        gamma,
        settings.max_iter,
        settings.stop,
        settings.start,
    )
