"""The one way in, for the commands and for Python: plan, restore, and say what was done."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mtdenoise.core.arrays.samples import Storage
from mtdenoise.core.arrays.shifts import shifted_back
from mtdenoise.core.blocks.runner import Runner, Threads
from mtdenoise.core.blocks.workspace import Memory, Workspace
from mtdenoise.tv.history import Record
from .block import BlockRestorer
from .engine import Outcome, restore_blocks
from .hints import hints
from .inputs import Input
from .notices import Notice, rounded
from .plan import Plan, Planner, Progress, ignore, plan_denoising
from .settings import Settings

PLANNED, RESTORED = 0.2, 0.99
"""The progress once the noise is measured, and once each block has been done."""


@dataclass(frozen=True, eq=False)
class Restoration:
    """`pixels` is an array of the workspace's. `hints` name the options that would do better."""

    pixels: Any
    plan: Plan
    outcome: Outcome
    warnings: tuple[Notice, ...]
    hints: tuple[Notice, ...]


def restore(
    image: Input,
    settings: Settings,
    storage: Storage,
    *,
    planner: Planner = plan_denoising,
    runner: Runner | None = None,
    workspace: Workspace | None = None,
    name: str = "",
    progress: Progress = ignore,
    callback: Callable[[Record], object] | None = None,
    precision: type[np.floating] | None = None,
    with_hints: bool = True,
) -> Restoration:
    """Restore an array, by default on threads and in memory.

    Args:
        name: Tells its arrays from any others in the workspace.
        progress: Gets shares that never fall, and 1 at the end.
        callback: Gets a record of every iteration.
        precision: The type to work in, if the tolerance is not to decide.
    """
    runner, workspace = runner or Threads(settings.threads), workspace or Memory()
    progress(0.0)
    plan = planner(image, settings, runner, lambda done: progress(PLANNED * done))
    pixels = workspace.array(f"result-{name}", image.shape, storage.dtype, plan.tiling.edges)
    outcome = restore_blocks(
        BlockRestorer(plan, storage, image.reference, precision),
        pixels,
        workspace.ledger(f"ledger-{name}"),
        runner,
        callback=callback,
        progress=lambda done: progress(PLANNED + (RESTORED - PLANNED) * done),
    )
    if plan.shifts:
        pixels = workspace.hold(f"in-place-{name}", shifted_back(pixels, plan.shifts))
    found = tuple(hints(image, plan, settings)) if with_hints else ()
    progress(1.0)
    warnings = (*plan.notices, *rounded(outcome.rounding))
    return Restoration(pixels, plan.spent(), outcome, warnings, found)
