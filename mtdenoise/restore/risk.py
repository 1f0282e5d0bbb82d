"""Choosing the smoothing by Stein's unbiased estimate of the squared error."""

import math
from collections.abc import Callable
from itertools import islice

import numpy as np

from ..splitting.algorithms import Array
from ..tv.model import Lambdas, Problem
from ..tv.solver import Method, steps

ITERATIONS = 7
NUDGE = 0.05
"""The size of the probe, against the noise."""
RATIO = 1.35
"""The spacing of the values tried."""


class Risk:
    """The mean squared error that a choice of parameters would leave, up to a constant.

    It is ‖u − b‖² + 2σ²·div u, and one random probe gives the divergence (Ramani, Blu and
    Unser's Monte-Carlo SURE). The patches and their nudged copies are solved as one mosaic.
    """

    def __init__(self, patches: Array, spectrum: Array | None = None) -> None:
        """`patches` is (patch, channel, *space), in units of the noise's level.

        `spectrum` is that of correlated noise, as in `Noise`, in the same units.
        """
        centred = patches - patches.mean(axis=tuple(range(2, patches.ndim)), keepdims=True)
        self.b = np.concatenate(list(centred), axis=-1).astype(np.float32)
        self.probe = np.random.default_rng(0).standard_normal(self.b.shape, np.float32)
        if spectrum is not None:
            self.probe = _coloured(self.probe, spectrum)
        self.both = np.concatenate([self.b, self.b + NUDGE * self.probe], axis=-1)
        # The rim of a patch has the wrong neighbours.
        inner = np.zeros(patches.shape[2:], np.float32)
        inner[tuple(slice(1, -1) if n >= 8 else slice(None) for n in patches.shape[2:])] = 1
        self.weight = np.tile(inner / inner.sum(), len(patches))

    def __call__(self, lambdas: Lambdas, weights: Array) -> float:
        core = tuple(slice(0, n) for n in self.both.shape[1:])
        iterates = steps(Problem(self.both, lambdas, weights, core), Method("fast", 1.8, 0, 0))
        last = next(islice(iterates, ITERATIONS - 1, None))
        last.sums()
        u, nudged = np.split(last.u, 2, axis=-1)
        terms = (u - self.b) ** 2 + 2 / NUDGE * self.probe * (nudged - u)
        return float((terms * self.weight).sum())


def _coloured(white: Array, spectrum: Array) -> Array:
    """White noise, filtered within each plane to have this spectrum."""
    axes = tuple(range(max(white.ndim - 2, 1), white.ndim))
    cycles = sum(np.ix_(*(np.abs(np.fft.fftfreq(white.shape[axis])) for axis in axes)))
    gains = [np.interp(32 / len(axes) * cycles, np.arange(len(row)), row) for row in spectrum]
    shaped = [gain * wave for gain, wave in zip(gains, np.fft.fftn(white, axes=axes), strict=True)]
    return np.fft.ifftn(shaped, axes=axes).real.astype(np.float32)


def minimise(risk: Callable[[float], float], start: float, low: float, high: float) -> float:
    """Walk downhill in steps of RATIO, then take the vertex of a parabola through three values."""
    values = {k: risk(start * RATIO**k) for k in (0, 1)}
    best = min(values, key=values.__getitem__)
    while low <= start * RATIO**best <= high:
        for k in (best - 1, best + 1):
            if k not in values:
                values[k] = risk(start * RATIO**k)
        left, middle, right = (values[best + k] for k in (-1, 0, 1))
        if middle <= min(left, right):
            curvature = left - 2 * middle + right
            shift = (left - right) / (2 * curvature) if curvature else 0
            return min(max(start * math.pow(RATIO, best + shift), low), high)
        best += 1 if right < left else -1
    return min(max(start * RATIO**best, low), high)
