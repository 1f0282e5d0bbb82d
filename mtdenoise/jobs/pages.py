"""Restoring one page of a file, as the request says to read it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..files.picture import FileError, Page
from ..restore.blocks import Output
from ..restore.degrade import with_noise
from ..restore.engine import Outcome, Work, restore
from ..restore.history import Record
from ..restore.layout import Layout, Source
from ..restore.metrics import Comparison, compare
from ..restore.plan import Plan, make_plan
from ..restore.runner import Runner
from ..restore.views import Grey, Stored
from .request import Request
from .workspace import Memory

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
    before: Comparison | None
    after: Comparison | None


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
            page = replace(page, model="rgb" if rgb else "grey")
        spacing = layout.spacing if set(axes) & set("ZYX") <= set(layout.spacing) else {}
        layout = replace(layout, axes=axes, spacing=spacing)
        page = replace(page, stated=True)
    if request.spacing is not None:
        letters = [layout.axes[axis] for axis in layout.space]
        if len(letters) != len(request.spacing):
            raise FileError(f"has the axes {layout.axes}, so --spacing needs {len(letters)} values")
        layout = replace(layout, spacing=dict(zip(letters, request.spacing, strict=True)))
    return replace(page, layout=layout)


def as_grey(page: Page) -> Page:
    if page.model == "cmyk":
        raise FileError("is CMYK, which --grey cannot convert")
    if not page.layout.colour:
        return page
    grey = Grey(page.pixels, page.layout)
    return replace(page, pixels=grey, layout=grey.layout, model="grey")


def solving_layout(page: Page, request: Request) -> Layout:
    """Slices solved apart are like time points: they still share a noise estimate."""
    axes = page.layout.axes.replace("Z", "T") if request.planes else page.layout.axes
    return replace(page.layout, axes=axes).with_relative_spacing()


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

    def __post_init__(self) -> None:
        experiment = self.request.experiment
        self.rng = np.random.default_rng(experiment.seed) if experiment else None

    def restore(
        self, name: str, page: Page, reference: Page | None, progress: Progress
    ) -> Restored:
        experiment, workspace = self.request.experiment, self.workspace
        page = replace(page, pixels=workspace.hold(f"input-{name}", page.pixels))
        if experiment and experiment.grey:
            page = as_grey(page)
        layout, dtype = solving_layout(page, self.request), page.pixels.dtype
        unit = clean_unit = layout.unit(dtype)
        noisy: Source = page.pixels
        clean = page.pixels if experiment else None
        if experiment and experiment.sigma and self.rng and page.model != "mask":
            allocate = partial(workspace.array, f"noisy-{name}")
            noisy = with_noise(page.pixels, layout, experiment.sigma, self.rng, allocate)
        if reference is not None:
            clean = workspace.hold(f"reference-{name}", reference.pixels)
            clean_unit = reference.layout.unit(clean.dtype)

        settings = self.request.settings
        if page.model == "mask":
            settings = replace(settings, automatic=True, strength=0.0)
        plan = make_plan(noisy, layout, settings, self.runner, dtype)
        output = Output(dtype)
        if self.unrounded and dtype.kind != "f":
            output = Output(np.dtype(np.float64), 1 / unit)
        work = Work(
            plan,
            noisy,
            workspace.array(f"result-{name}", plan.shape, output.dtype, plan.edges),
            output,
            workspace.ledger(f"ledger-{name}"),
            clean if self.logged or experiment else None,
            unit / clean_unit,
            every_iteration=self.logged,
        )
        outcome = restore(
            work, self.runner, callback=progress if self.logged else None, progress=progress
        )

        before = after = None
        if clean is not None:
            before = compare(noisy, clean, layout, (unit, clean_unit), ssim=not experiment)
            if experiment:
                # The experiment's figures are those of the solution, before it is rounded.
                after = (
                    replace(before, distance=outcome.distances[-1]) if outcome.distances else before
                )
            else:
                after = compare(work.sink, clean, layout, (unit, clean_unit), ssim=True)
        if not self.keep_noisy:
            # The output can then take their room.
            for held in ("input", "noisy", "reference"):
                workspace.release(f"{held}-{name}")
        return Restored(
            replace(page, pixels=noisy), stored_as(page, work.sink), plan, outcome, before, after
        )


def stored_as(page: Page, pixels: Source) -> Page:
    """The page with other pixels, which are fractions if they have become floats."""
    if pixels.dtype == page.pixels.dtype:
        return replace(page, pixels=pixels)
    return replace(page, pixels=pixels, layout=replace(page.layout, peak=None, key=None))


def noisy_page(restored: Restored, dtype: np.dtype, unrounded: bool) -> Page:
    """The noisy page as it is to be saved: in the input's `dtype`, or as unrounded fractions."""
    page = restored.noisy
    if unrounded and dtype.kind != "f":
        output = Output(np.dtype(np.float64), 1 / restored.plan.unit)
        layout = replace(page.layout, peak=None, key=None)
        return replace(page, pixels=Stored(page.pixels, layout, output), layout=layout)
    return replace(page, pixels=Stored(page.pixels, page.layout, Output(dtype)))
