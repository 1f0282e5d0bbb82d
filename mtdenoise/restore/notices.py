"""Warnings about how a picture was treated, worded for the command and for Python."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from mtdenoise.core.arrays import Source
from mtdenoise.core.arrays.layout import Layout, parts
from .noise.estimate import STATED_GRAIN
from .noise.survey import Span, Survey
from .noise.verdict import IN_DOUBT
from .recipe import Recipe
from .settings import Levels, Settings, flag, in_stored_units

TOO_LARGE = 2.0
"""Noise cannot exceed the picture's whole spread. This much more allows for clipping."""
TOO_SMALL = 20.0
"""Texture alone can make a picture rougher than its noise, but seldom by this factor."""
FAR_TOO_MUCH = 1.5
"""To take so many times the most noise that is likely is worth a warning."""
VISIBLE_IN_RANGE, VISIBLE_IN_CONTRAST = 0.6 / 255, 0.38
"""Grain shows if it passes both of these shares, since a busy picture hides it."""
NOTABLE_ROUNDING = 0.01


class Option(NamedTuple):
    """A setting as a message names it: alone, switched on with True, or with a value."""

    name: str
    value: float | str | None = None

    def for_command(self) -> str:
        if self.value is None or self.value is True:
            return flag(self.name)
        value = self.value if isinstance(self.value, str) else shown(self.value)
        return f"{flag(self.name)} {value}"

    def for_python(self) -> str:
        if self.value is None:
            return self.name
        if isinstance(self.value, str | Levels):
            return f'{self.name}="{self.value}"'
        return f"{self.name}={True if self.value is True else shown(self.value)}"


class Notice:
    """A warning or a hint. Its `text` has a {} for each of the options that it names."""

    def __init__(self, text: str, *options: Option) -> None:
        self.text, self.options = text, options

    def for_command(self) -> str:
        return self.text.format(*(option.for_command() for option in self.options))

    def for_python(self) -> str:
        return self.text.format(*(option.for_python() for option in self.options))


def unjoined(settings: Settings, recipes: Iterable[Recipe]) -> Iterator[Notice]:
    """For channels that were not joined."""
    if settings.across_channels and not all(recipe.idle for recipe in recipes):
        text = "{} has no effect: it needs two or more noisy channels, and no RGB or mosaic; see {}"
        yield Notice(text, Option("across_channels"), Option("axes"))


def noiseless(settings: Settings, recipes: Iterable[Recipe]) -> Iterator[Notice]:
    """For recipes whose noise was measured on another picture."""
    none_found = all(recipe.idle and recipe.noise and not recipe.noise.sigma for recipe in recipes)
    if none_found and settings.sigma is None:
        yield Notice("the picture of {} shows no noise, so none was removed", Option("noise_from"))


def doubted_grain(settings: Settings, recipes: Iterable[Recipe]) -> Iterator[Notice]:
    """Where caution has left what may be noise, or a stated kind takes what is hardly that."""
    if not settings.strength or settings.lambda2 is not None or settings.sigma is not None:
        return
    for recipe in recipes:
        noise = recipe.noise
        if noise is None or abs(noise.most - noise.sigma) <= _visible(recipe.span, noise.sigma):
            continue
        if settings.noise in STATED_GRAIN and noise.sigma > FAR_TOO_MUCH * noise.most:
            text = "{} took fine detail that is probably the subject; compare a result without it"
            yield Notice(text, Option("noise", settings.noise))
            return
        if settings.noise not in STATED_GRAIN and noise.most > IN_DOUBT * noise.sigma:
            yield _kept_grain(settings, is_grey=len(noise.spectrum) == 1)
            return


def _visible(span: Span, sigma: float) -> float:
    of_subject = span.contrast - sigma
    return max(VISIBLE_IN_RANGE * span.usual, VISIBLE_IN_CONTRAST * of_subject)


