"""Restoring one page of a file, as the request says to read it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays.metrics import compare
from ..arrays.samples import Storage
from ..arrays.types import Source
from ..arrays.views import Stored
from ..blocks.runner import Runner
from ..blocks.workspace import Memory
from ..files.picture import FileError, Page
from ..restore.engine import Outcome, restore
from ..restore.plan import Plan, make_plan
from ..restore.stages import Stages
from ..tv.history import Record
from .purposes import Pair, Scores
from .request import Request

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


def as_requested(page: Page, request: Request) -> Page:
    """The page with the axes and spacing that the options give it."""
    layout, shape = page.layout, page.pixels.shape
    if request.axes is not None:
        axes = request.axes
        if len(axes) == len(shape) - 1 and "S" in layout.axes and "S" not in axes:
            at = layout.axes.index("S")
            axes = f"{axes[:at]}S{axes[at:]}"
        if len(axes) != len(shape):
            raise FileError(f"has the shape {shape}, which --axes {request.axes} does not fit")
        if axes.find("S") != layout.axes.find("S"):
            if page.stated and "S" in layout.axes and (layout.alpha is not None or layout.key):
                raise FileError(
                    f"has transparency along S in {layout.axes}, which --axes must keep"
                )
            rgb = "S" in axes and shape[axes.index("S")] == 3
            layout = replace(layout, colour=rgb, alpha=None, key=None)
            page = replace(page, mode="rgb" if rgb else "grey")
        spacing = layout.spacing if set(axes) & set("ZYX") <= set(layout.spacing) else {}
        layout = replace(layout, axes=axes, spacing=spacing)
        page = replace(page, stated=True)
    if request.spacing is not None:
        letters = [layout.axes[axis] for axis in layout.space]
        if len(letters) != len(request.spacing):
            raise FileError(f"has the axes {layout.axes}, so --spacing needs {len(letters)} values")
        layout = replace(layout, spacing=dict(zip(letters, request.spacing, strict=True)))
    return replace(page, layout=layout, apart=request.planes)


@dataclass
class Restorer:
    """Restores the pages of one file.

    Attributes:
        unrounded: Whether results are floats, as fractions of an integer type's range.
        logged: Whether every iteration is to be measured.
        keep_noisy: Whether the noisy pages will be read afterwards.
    """

    request: Request
    workspace: Memory
    runner: Runner
    unrounded: bool
    logged: bool
    keep_noisy: bool

    def restore(
        self, pages: Sequence[Page], references: Sequence[Page | None], progress: Progress
    ) -> list[Restored]:
        held = (self._held(f"input-{n}", page) for n, page in enumerate(pages))
        clean = (page and self._held(f"reference-{n}", page) for n, page in enumerate(references))
        restored = []
        for number, pair in enumerate(self.request.purpose.pairs(held, clean, self.workspace)):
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
        page, clean, dtype = pair
        layout, settings = page.solving_layout, self.request.settings
        if page.mode == "mask":
            settings = replace(settings, automatic=True, strength=0.0)
        plan = make_plan(page.samples, layout, settings, self.runner, dtype)
        storage = Storage(dtype)
        if self.unrounded and dtype.kind != "f":
            storage = Storage(np.dtype(np.float64), 1 / plan.unit)
        stages = Stages(plan, storage)
        clean_unit = clean.layout.unit(clean.pixels.dtype) if clean else 1.0
        if clean and (self.logged or self.request.purpose.adds_noise):
            stages = replace(
                stages, reference=clean.samples, reference_factor=plan.unit / clean_unit
            )

        tiling, workspace = plan.tiling, self.workspace
        sink = workspace.array(f"result-{number}", tiling.shape, storage.dtype, tiling.edges)
        outcome = restore(
            stages,
            page.samples,
            sink,
            workspace.ledger(f"ledger-{number}"),
            self.runner,
            callback=progress if self.logged else None,
            progress=progress,
        )
        result, scores = stored_as(page, sink, dtype), None
        if clean:
            units = (plan.unit, clean_unit)
            score = partial(compare, reference=clean.samples, layout=layout, units=units)
            scores = self.request.purpose.scores(score, page.samples, result.samples, outcome)
        return Restored(page, result, plan, outcome, scores)


def stored_as(page: Page, pixels: Source, dtype: np.dtype) -> Page:
    """The page with other pixels, which are fractions if they have become floats."""
    if pixels.dtype == dtype:
        return replace(page, pixels=pixels)
    return replace(page, pixels=pixels, layout=replace(page.layout, peak=None, key=None))


def noisy_page(restored: Restored, dtype: np.dtype, unrounded: bool) -> Page:
    """The noisy page as it is to be saved: in the input's `dtype`, or as unrounded fractions."""
    page = restored.noisy
    if unrounded and dtype.kind != "f":
        storage = Storage(np.dtype(np.float64), 1 / restored.plan.unit)
        layout = replace(page.layout, peak=None, key=None)
        return replace(page, pixels=Stored(page.pixels, layout, storage), layout=layout)
    return replace(page, pixels=Stored(page.pixels, page.layout, Storage(dtype)))
