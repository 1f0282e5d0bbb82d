"""The two reasons to restore a file. All that `denoise` and `run` do differently is here."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..arrays.metrics import Comparison
from ..arrays.samples import Storage
from ..arrays.types import whole
from ..arrays.views import Grey
from ..blocks.workspace import Workspace
from ..files.convert import check_holds
from ..files.picture import FileError, Page, Picture
from ..restore.engine import Outcome
from ..restore.settings import as_fraction, check_count, check_range, check_result_type, storage_for
from ..restore.warnings import Caution, drowning
from .degrade import with_noise


class Pair(NamedTuple):
    """A page to restore, and its clean version if that is known."""

    noisy: Page
    clean: Page | None
    dtype: np.dtype
    """The type that the page was stored in. Added noise turns its pixels into floats"""
    cautions: tuple[Caution, ...] = ()


Scorer = Callable[..., Comparison]
"""Compares one picture with the clean one."""
Scores = tuple[Comparison, Comparison]
"""How close to the clean picture a page is, before and after."""


@dataclass(frozen=True)
class Cleaning:
    """`denoise`: the files are noisy already. `dtype` names the results' type, if not theirs."""

    adds_noise: ClassVar[bool] = False
    dtype: str | None = None

    def __post_init__(self) -> None:
        check_result_type(self.dtype)

    def storage(self, page: Page, dtype: np.dtype, format: str) -> Storage:
        """How to store the result for a page of this type, which is to be written in `format`."""
        storage = storage_for(self.dtype, dtype, page.layout)
        if storage.dtype != dtype:
            check_holds(format, page, storage)
        return storage

    def template(self, picture: Picture) -> Picture:
        """The picture that the output is to be like."""
        return picture

    def pairs(
        self, pages: Iterable[Page], references: Iterable[Page | None], workspace: Workspace
    ) -> Iterator[Pair]:
        for page, reference in zip(pages, references, strict=True):
            yield Pair(page, reference, page.pixels.dtype)

    def scores(self, noisy: Scorer, result: Scorer, outcome: Outcome) -> Scores:
        return noisy(ssim=True), result(ssim=True)

    def figures(
        self, channels: list[dict[str, Any]], scores: Scores | None, unit: float
    ) -> dict[str, Any]:
        """The JSON keys of this command alone, given the parameters of each channel."""
        ssim = {"noisy_ssim": scores[0].ssim, "ssim": scores[1].ssim} if scores else {}
        shown = channels[0]
        if shown["stain"]:
            shown = max(channels[:3], key=lambda channel: channel["noise_sigma"])
        return shown | {"channels": channels} | ssim


@dataclass(frozen=True)
class Experiment:
    """`run`: the files are clean, and noise is added, after turning them `grey` if asked."""

    adds_noise: ClassVar[bool] = True
    sigma: float = 0.05
    seed: int = 0
    grey: bool = False

    def __post_init__(self) -> None:
        check_range("sigma", self.sigma, "[0, inf)")
        check_count("seed", self.seed, least=0)

    def storage(self, page: Page, dtype: np.dtype, format: str) -> Storage:
        """NPY gets the solution itself: unrounded, with integers as fractions of their range."""
        if format == "npy" and dtype.kind != "f":
            return Storage(np.dtype(np.float64), 1 / page.layout.unit(dtype))
        return Storage(dtype)

    def template(self, picture: Picture) -> Picture:
        if self.grey and any(page.layout.colour for page in picture.pages):
            return replace(
                picture, pages=tuple(map(as_grey, picture.pages)), native=None, extras=set()
            )
        return picture

    def pairs(
        self, pages: Iterable[Page], references: Iterable[Page | None], workspace: Workspace
    ) -> Iterator[Pair]:
        rng = np.random.default_rng(self.seed)
        for number, page in enumerate(pages):
            clean = noisy = as_grey(page) if self.grey else page
            layout, dtype = clean.solving_layout, page.pixels.dtype
            doubts: tuple[Caution, ...] = ()
            if self.sigma:
                doubts = drowning(self.sigma, clean.samples, layout, dtype)
                allocate = partial(workspace.array, f"noisy-{number}")
                sigma = as_fraction(self.sigma, layout.unit(dtype))
                pixels = with_noise(clean.samples, layout, sigma, rng, allocate)
                noisy = replace(clean, pixels=pixels)
            yield Pair(noisy, clean, dtype, doubts)

    def scores(self, noisy: Scorer, result: Scorer, outcome: Outcome) -> Scores:
        """The figures are those of the solution, before it is rounded."""
        before = noisy()
        if not outcome.distances:
            return before, before
        return before, replace(before, distance=outcome.distances[-1])

    def figures(
        self, channels: list[dict[str, Any]], scores: Scores | None, unit: float
    ) -> dict[str, Any]:
        assert scores is not None, "an experiment always knows the clean picture"
        stated = {key: channels[0][key] for key in ("lambdas", "tol")}
        sigma = as_fraction(self.sigma, unit)
        return stated | {"noise_sigma": sigma, "paper_snr_db": scores[1].snr / 2}


Mode = Cleaning | Experiment


def as_grey(page: Page) -> Page:
    if page.mode == "cmyk":
        raise FileError("is CMYK, which --grey cannot convert")
    if not page.layout.colour:
        return page
    grey = Grey(page.pixels, page.layout)
    mask = page.mask
    if mask is not None and not grey.has_alpha:
        mask = np.asarray(whole(mask).any(axis=page.layout.axes.index("S")))
    return replace(page, pixels=grey, layout=grey.layout, mode="grey", mask=mask)
