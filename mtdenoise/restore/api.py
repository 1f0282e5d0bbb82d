"""The two public functions: `solve` for a stated model, `denoise` for a noisy picture."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..arrays.layout import SPACE, Layout, channels_first
from ..arrays.samples import Storage, masked_like
from ..arrays.types import Array
from ..blocks.runner import Threads
from ..tv.history import Record
from ..tv.model import PAPER_LAMBDAS
from .choosing import Chooser
from .engine import remedies, restore
from .plan import make_plan
from .settings import MAX_ITER, SettingError, Settings, check_range, check_result_type, storage_for
from .stages import Stages


@dataclass(frozen=True, eq=False)
class Solution:
    """What `solve` found.

    Attributes:
        image: The result, as floats.
        iterations: How many were taken; for a picture solved in blocks, the most in any.
        converged: Whether `error_bound` reached the tolerance.
        error_bound: A proven bound on the RMS distance from `image` to the exact minimiser.
        history: A `Record` for each iteration. Without a callback, the fast solver, and any
            solver on a picture in blocks, records only those at which it measured the gap.
    """

    image: Array
    iterations: int
    converged: bool
    error_bound: float
    history: tuple[Record, ...]


def solve(
    image: ArrayLike,
    lambdas: Sequence[float] = PAPER_LAMBDAS,
    *,
    solver: str = "pd",
    gamma: float | None = None,
    tol: float = 1e-3,
    max_iter: int = MAX_ITER,
    channel_axis: int | None = None,
    channel_weights: Sequence[float] | None = None,
    spacing: Sequence[float] | None = None,
    threads: int | None = None,
    callback: Callable[[Record], object] | None = None,
) -> Solution:
    """Minimise the model of Simi and Tam (arXiv:2412.12607) for the data b = `image`:

        ½‖u − b‖² + (λ1/2)‖u‖² + ((λ2‖·‖_iso + (λ3/2)‖·‖²) □ (λ4/2)‖·‖²)(Du)

    Args:
        image: 1-D, 2-D or 3-D, plus any channel axis. It is never changed. Integers are
            divided by their type's full range. NaN and infinite samples stay as they are.
        lambdas: λ1, λ2, λ3 ≥ 0 and 0 < λ4 ≤ inf. λ2 is in the image's units.
            (0, w, 0, inf) is ROF, as scikit-image's `denoise_tv_chambolle(weight=w)`.
        solver: "pd" (the paper's Algorithm 1), "dr" (Douglas–Rachford) or "fast".
        gamma: The relaxation, in (0, 1) for pd and (0, 2) otherwise. By default 0.99, or 1.8
            for fast.
        tol: The RMS distance to the minimiser that must be proven. 0 runs `max_iter` iterations.
        max_iter: The most iterations to take.
        channel_axis: The axis of channels, which are coupled under one norm.
        channel_weights: What multiplies each channel's gradient.
        spacing: The distance between samples along each spatial axis, which divides D.
        threads: By default, as many as the process may use. The result does not depend on it.
        callback: Receives each iteration's `Record`; afterwards, if the image is solved in blocks.
    """
    settings = Settings(
        **_named(lambdas),
        solver=solver,
        gamma=gamma,
        tol=tol,
        max_iter=max_iter,
        channel_weights=None if channel_weights is None else tuple(channel_weights),
        threads=threads,
    )
    data = _numeric(np.asarray(image))
    runner = Threads(threads)
    plan = make_plan(data, _layout(data.shape, channel_axis, spacing), settings, runner)
    (recipe,) = plan.recipes.values()
    # float32 goes out only if it is also worked in, so that the bound covers its rounding.
    problem = recipe.model.problem(channels_first(data, plan.tiling.layout))
    single = data.dtype == np.float32 and problem.suits_float32(recipe.model.accuracy)
    result = np.empty(data.shape, np.float32 if single else np.float64)
    storage = Storage(result.dtype, 1 / plan.unit)
    stages = Stages(plan, storage, precision=np.float32 if single else None)
    end = restore(stages, data, result, {}, runner, callback=callback)
    return Solution(result, end.iterations, end.converged, end.error_bound, end.history)


def denoise(
    image: Any,
    *,
    strength: float = 1.0,
    sigma: float | None = None,
    channel_axis: int | None = None,
    noise: str = "auto",
    chroma: float | None = None,
    lambdas: Sequence[float | None] = (None, None, None, None),
    solver: str = "fast",
    gamma: float | None = None,
    tol: float | None = None,
    max_iter: int = MAX_ITER,
    spacing: Sequence[float] | None = None,
    threads: int | None = None,
    model: str | None = None,
    luma: float = 1.0,
    noise_from: ArrayLike | None = None,
    hot_pixels: bool = False,
    dtype: DTypeLike | None = None,
) -> Any:
    """Measure the noise in `image` and remove it.

    The model of `solve` gives a first estimate. A small learned filter then uses that to decide
    how much of each measured detail to keep.

    Returns an array of the same shape, dtype and range; a lazy one if given a Dask array.
    NaN and infinite samples stay as they are, and so do the masked ones of a masked array.

    Args:
        image: 1-D, 2-D or 3-D, plus any channel axis, in any units.
        strength: Below 1 leaves some noise, and above 1 smooths more. 0 changes nothing.
        sigma: The noise's standard deviation, if known: a fraction of the full range for
            integers, as are λ2 and `tol`, and in the data's units for floats.
        channel_axis: The axis of channels. Three are taken as RGB; any other number are
            denoised apart.
        noise: "white" (the same everywhere), "photon" (depends on brightness), "camera"
            (correlated between neighbours), or "auto" to tell which.
        chroma: How much harder colour is smoothed than brightness. By default it is chosen,
            but with a stated λ2 it is 3, or 2.5 for camera noise.
        lambdas: Values for any of λ1 to λ4 that are not to be chosen. Any selects model "tv".
        solver, gamma, max_iter, threads: As for `solve`.
        tol: As for `solve`. By default it follows the noise and the dtype's precision.
        spacing: The distance between samples along each spatial axis. Only ratios matter.
        model: "detail", the default, or "tv" for the paper's model alone. A 1-D signal always
            gets "tv".
        luma: A further strength for brightness alone. 0 removes only colour noise.
        noise_from: Another picture to measure the noise on, with the same dtype and channels.
        hot_pixels: Whether to repair single samples that are far from all their neighbours.
        dtype: The result's type. Floats keep the input's values, unrounded. A wider integer
            spreads the same range over its finer levels.
    """
    settings = Settings(
        automatic=True,
        **_named(lambdas),
        solver=solver,
        gamma=gamma,
        tol=tol,
        max_iter=max_iter,
        model=model,
        strength=strength,
        luma=luma,
        hot_pixels=hot_pixels,
        sigma=sigma,
        noise=noise,
        chroma=chroma,
        threads=threads,
    )
    wanted = None if dtype is None else np.dtype(dtype).name
    lazy = type(image).__module__.partition(".")[0] == "dask"
    data = _numeric(image if lazy else _keeping_mask(image))
    if channel_axis is None and data.ndim == 3 and data.shape[-1] in (3, 4):
        warnings.warn(
            f"an array of shape {data.shape} is being denoised as a volume; "
            "pass channel_axis=-1 if it is a colour image",
            stacklevel=2,
        )
    layout = _layout(data.shape, channel_axis, spacing).with_relative_spacing()
    check_result_type(None if wanted == data.dtype.name else wanted)
    storage, other = storage_for(wanted, data.dtype, layout), None
    if noise_from is not None:
        example = _numeric(_keeping_mask(noise_from))
        last = channel_axis is not None and channel_axis % data.ndim == data.ndim - 1
        other = (example, _layout(example.shape, -1 if last else channel_axis, None))
    if lazy:
        from .lazy import denoise_lazily

        chooser = Chooser(settings, layout, data.shape, data.dtype)
        return denoise_lazily(data, chooser, storage, other)
    runner = Threads(threads)
    plan = make_plan(data, layout, settings, runner, noise_from=other)
    result = np.empty(data.shape, storage.dtype)
    end = restore(Stages(plan, storage), data, result, {}, runner)
    if end.rounding_warning:
        warnings.warn(f'{end.rounding_warning}; dtype="float32" keeps it', stacklevel=2)
    if not end.converged and tol != 0:
        advice = " or ".join(remedies(end.iterations, max_iter))
        message = f"not converged: the error bound is {end.error_bound:.2g}; raise {advice}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return masked_like(result, data)


def _named(lambdas: Sequence[float | None]) -> dict[str, Any]:
    if not hasattr(lambdas, "__len__") or len(lambdas) != 4:
        raise SettingError("lambdas", f"must be four values, λ1 to λ4, got {lambdas}")
    return {f"lambda{i}": value for i, value in enumerate(lambdas, 1)}


def _keeping_mask(image: Any) -> Array:
    return image if hasattr(image, "mask") and np.ma.isMaskedArray(image) else np.asarray(image)


def _numeric(data: Any) -> Any:
    if data.dtype.kind not in "uif":
        raise TypeError(f"image must hold integers or floats, got {data.dtype}")
    if not data.size:
        raise ValueError(f"image is empty: its shape is {data.shape}")
    return data


def _layout(
    shape: tuple[int, ...], channel_axis: int | None, spacing: Sequence[float] | None
) -> Layout:
    count = len(shape) - (channel_axis is not None)
    if not 1 <= count <= 3:
        raise ValueError(f"image must have 1 to 3 axes besides channel_axis, got shape {shape}")
    space = SPACE[-count:]
    if spacing is not None and np.shape(spacing) != (count,):
        raise SettingError("spacing", f"must have one entry for each of {count} spatial axes")
    sizes = {} if spacing is None else dict(zip(space, spacing, strict=True))
    for size in sizes.values():
        check_range("spacing", size, "(0, inf)")
    if channel_axis is None:
        return Layout(space, spacing=sizes)
    if not -len(shape) <= channel_axis < len(shape):
        raise SettingError(
            "channel_axis", f"is {channel_axis}, but the image has {len(shape)} axes"
        )
    at = channel_axis % len(shape)
    return Layout(f"{space[:at]}S{space[at:]}", colour=shape[at] == 3, spacing=sizes)
