"""Series beside DIPY's MP-PCA: a drawn calcium recording, and the scans in real/ of --images.

Each case measures an error and a signal, and both are given as shares of the input's.
"""

import time
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal
from threadpoolctl import threadpool_limits

import mtdenoise
from mtdenoise.core.arrays import Array
from mtdenoise.jobs.outputs.plot import new_figure
from .measure import best_times, picture, rms, show

UNWEIGHTED = 50
"""The largest b-value, in s/mm², of a volume that counts as having none."""
BRAIN = 0.35
"""The brain is brighter than this share of the scan's brightest parts."""
WHITE_MATTER, FLUID = 0.45, 2e-3
"""The least anisotropy of white matter, and the least diffusivity of fluid in mm²/s."""


class Case(NamedTuple):
    """`measure` gives the error and the signal of a series. Time is the first axis."""

    noisy: Array
    measure: Callable[[Array], tuple[float, float]]


def _recording() -> tuple[Array, Array, Array]:
    """Draw 12 cells that fire and fade. Returns the counts, the truth, and the cells' shapes."""
    rng, (y, x) = np.random.default_rng(0), np.indices((64, 64))
    cells = np.array(
        [np.exp(-((y - a) ** 2 + (x - b) ** 2) / 14) for a, b in rng.uniform(5, 59, (12, 2))]
    )
    events = rng.exponential(2.5, (200, len(cells))) * (rng.random((200, len(cells))) < 0.02)
    light = np.tensordot(1 + signal.lfilter([1], [1, -0.9], events, axis=0), cells, 1)
    clean = 0.5 + 3 * picture((64, 64), sigma=0) + light
    return np.float32(rng.poisson(clean) + rng.normal(0, 0.3, clean.shape)), clean, cells


def calcium(_: Path) -> Case:
    """The distance from the truth, and the amplitude of all that changes."""
    noisy, clean, _cells = _recording()
    return Case(noisy, lambda u: (rms(u, clean), float(np.vdot(u, clean - clean.mean(axis=0)))))


def _scan(path: Path) -> Array:
    import nibabel

    return np.asarray(nibabel.load(path).dataobj, np.float32).T


def _brain(volume: Array) -> Array:
    smooth = ndimage.gaussian_filter(volume, 1)
    return np.asarray(ndimage.binary_erosion(smooth > BRAIN * np.percentile(smooth, 98)))


def perfusion(folder: Path) -> Case:
    """The distance of the flow map from that of a longer scan, and its slope against that."""
    scan = _scan(folder / "perfusion.nii.gz")
    brain = _brain(scan.mean(axis=0))
    longer = _scan(folder / "perfusion-map.nii.gz")[brain]

    def measure(u: Array) -> tuple[float, float]:
        flow = np.diff(u[:, brain], axis=0)[::2].mean(axis=0)
        return rms(flow, longer), float(np.cov(flow, longer)[0, 1])

    return Case(scan, measure)


def activation(folder: Path) -> Case:
    """A resting scan is given a response of 2% in small cubes: its scatter elsewhere, and size."""
    scan = _scan(folder / "bold.nii.gz")
    brain, (z, y, x) = _brain(scan.mean(axis=0)), np.indices(scan.shape[1:])
    active = brain & (z % 4 < 2) & (y % 9 < 2) & (x % 9 < 2)
    is_on = np.arange(len(scan)) % 10 >= 5
    scan[is_on] *= 1 + 0.02 * active

    def measure(u: Array) -> tuple[float, float]:
        response = u[is_on].mean(axis=0) - u[~is_on].mean(axis=0)
        rest = brain & ~ndimage.maximum_filter(active, 3)
        return float(response[rest].std()), float(response[active].mean())

    return Case(scan, measure)


def diffusion(folder: Path) -> Case:
    """The anisotropy of fluid, which only noise gives it, and that of white matter."""
    from dipy.core.gradients import gradient_table
    from dipy.reconst.dti import TensorModel

    scan = _scan(folder / "dwi.nii.gz")
    values, vectors = (np.loadtxt(folder / f"dwi.{end}") for end in ("bval", "bvec"))
    model = TensorModel(gradient_table(values, bvecs=vectors))
    brain = _brain(scan[values > UNWEIGHTED].mean(axis=0)).T
    fit = model.fit(scan.T, mask=brain)
    white, fluid = (
        brain & (ndimage.median_filter(fit.fa, 3) > WHITE_MATTER),
        brain & (fit.md > FLUID),
    )

    def measure(u: Array) -> tuple[float, float]:
        anisotropy = model.fit(u.T, mask=brain).fa
        return float(anisotropy[fluid].mean()), float(anisotropy[white].mean())

    return Case(scan, measure)


def _mppca(series: Array) -> Array:
    """Use DIPY's usual patches of 5³, or for planes 11², which have about as many samples."""
    from dipy.denoise.localpca import mppca

    # Its matrices are small, and BLAS's threads can make it many times slower.
    with threadpool_limits(1):
        if series.ndim == 4:
            return np.asarray(mppca(series.T).T)
        return np.asarray(mppca(series.T[:, :, None], patch_radius=np.array([5, 5, 0]))[:, :, 0].T)


def table(options: Namespace) -> None:
    real, rows = options.images / "real", []
    for make in (calcium, perfusion, activation, diffusion) if real.exists() else (calcium,):
        noisy, measure = make(real)
        ours = partial(mtdenoise.denoise, noisy, axes="TZYX" if noisy.ndim == 4 else "TYX")
        calls = {"plain": ours, "--across-time": partial(ours, across_time=True)}
        times, results = best_times(calls, 1), {name: call() for name, call in calls.items()}
        started = time.perf_counter()
        results["MP-PCA"], times["MP-PCA"] = _mppca(noisy), time.perf_counter() - started
        for name, result in results.items():
            figures = (*np.divide(measure(result), measure(noisy)), times[name])
            rows.append([make.__name__, name, *(f"{each:.2f}" for each in figures)])
    show(["Series", "Method", "Error", "Signal", "Seconds"], rows)
    _plot_trace(options.out / "example-trace.png")


def _plot_trace(path: Path) -> None:
    """Plot the middle 2 × 2 pixels of one cell."""
    noisy, clean, cells = _recording()
    y, x = np.unravel_index(cells[0].argmax(), cells[0].shape)
    figure, ((plot,),) = new_figure(1, 1, (8, 2.8))
    lines = (noisy, "Before", "0.75"), (mtdenoise.denoise(noisy, axes="TYX"), "After", "C0")
    for series, label, colour in (*lines, (clean, "Truth", "black")):
        trace = series[:, y : y + 2, x : x + 2].mean(axis=(1, 2))
        plot.plot(trace, label=label, color=colour, linewidth=0.7 if series is clean else 1.3)
    plot.set(xlabel="frame", ylabel="photons a pixel")
    plot.legend(ncols=3)
    figure.savefig(path, dpi=100)