def _kept_grain(settings: Settings, is_grey: bool) -> Notice:
    kinds = STATED_GRAIN if is_grey else STATED_GRAIN[:1]
    options = [Option("noise", kind) for kind in kinds]
    options = options if settings.noise == "auto" else [Option("sigma")]
    places = " or ".join("{}" for _ in options)
    return Notice(f"kept grain that may be the subject; if it is noise, try {places}", *options)


def rounded(moved: float) -> Iterator[Notice]:
    """`moved` is how far rounding to integers moved the mean, as a share of it."""
    if abs(moved) > NOTABLE_ROUNDING:
        problem = f"rounding to whole numbers moved the mean by {moved:+.1%}"
        yield Notice(problem + "; {} keeps it", Option("dtype", "float32"))


def shown(value: float) -> str:
    return repr(value) if isinstance(value, Levels) else f"{value:g}"


def amount(stored: float, dtype: np.dtype) -> float:
    """A size in the picture's stored units as a user would state it, to two digits."""
    rounded = float(f"{stored:.2g}")
    return rounded if dtype.kind == "f" else Levels(rounded)


def implausible_amounts(
    settings: Settings, surveys: Iterable[Survey], dtype: np.dtype, unit: float
) -> tuple[Notice, ...]:
    """For the amounts that suit none of a picture's channels, which have a survey each."""
    if not (settings.sigma or settings.lambda2 or settings.tol):
        return ()
    common: dict[str, Notice] | None = None
    for survey in surveys:
        if survey.span.high == survey.span.low:
            continue
        found = {each.options[0].name: each for each in _implausible(settings, survey, dtype, unit)}
        common = found if common is None else {n: c for n, c in common.items() if n in found}
        if not common:
            break
    return tuple((common or {}).values())


def excessive_noise(
    sigma: float, clean: Source, layout: Layout, dtype: np.dtype
) -> tuple[Notice, ...]:
    """For noise to be added that is stronger than the picture's whole range."""
    pictures = [part for part in parts(layout, clean.shape, couple=True) if part.group is not None]
    span, unit = Survey(clean, layout, pictures).span, layout.unit(dtype)
    width = span.high - span.low
    if not 0 < width < in_stored_units(sigma, unit):
        return ()
    return (_too_large("sigma", sigma, width, dtype, unit, amount(width / TOO_SMALL, dtype)),)


def _implausible(
    settings: Settings, survey: Survey, dtype: np.dtype, unit: float
) -> Iterator[Notice]:
    """`unit` is the stored value that the settings count as 1."""
    span = survey.span
    if settings.sigma:
        stated = in_stored_units(settings.sigma, unit)
        fitting = amount(survey.roughness or survey.deviation / TOO_SMALL, dtype)
        if stated > TOO_LARGE * survey.deviation:
            yield _too_large("sigma", settings.sigma, survey.deviation, dtype, unit, fitting)
        elif stated < survey.roughness / TOO_SMALL:
            problem = f"is far less than the {fitting:g} by which neighbouring samples differ"
            yield _doubted("sigma", settings.sigma, problem, fitting)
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
) -> Notice:
    """`spread` is in stored units. `fitting` is suggested unless the value reads well as levels."""
    comparison = f"the picture varies by only {spread:.3g}"
    if dtype.kind == "f" or isinstance(value, Levels):
        return _doubted(name, value, f"is implausible: {comparison}", fitting)
    problem = (
        f"is a fraction of the full range and means {value * unit:.6g} levels, but {comparison}"
    )
    as_levels = 1 <= value <= TOO_LARGE * spread
    return _doubted(name, value, problem, Levels(value) if as_levels else fitting)


def _doubted(name: str, value: float, problem: str, better: float | None) -> Notice:
    if better is None:
        return Notice(f"{{}} {problem}", Option(name, value))
    return Notice(f"{{}} {problem}; did you mean {{}}?", Option(name, value), Option(name, better))
