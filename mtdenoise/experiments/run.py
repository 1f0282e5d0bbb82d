"""`mtdenoise run`, the paper's experiment: load a picture, add noise, solve, and write the log.

The solve goes from `solve_image` in restore/pipeline.py, through `BlockRestorer`, to
`paper_steps` in tv/paper.py. That hands the model's resolvents to Algorithm 1, which is
`malitsky_tam` in splitting/algorithms.py.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from mtdenoise.core.arrays import whole
from mtdenoise.core.arrays.metrics import compare
from mtdenoise.core.arrays.samples import Storage
from mtdenoise.core.arrays.views import Grey, Stored
from mtdenoise.core.blocks.runner import Runner
from mtdenoise.files.catalogue import FORMATS
from mtdenoise.files.picture import FileError, Page, Picture
from mtdenoise.jobs.advice import no_effect
from mtdenoise.jobs.figures import model_figures, solving_figures
from mtdenoise.jobs.opening import OpenFile
from mtdenoise.jobs.outputs.side import write_log, write_plot
from mtdenoise.jobs.outputs.writing import Outputs, reserve_outputs
from mtdenoise.jobs.pages import Progress, RestoredPage, held_in, within
from mtdenoise.jobs.report import Report
from mtdenoise.jobs.request import Role
from mtdenoise.jobs.resources import room_needed
from mtdenoise.restore.execution.engine import Execution
from mtdenoise.restore.inputs import Input
from mtdenoise.restore.notices import Notice, excessive_noise
from mtdenoise.restore.pipeline import solve_image
from mtdenoise.restore.settings import Settings, as_fraction, check_count, check_range
from .added_noise import noisy_type, with_noise


@dataclass(frozen=True)
class Run:
    """The `Command` of `run`. It adds noise of `sigma`, after turning colour `grey` if asked."""

    kind: ClassVar[str] = "result of run"
    shares_blocks: ClassVar[bool] = False
    sigma: float = 0.05
    seed: int = 0
    grey: bool = False

    def __post_init__(self) -> None:
        check_range("sigma", self.sigma, "[0, inf)")
        check_count("seed", self.seed, least=0)

    def process(self, file: OpenFile, progress: Progress, runner: Runner) -> Report:
        template, settings = self._template(file.picture), file.request.settings
        rng, pages = np.random.default_rng(self.seed), []
        with reserve_outputs(file, template, runner) as outputs:
            with outputs.workspace(partial(self._room_for, file)) as workspace:
                for number, page in enumerate(file.picture.pages):
                    own = within(progress, number, len(file.picture.pages))
                    callback = own if file.task.logged else None
                    how = Execution(runner, workspace, str(number), own, callback)
                    page = held_in(workspace, f"input-{number}", page)
                    pages.append(self.add_noise_and_solve(page, settings, rng, file.format, how))
                    if not file.task.keeps_noisy:
                        # The output can then take their room.
                        workspace.release(f"input-{number}")
                        workspace.release(f"noisy-{number}")
            self._write(outputs, template, pages)
            return outputs.report(pages, self.figures(pages))

    def add_noise_and_solve(
        self,
        page: Page,
        settings: Settings,
        rng: "np.random.Generator",
        format: str,
        how: Execution,
    ) -> RestoredPage:
        """Do the experiment on one page, whose result is to be written in this format."""
        noisy = page = as_grey(page) if self.grey else page
        clean = Input.of(page.samples, page.layout, settings)
        warnings: tuple[Notice, ...] = ()
        if self.sigma:
            warnings = excessive_noise(self.sigma, clean.samples, clean.layout, clean.dtype)
            allocate = partial(how.workspace.array, f"noisy-{how.name}")
            sigma = as_fraction(self.sigma, clean.unit)
            pixels = with_noise(clean.samples, clean.layout, sigma, rng, allocate)
            noisy = replace(page, pixels=pixels)

        storage = _storage(page, clean.dtype, format)
        image = replace(clean, samples=noisy.samples, reference=clean)
        done = solve_image(image, settings, storage, how)

        # The scores are those of the solution, before it is rounded.
        before = compare(image.samples, clean.samples, clean.layout, (clean.unit, clean.unit))
        outcome = done.result.outcome
        after = replace(before, distance=outcome.distances[-1]) if outcome.distances else before
        result, notices = noisy.stored_as(done.result.pixels, storage), warnings + done.warnings
        return RestoredPage(
            noisy, result, clean.dtype, done.plan, outcome, notices, (before, after)
        )

    def figures(self, pages: Sequence[RestoredPage]) -> dict[str, Any]:
        plan, figures = pages[0].plan, solving_figures(pages)
        sigma = as_fraction(self.sigma, plan.unit)
        own = {"noise_sigma": sigma, "paper_snr_db": figures["snr_db"] / 2}
        return figures | model_figures(plan.first, plan.unit) | own

    def _write(self, outputs: Outputs, template: Picture, pages: Sequence[RestoredPage]) -> None:
        task = outputs.file.task
        outputs.warnings += self._idle_options(outputs.file.picture)
        if path := task.others.save_noisy:
            noisy = tuple(_noisy_as_stored(page, outputs.formats[path]) for page in pages)
            outputs.write_noisy(path, replace(template, pages=noisy))
        outputs.write_result(replace(template, pages=tuple(page.result for page in pages)))
        outputs.write_side(Role.LOG, partial(write_log, pages))
        outputs.write_side(Role.PLOT, partial(write_plot, pages, None, task.input.name))
        outputs.commit()

    def _template(self, picture: Picture) -> Picture:
        """Return a picture of the kind that the result will be."""
        check_is_developed(picture)
        if self.grey and any(page.layout.colour for page in picture.pages):
            pages = tuple(map(as_grey, picture.pages))
            return replace(picture, pages=pages, native=None, extras=set())
        return picture

    def _idle_options(self, picture: Picture) -> Iterator[str]:
        if self.grey and not any(page.layout.colour for page in picture.pages):
            yield no_effect("--grey", "the picture has no colour")
        if self.seed and not self.sigma:
            yield no_effect("--seed", "no noise is added")

    def _room_for(self, file: OpenFile) -> int:
        """Return the bytes on disk that streaming takes, with the noisy copies."""
        total = 0
        for page in file.picture.pages:
            samples, dtype = math.prod(page.pixels.shape), page.pixels.dtype
            noisy = samples * noisy_type(dtype, samples).itemsize
            storage = _storage(page, dtype, file.format)
            total += room_needed(page, storage, file.task, file.request, noisy)
        return total


def _storage(page: Page, dtype: np.dtype, format: str) -> Storage:
    """Keep the input's type, except that NPY gets the unrounded solution, from 0 to 1."""
    if FORMATS[format].pixels.numbers_only and dtype.kind != "f":
        return Storage(np.dtype(np.float64), 1 / page.layout.unit(dtype))
    return Storage(dtype)


def _noisy_as_stored(page: RestoredPage, format: str) -> Page:
    noisy, storage = page.noisy, _storage(page.noisy, page.dtype, format)
    return noisy.stored_as(Stored(noisy.pixels, noisy.layout, storage), storage)


def check_is_developed(picture: Picture) -> None:
    if FORMATS[picture.format].undeveloped:
        raise FileError("is a camera raw file, which only denoise takes; develop it to TIFF first")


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
