"""Restoring one page of a file, as the request says to read it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mtdenoise.core.arrays.layout import SPACE, Group
from mtdenoise.core.arrays.metrics import compare
from mtdenoise.core.arrays.samples import Storage
from mtdenoise.core.arrays.views import Stored
from mtdenoise.core.blocks.runner import Runner
from mtdenoise.core.blocks.workspace import Workspace
from mtdenoise.files.picture import FileError, Page
from mtdenoise.restore.block import BlockRestorer
from mtdenoise.restore.engine import Outcome, restore
from mtdenoise.restore.faults.removal import changed_pixels
from mtdenoise.restore.plan import Plan, planned
from mtdenoise.tv.history import Record

from .hints import suggested
from .modes import Pair, Scores
from .request import ReadAs, Request

Progress = Callable[[float | Record], object]
"""Takes the fraction done, or the latest iteration."""


def within(progress: Progress, index: int, count: int = 1) -> Progress:
    """Progress on one of several items, as progress on them all."""
    return lambda done: progress(done if isinstance(done, Record) else (index + done) / count)


@dataclass(frozen=True)
class Restored:
    """A page before and after, with how each compares to the clean one if that is known."""

    noisy: Page
    result: Page
    plan: Plan
    outcome: Outcome
    scores: Scores | None
    storage: Storage
    dtype: np.dtype
    """The type that the input was stored in."""
    hints: list[str]
    """The options that the page plainly calls for."""
    mended: dict[Group, tuple[int, int]] | None
    """If spots were mended: for each group, how many pixels changed, and how many it has."""


def as_requested(page: Page, read_as: ReadAs) -> Page:
    """The page with the axes and spacing that the options give it."""
    if read_as.axes is not None:
        page = _with_axes(page, read_as.axes)
    if read_as.spacing is not None:
        page = _with_spacing(page, read_as.spacing)
    return replace(
        page,
        apart=read_as.planes,
        across_time=read_as.across_time,
        across_channels=read_as.across_channels,
        alpha_as_data=read_as.alpha_as_data,
    )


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

    def restore(
        self, pages: Sequence[Page], references: Sequence[Page | None], progress: Progress
    ) -> list[Restored]:
        held = (self._held(f"input-{n}", page) for n, page in enumerate(pages))
        clean = (page and self._held(f"reference-{n}", page) for n, page in enumerate(references))
        restored = []
        for number, pair in enumerate(self.request.mode.pairs(held, clean, self.workspace)):
            restored.append(self._restore(number, pair, within(progress, number, len(pages))))
            if not self.keep_noisy:
                # The output can then take their room.
                for name in ("input", "noisy", "reference"):
                    self.workspace.release(f"{name}-{number}")
        return restored

    def _held(self, name: str, page: Page) -> Page:
        mask = None if page.mask is None else self.workspace.hold(f"mask-{name}", page.mask)
        return replace(page, pixels=self.workspace.hold(name, page.pixels), mask=mask)

    def _restore(self, number: int, pair: Pair, progress: Progress) -> Restored:
        page, clean, dtype, doubts = pair
        layout, settings = page.solving_layout, self.request.settings
        storage, other = self.request.mode.storage(page, dtype, self.format), None
        if self.noise_from:
            example = self.noise_from[min(number, len(self.noise_from) - 1)]
            other = (example.samples, example.solving_layout)
        source, plan = planned(
            page.samples, layout, settings, self.runner, dtype, other, page.coding
        )
        plan = replace(plan, cautions=doubts + plan.cautions)
        stages = BlockRestorer(plan, storage)
        clean_unit = clean.layout.unit(clean.pixels.dtype) if clean else 1.0
        if clean and (self.logged or self.request.mode.adds_noise):
            stages = replace(
                stages, reference=clean.samples, reference_factor=plan.unit / clean_unit
            )

        tiling, workspace = plan.tiling, self.workspace
        sink = workspace.array(f"result-{number}", tiling.shape, storage.dtype, tiling.edges)
        outcome = restore(
            stages,
            source,
            sink,
            workspace.ledger(f"ledger-{number}"),
            self.runner,
            callback=progress if self.logged else None,
            progress=progress,
        )
        result, scores = page.stored_as(sink, storage), None
        if clean:
            before, after = (
                partial(compare, image.samples, clean.samples, layout, (unit, clean_unit))
                for image, unit in ((page, plan.unit), (result, plan.unit * storage.factor))
            )
            scores = self.request.mode.scores(before, after, outcome)
        hints = suggested(page, plan.by_channel, settings, self.format) if number == 0 else []
        mended = None
        if plan.mended is not None:
            mended = changed_pixels(page.samples, plan.mended, plan.by_channel.tiling, self.runner)
        return Restored(page, result, plan, outcome, scores, storage, dtype, hints, mended)


def stored(page: Page, storage: Storage) -> Page:
    """The page as it would be saved, converted as it is read."""
    return page.stored_as(Stored(page.pixels, page.layout, storage), storage)
