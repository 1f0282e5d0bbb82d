"""Restoring one page of a file, as the request says to read it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mtdenoise.core.arrays.layout import SPACE, NoiseGroup, grouped
from mtdenoise.core.arrays.metrics import compare
from mtdenoise.core.blocks.runner import Runner
from mtdenoise.core.blocks.workspace import Workspace
from mtdenoise.files.picture import FileError, Page, Picture
from mtdenoise.files.registry import result_format
from mtdenoise.restore.faults.removal import changed_pixels
from mtdenoise.restore.inputs import Input, iso_in
from mtdenoise.restore.noise.survey import FIRST_PIXELS, Survey
from mtdenoise.restore.plan import Plan
from mtdenoise.restore.restoration import Restoration, restore
from mtdenoise.tv.history import Record
from .modes import Pair, Scores
from .request import ReadAs, Request, Task

Progress = Callable[[float | Record], object]
"""Takes the fraction done, or the latest iteration."""

FEWEST_COMPARED = 25_000
"""The pixels of each of many channels by which to tell how much was removed."""


def within(progress: Progress, index: int, count: int = 1) -> Progress:
    """Progress on one of several items, as progress on them all."""
    return lambda done: progress(done if isinstance(done, Record) else (index + done) / count)


@dataclass(frozen=True, eq=False)
class Restored(Restoration):
    """A page before and after, with how each compares to the clean one if that is known."""

    noisy: Page
    result: Page
    scores: Scores | None
    dtype: np.dtype
    """The type that the input was stored in."""
    mended: dict[NoiseGroup, tuple[int, int]] | None
    """If spots were mended: for each group, how many pixels changed, and how many it has."""
    removed: dict[NoiseGroup, float]
    """How far the result lies from the noisy page (RMS), in the levels of that."""


def as_requested(page: Page, read_as: ReadAs) -> Page:
    """The page with the axes and spacing that the options give it."""
    if read_as.axes is not None:
        page = _with_axes(page, read_as.axes)
    if read_as.spacing is not None:
        page = _with_spacing(page, read_as.spacing)
    return page


def _with_axes(page: Page, stated: str) -> Page:
    """The letter S may be left out, and then stays where the file has it."""
    layout, shape, axes = page.layout, page.pixels.shape, stated
    if len(axes) == len(shape) - 1 and "S" in layout.axes and "S" not in axes:
        at = layout.axes.index("S")
        axes = f"{axes[:at]}S{axes[at:]}"
    if len(axes) != len(shape):
        raise FileError(f"has the shape {shape}, which --axes {stated} does not fit")
    if axes.find("S") != layout.axes.find("S"):
        page = replace(page, filed_as=(layout, page.mode))
        if page.stated and "S" in layout.axes and (layout.alpha is not None or layout.key):
            if axes != layout.axes.replace("S", "C"):
                raise FileError(
                    f"has transparency along S in {layout.axes}, which --axes must keep"
                )
            return replace(page, layout=replace(layout, colour=False))
        rgb = "S" in axes and shape[axes.index("S")] == 3
        layout = replace(layout, colour=rgb, alpha=None, key=None)
        page = replace(page, mode="rgb" if rgb else "grey")
    spacing_known = set(axes) & set(SPACE) <= set(layout.spacing)
    layout = replace(layout, axes=axes, spacing=layout.spacing if spacing_known else {})
    return replace(page, layout=layout, stated=True)


def _with_spacing(page: Page, spacing: tuple[float, ...]) -> Page:
    layout = page.layout
    letters = [layout.axes[axis] for axis in layout.space]
    if len(letters) != len(spacing):
        raise FileError(f"has the axes {layout.axes}, so --spacing needs {len(letters)} values")
    return replace(page, layout=replace(layout, spacing=dict(zip(letters, spacing, strict=True))))


def _removed(noisy: Page, result: Page, plan: Plan) -> dict[NoiseGroup, float]:
    """A large picture is compared in windows from across it."""
    layout, found = plan.tiling.layout, {}
    groups = grouped(layout, noisy.pixels.shape, couple=False)
    pixels = max(FIRST_PIXELS // len(groups), FEWEST_COMPARED)
    for group, parts in groups.items():
        before, after = (Survey(each.samples, layout, parts, pixels) for each in (noisy, result))
        pairs = zip(before.windows, after.windows, strict=True)
        gaps = np.concatenate([(b.floats() - u.raw / result.factor).ravel() for b, u in pairs])
        gaps = gaps[np.isfinite(gaps)]
        largest = float(np.abs(gaps).max(initial=0))
        found[group] = largest and largest * float(np.sqrt(np.mean(np.square(gaps / largest))))
    return found


@dataclass
class Restorer:
    """Restores the pages of one file.

    Attributes:
        format: That of the output.
        logged: Whether every iteration is to be measured.
        keep_noisy: Whether the noisy pages will be read afterwards.
        noise_from: The pages to measure the noise on instead: one for each, or one for all.
    """

    request: Request
    workspace: Workspace
    runner: Runner
    format: str
    logged: bool = False
    keep_noisy: bool = True
    noise_from: Sequence[Page] = ()
    iso: float | None = None

    @classmethod
    def of(
        cls,
        task: Task,
        request: Request,
        picture: Picture,
        workspace: Workspace,
        runner: Runner,
        noise_from: Sequence[Page],
    ) -> "Restorer":
        format, iso = task.format or result_format(picture.format), iso_in(picture.metadata.exif)
        return cls(
            request, workspace, runner, format, task.logged, task.keeps_noisy, noise_from, iso
        )

    def restore(
        self, pages: Sequence[Page], references: Sequence[Page | None], progress: Progress
    ) -> list[Restored]:
        loaded = (self._loaded(f"input-{n}", page) for n, page in enumerate(pages))
        clean = (page and self._loaded(f"reference-{n}", page) for n, page in enumerate(references))
        pairs = self.request.mode.pairs(loaded, clean, self.request.settings, self.workspace)
        restored = []
        for number, pair in enumerate(pairs):
            restored.append(self._restore(number, pair, within(progress, number, len(pages))))
            if not self.keep_noisy:
                # The output can then take their room.
                for name in ("input", "noisy", "reference"):
                    self.workspace.release(f"{name}-{number}")
        return restored

    def _loaded(self, name: str, page: Page) -> Page:
        mask = None if page.mask is None else self.workspace.hold(f"mask-{name}", page.mask)
        return replace(page, pixels=self.workspace.hold(name, page.pixels), mask=mask)

    def _restore(self, number: int, pair: Pair, progress: Progress) -> Restored:
        page, clean, dtype, doubts = pair
        settings, mode = self.request.settings, self.request.mode
        image = replace(self._as_input(page), dtype=dtype, coding=page.coding, iso=self.iso)
        if self.noise_from:
            example = self.noise_from[min(number, len(self.noise_from) - 1)]
            image = replace(image, noise_from=self._as_input(example))
        reference = self._as_input(clean) if clean else None
        if self.logged or mode.adds_noise:
            image = replace(image, reference=reference)
        storage = mode.storage(page, dtype, self.format)
        done = restore(
            image,
            settings,
            storage,
            planner=mode.planner,
            runner=self.runner,
            workspace=self.workspace,
            name=str(number),
            progress=progress,
            callback=progress if self.logged else None,
            with_hints=number == 0,
        )

        result, plan, scores, mended = page.stored_as(done.pixels, storage), done.plan, None, None
        if reference:
            to_clean = partial(compare, reference=reference.samples, layout=image.layout)
            before = partial(to_clean, page.samples, units=(plan.unit, reference.unit))
            after = partial(
                to_clean, result.samples, units=(plan.unit * storage.factor, reference.unit)
            )
            scores = mode.scores(before, after, done.outcome)
        if plan.mended is not None:
            mended = changed_pixels(page.samples, plan.mended, plan.by_channel.tiling, self.runner)
        removed = {} if mode.adds_noise else _removed(page, result, plan)
        fields = vars(replace(done, warnings=doubts + done.warnings))
        return Restored(
            **fields,
            noisy=page,
            result=result,
            scores=scores,
            dtype=dtype,
            mended=mended,
            removed=removed,
        )

    def _as_input(self, page: Page) -> Input:
        return Input.of(page.samples, page.layout, self.request.settings)
