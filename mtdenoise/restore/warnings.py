"""Warnings about how a picture was treated, worded for the command and for Python."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from mtdenoise.core.arrays.layout import Layout, parts
from mtdenoise.core.arrays.types import Source

from .noise.survey import Survey
from .recipe import Recipe
from .settings import Levels, Settings, flag, in_stored_units

TOO_LARGE = 2.0
"""Noise cannot exceed the picture's whole spread. This much more allows for clipping."""
TOO_SMALL = 20.0
"""Texture alone can make a picture rougher than its noise, but seldom by this factor."""
MOSTLY_TRUSTED = 0.7
"""If more than this share of the level that was read is used, the rest is not worth a warning."""
VISIBLE_GRAIN = 1.5 / 255
"""Nor is less than this share of the range in use."""


@dataclass(frozen=True)
class Caution:
    """`problem` follows the setting's name and value. `better` is a value to try instead."""

    name: str
    value: float
    problem: str
    better: float | None = None

    def for_command(self) -> str:
        option = flag(self.name)
        advice = "" if self.better is None else f"; did you mean {option} {shown(self.better)}?"
        return f"{option} {shown(self.value)} {self.problem}{advice}"

    def for_python(self) -> str:
        advice = "" if self.better is None else f"; did you mean {self.name}={_code(self.better)}?"
        return f"{self.name}={_code(self.value)} {self.problem}{advice}"


@dataclass(frozen=True)
class HeldBack:
    """Caution has left much of what may be noise. `kinds` are those to try, if none was stated."""

    kinds: tuple[str, ...]

    def _worded(self, kind: str, sigma: str) -> str:
        """`kind` is how to state one, with a place for its name."""
        options = " or ".join(map(kind.format, self.kinds)) or sigma
        return f"kept grain that may be the subject; if it is noise, try {options}"

    def for_command(self) -> str:
        return self._worded("--noise {}", "--sigma")

    def for_python(self) -> str:
        return self._worded('noise="{}"', "sigma")


class Noiseless:
    """The other picture, on which the noise was to be measured, shows none."""

    PROBLEM = "shows no noise, so none was removed"

    def for_command(self) -> str:
        return f"the picture of --noise-from {self.PROBLEM}"

    def for_python(self) -> str:
        return f"noise_from {self.PROBLEM}"


class Unjoined:
    """The channels were to help one another, but could not."""

    PROBLEM = "has no effect: it needs two or more noisy channels, and no RGB or mosaic"

    def for_command(self) -> str:
        return f"--across-channels {self.PROBLEM}; see --axes"

    def for_python(self) -> str:
        return f"across_channels {self.PROBLEM}; see channel_axis"


Concern = Caution | HeldBack | Noiseless | Unjoined


def unjoined(settings: Settings, recipes: Iterable[Recipe], joined: bool) -> tuple[Unjoined, ...]:
    has_work = not all(recipe.idle for recipe in recipes)
    return (Unjoined(),) if settings.across_channels and has_work and not joined else ()


def noiseless(settings: Settings, recipes: Iterable[Recipe]) -> tuple[Noiseless, ...]:
    """For recipes whose noise was measured on another picture."""
    none_found = all(recipe.idle and recipe.noise and not recipe.noise.sigma for recipe in recipes)
    return (Noiseless(),) if none_found and settings.sigma is None else ()


def held_back(settings: Settings, recipes: Iterable[Recipe]) -> tuple[HeldBack, ...]:
    if not settings.strength or settings.lambda2 is not None:
        return ()
    for recipe in recipes:
        noise, visible = recipe.noise, VISIBLE_GRAIN * recipe.span.usual
        if noise and noise.trusted < MOSTLY_TRUSTED and noise.left > visible:
            kinds = ("camera", "speckle") if len(noise.spectrum) == 1 else ("camera",)
            return (HeldBack(kinds if settings.noise == "auto" else ()),)
    return ()


def shown(value: float) -> str:
    return repr(value) if isinstance(value, Levels) else f"{value:g}"


def _code(value: float) -> str:
    return f'"{value!r}"' if isinstance(value, Levels) else shown(value)


def amount(stored: float, dtype: np.dtype) -> float:
    """A size in the picture's stored units as a user would state it, to two digits."""
    rounded = float(f"{stored:.2g}")
    return rounded if dtype.kind == "f" else Levels(rounded)


def common_cautions(
    settings: Settings, surveys: Iterable[Survey], dtype: np.dtype, unit: float
) -> tuple[Caution, ...]:
    """For the amounts that suit none of a picture's channels, which have a survey each."""
    if not (settings.sigma or settings.lambda2 or settings.tol):
        return ()
    common: dict[str, Caution] | None = None
    for survey in surveys:
        if survey.span.high == survey.span.low:
            continue
        found = {caution.name: caution for caution in _cautions(settings, survey, dtype, unit)}
        common = found if common is None else {n: c for n, c in common.items() if n in found}
        if not common:
            break
    return tuple((common or {}).values())


def drowning(sigma: float, clean: Source, layout: Layout, dtype: np.dtype) -> tuple[Caution, ...]:
    """For noise to be added that is stronger than the picture's whole range."""
    pictures = [part for part in parts(layout, clean.shape, couple=True) if part.group is not None]
    span, unit = Survey(clean, layout, pictures).span, layout.unit(dtype)
    width = span.high - span.low
    if not 0 < width < in_stored_units(sigma, unit):
        return ()
    return (_too_large("sigma", sigma, width, dtype, unit, amount(width / TOO_SMALL, dtype)),)


def _cautions(
    settings: Settings, survey: Survey, dtype: np.dtype, unit: float
) -> Iterator[Caution]:
    """`unit` is the stored value that the settings count as 1."""
    span = survey.span
    if settings.sigma:
        stated = in_stored_units(settings.sigma, unit)
        fitting = amount(survey.roughness or survey.deviation / TOO_SMALL, dtype)
        if stated > TOO_LARGE * survey.deviation:
            yield _too_large("sigma", settings.sigma, survey.deviation, dtype, unit, fitting)
        elif stated < survey.roughness / TOO_SMALL:
            problem = f"is far less than the {fitting:g} by which neighbouring samples differ"
            yield Caution("sigma", settings.sigma, problem, fitting)
    # Floats have no hidden unit, and to flatten them entirely is a fair experiment.
    for name, value in (("lambda2", settings.lambda2), ("tol", settings.tol)):
        width = span.high - span.low
        if value and dtype.kind != "f" and in_stored_units(value, unit) > TOO_LARGE * width:
            yield _too_large(name, value, width, dtype, unit)


def _too_large(
    name: str,
    value: float,
    spread: float,
    dtype: np.dtype,
    unit: float,
    fitting: float | None = None,
) -> Caution:
    """`spread` is in stored units. `fitting` is suggested unless the value reads well as levels."""
    comparison = f"the picture varies by only {spread:.3g}"
    if dtype.kind == "f" or isinstance(value, Levels):
        return Caution(name, value, f"is implausible: {comparison}", fitting)
    problem = (
        f"is a fraction of the full range and means {value * unit:.6g} levels, but {comparison}"
    )
    as_levels = 1 <= value <= TOO_LARGE * spread
    return Caution(name, value, problem, Levels(value) if as_levels else fitting)
