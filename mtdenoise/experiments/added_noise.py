"""Adding Gaussian noise to a picture, a band of rows at a time."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mtdenoise.core.arrays import Source
from mtdenoise.core.arrays.layout import Layout, array_edges, in_array_order, parts
from mtdenoise.core.arrays.samples import read_block

BAND_SAMPLES = 1 << 20
MAX_FLOAT64_SAMPLES = 1 << 24
"""A noisy copy with more samples is held as float32."""

Allocate = Callable[[tuple[int, ...], np.dtype, list[tuple[int, ...]]], Any]
"""Makes an array from its shape, its dtype and the edges of the pieces it is written in."""


def noisy_type(dtype: np.dtype, samples: int) -> np.dtype:
    return np.result_type(dtype, np.float32 if samples > MAX_FLOAT64_SAMPLES else np.float64)


def with_noise(
    source: Source, layout: Layout, sigma: float, rng: "np.random.Generator", allocate: Allocate
) -> Source:
    """Make an unclipped noisy copy, in floats and stored units. Alpha and gaps get no noise."""
    first, *rest = (source.shape[axis] for axis in layout.space)
    rows = (*range(0, first, _band_height(rest)), first)
    edges = array_edges(layout, source.shape, [rows, *((0, n) for n in rest)], couple=True)
    dtype = noisy_type(source.dtype, math.prod(source.shape))
    noisy = allocate(source.shape, dtype, edges)
    for part in parts(layout, source.shape, couple=True):
        for start, stop in itertools.pairwise(rows):
            region = (slice(start, stop), *(slice(0, n) for n in rest))
            block = read_block(source, layout, part, region)
            values = in_array_order(block.raw, layout).astype(dtype, order="C")
            if part.group is not None:
                noise = rng.standard_normal(values.shape)
                noise *= sigma * layout.unit(source.dtype)
                if block.missing is not None:
                    noise[in_array_order(block.missing, layout)] = 0
                values += noise
            noisy[part.place(layout, region)] = values
    return noisy


def _band_height(across: list[int]) -> int:
    return max(BAND_SAMPLES // math.prod(across), 1)
