"""The whole path from an array to its restoration, for the commands and for Python."""

from dataclasses import dataclass, replace

from mtdenoise.core.arrays.samples import Storage
from mtdenoise.core.blocks.runner import Runner
from .analysis.analyse import check_noise_from
from .analysis.results import Analysis
from .artefacts.removal import RemovedArtefacts, remove_artefacts
from .execution.engine import Execution, Progress, Result, execute, ignore
from .inputs import Input
from .notices import Notice, implausible_amounts, notices_of
from .planning.plan import Plan, make_plan, plan_stated_model
from .series.finding import analyse_stills_or_series
from .settings import Settings, check_holds_size

ANALYSED = 0.2
"""The share of the progress bar that measuring the noise takes."""


@dataclass(frozen=True, eq=False)
class Restoration:
    """A restored array, with the plan that was followed and any warnings."""

    result: Result
    plan: Plan
    warnings: tuple[Notice, ...]


@dataclass(frozen=True, eq=False)
class Denoising(Restoration):
    """The restoration of a noisy array, with what was found in it."""

    analysis: Analysis
    artefacts: RemovedArtefacts


def denoise_image(image: Input, settings: Settings, storage: Storage, how: Execution) -> Denoising:
    """Measure an image's noise and remove it. This is `denoise`."""
    how.progress(0.0)
    analysis, artefacts = measure(
        image, settings, how.runner, lambda done: how.progress(ANALYSED * done)
    )
    plan, warnings = plan_denoising(analysis, settings, storage)
    if analysis.time is None:
        result = execute(plan, storage, how.after(ANALYSED), image.reference)
    else:
        from .series.work import SeriesWork, execute_series

        work = SeriesWork(analysis, plan, settings, storage, is_logged=bool(how.callback))
        result = execute_series(work, how.after(ANALYSED))
    if image.mask:
        pixels = how.workspace.hold(f"blended-{how.name}", image.blended(result.pixels, storage))
        result = replace(result, pixels=pixels)
    return Denoising(result, plan.without_pixels(), warnings, analysis.without_pixels(), artefacts)


def measure(
    image: Input, settings: Settings, runner: Runner, progress: Progress = ignore
) -> tuple[Analysis, RemovedArtefacts]:
    """Remove the artefacts that the settings name, and analyse what is left."""
    check_noise_from(image, settings)
    image, artefacts = remove_artefacts(image, settings, runner)
    return analyse_stills_or_series(image, settings, runner, progress), artefacts


def plan_denoising(
    analysis: Analysis, settings: Settings, storage: Storage
) -> tuple[Plan, tuple[Notice, ...]]:
    """Make the plan, with its warnings. Raises if the storage could not hold the result."""
    sizes = (max(-group.stats.low, group.stats.high) for group in analysis.groups.values())
    check_holds_size(storage.dtype, max(sizes))
    plan = make_plan(analysis, settings)
    return plan, tuple(notices_of(analysis, plan, settings))


def solve_image(image: Input, settings: Settings, storage: Storage, how: Execution) -> Restoration:
    """Minimise the paper's model as the settings state it. This is `run` and `solve`."""
    warnings = implausible_amounts(image, settings, couple=True)
    plan = plan_stated_model(image, settings)
    return Restoration(execute(plan, storage, how, image.reference), plan, warnings)
