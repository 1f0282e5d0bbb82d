"""Turning settings, and what the noise looks like, into the problem to solve."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..splitting.algorithms import Array
from ..tv.model import PAPER_LAMBDAS, Lambdas
from ..tv.solver import Method
from .colour import gradient_weights, to_opponent
from .layout import Layout, Part, Source
from .noise import WHITE_TILT, Noise, estimate_noise
from .risk import Risk, minimise
from .sampling import survey_boxes
from .settings import SettingError, Settings
from .values import Block, read_block, to_floats

LAMBDA4 = 10.0
CHROMA = {"white": 3.0, "camera": 2.5}
MOST_CHROMA = 5.0


@dataclass(frozen=True, eq=False)
class Recipe:
    """How to solve the parts of one group. The solver sees (stored value − offset)/scale.

    Attributes:
        lambdas: The weights, in the solver's units, as are `method.tol`, `sigma` and `seam`.
        method: How to solve.
        weights: What multiplies each difference, (axis, channel).
        seam: The most that two blocks may differ where they meet.
        chroma: The weight of the colour differences, if the solver sees luma and chroma.
        noise, sigma: The kind of noise ("white", "camera" or "none") and its standard
            deviation, if it was looked for.
    """

    lambdas: Lambdas
    method: Method
    weights: Array
    seam: float
    offset: float = 0.0
    scale: float = 1.0
    chroma: float | None = None
    noise: str | None = None
    sigma: float | None = None

    @property
    def accuracy(self) -> float:
        """The error that is good enough. Under the paper's rule, which limits no error, none is."""
        return self.method.tol if self.method.stop == "bound" else 0.0

    @property
    def idle(self) -> bool:
        """Whether `denoise` has nothing to do, so that the pixels are copied."""
        return self.noise is not None and not any(self.lambdas[:3])


@dataclass(frozen=True, eq=False)
class Survey:
    """Pieces from across a group's parts: flat `windows` for the noise, `patches` to solve."""

    windows: list[Block] = field(default_factory=list)
    patches: list[Block] = field(default_factory=list)

    @classmethod
    def take(cls, source: Source, layout: Layout, parts: list[Part]) -> "Survey":
        space = tuple(source.shape[axis] for axis in layout.space)
        return cls(
            *(
                [read_block(source, layout, parts[at], box) for at, box in boxes]
                for boxes in survey_boxes(len(parts), space)
            )
        )


def spacing_of(layout: Layout) -> tuple[float, ...]:
    return tuple(layout.spacing.get(layout.axes[axis], 1.0) for axis in layout.space)


def stated_recipe(settings: Settings, layout: Layout, channels: int, unit: float) -> Recipe:
    """The paper's model as the settings state it."""
    weights = gradient_weights(channels, spacing_of(layout), None)
    if settings.channel_weights is not None:
        if len(settings.channel_weights) != channels:
            raise SettingError(
                "channel_weights", f"must have one entry for each of {channels} channels"
            )
        weights = weights * settings.channel_weights
    tol = _first(settings.tol, 1e-4 if settings.stop == "paper" else 1e-3)
    lambdas = Lambdas(*map(_first, settings.given_lambdas, PAPER_LAMBDAS))
    return Recipe(lambdas, _method(settings, tol), weights, seam=3 * tol, scale=unit)


def automatic_recipe(settings: Settings, layout: Layout, survey: Survey, dtype: np.dtype) -> Recipe:
    """Measure the noise, and choose whatever the settings leave open."""
    unit, channels, spacing = layout.unit(dtype), len(survey.windows[0].raw), spacing_of(layout)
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
        search = _Search(survey, centre, level, spacing, Lambdas(0.0, 0.0, lambda3, lambda4))
        if kind == "camera":
            lambda2 = search.for_camera(noise, chroma)
        else:
            free = settings.chroma is None and noise.smoothed < 1
            lambda2, chroma = search.for_white(chroma, free)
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
        lambdas,
        _method(settings, tol / scale),
        gradient_weights(channels, spacing, chroma),
        seam=min(3 * tol, max(span / 255, 1.5 * tol)) / scale,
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
    lambda2 = recipe.lambdas.lambda2 * (math.sqrt(3) if settings.lambda2 is None else 1)
    weights = gradient_weights(3, spacing_of(layout), chroma)
    return replace(
        recipe, lambdas=recipe.lambdas._replace(lambda2=lambda2), weights=weights, chroma=chroma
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


class _Search:
    """Looks for the λ2, and the chroma weight, that leave the least error in the patches."""

    def __init__(
        self,
        survey: Survey,
        centre: float,
        level: float,
        spacing: tuple[float, ...],
        fixed: Lambdas,
    ) -> None:
        self.level, self.spacing, self.fixed = level, spacing, fixed
        # Blank and missing areas hold no noise, and would only mislead.
        live = [p for p in survey.patches if p.missing is None and p.raw.min() < p.raw.max()]
        patches = [to_floats(patch, centre, level, np.float64) for patch in live]
        self.channels = len(survey.patches[0].raw)
        self.patches = np.array([to_opponent(p) if self.channels == 3 else p for p in patches])

    def _at(self, risk: Risk, lambda2: float, chroma: float | None) -> float:
        weights = gradient_weights(self.channels, self.spacing, chroma)
        return risk(self.fixed._replace(lambda2=lambda2), weights)

    def for_white(self, chroma: float | None, free: bool) -> tuple[float, float | None]:
        if self.patches.size < 1024:
            return 0.5 * self.level, chroma
        risk = Risk(self.patches)
        best = minimise(lambda x: self._at(risk, x, chroma), 0.45, 0.1, 1.5)
        if chroma is not None and free:
            # The valley runs along λ2·chroma^0.45 = constant.
            product = best * chroma**0.45
            chroma = minimise(
                lambda w: self._at(risk, product / w**0.45, w), chroma, 1, MOST_CHROMA
            )
            best = product / chroma**0.45
        return best * self.level, chroma

    def for_camera(self, noise: Noise, chroma: float | None) -> float:
        most = 1.5 if chroma is None else 1.2
        if self.patches.size < 1024 or noise.spectrum is None:
            return 0.7 * self.level
        # Flat parts understate the noise elsewhere, the more so once a camera has smoothed them.
        risk = Risk(self.patches, noise.spectrum * (1.3 + 0.9 * noise.smoothed))
        return self.level * minimise(lambda x: self._at(risk, x, chroma), most / 1.35, 0.1, most)


def _first(given: float | None, default: float) -> float:
    return default if given is None else float(given)


def _method(settings: Settings, tol: float) -> Method:
    gamma = _first(settings.gamma, 1.8 if settings.solver == "fast" else 0.99)
    return Method(settings.solver, gamma, tol, settings.max_iter, settings.stop, settings.start)
