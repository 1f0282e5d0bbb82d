"""Adding Gaussian noise for an experiment, a band at a time."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays.layout import Layout, array_edges, in_array_order, parts
from ..arrays.samples import read_block
from ..arrays.types import Array, Source
from ..files.picture import Page

BAND_SAMPLES = 1 << 20
MOST_IN_FLOAT64 = 1 << 24
"""A noisy copy with more samples is held as float32."""
BEYOND_CHANCE = 5
"""A correlation counts at this many times its standard error, which chance gives once in 10⁶."""

Allocate = Callable[[tuple[int, ...], np.dtype, list[tuple[int, ...]]], Any]
"""Makes an array from its shape, its dtype and the edges of the pieces it is written in."""


def noisy_type(dtype: np.dtype, samples: int) -> np.dtype:
    return np.result_type(dtype, np.float32 if samples > MOST_IN_FLOAT64 else np.float64)


def with_noise(
    source: Source, layout: Layout, sigma: float, rng: np.random.Generator, allocate: Allocate
) -> Source:
    """An unclipped copy in floats and stored units. Alpha and missing samples get no noise."""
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


def holds_added_noise(other: Page, clean: Page, seed: int) -> bool:
    """Whether `other` is `clean` plus the noise that this seed gives, at any strength."""
    theirs, ours = _first_samples(other), _first_samples(clean)
    if len(theirs) != len(ours):
        return False
    added = np.nan_to_num(theirs - ours)
    noise = np.random.default_rng(seed).standard_normal(len(added))
    return bool(added @ noise > BEYOND_CHANCE * np.linalg.norm(added))


def _first_samples(page: Page) -> Array:
    """The band that gets its noise first, in the order that it does, as fractions of the range."""
    layout, shape = page.layout, page.pixels.shape
    first, *rest = layout.space_of(shape)
    region = (slice(0, min(first, _band_height(rest))), *(slice(0, n) for n in rest))
    part = next(part for part in parts(layout, shape, couple=True) if part.group is not None)
    values = read_block(page.pixels, layout, part, region).floats()
    return in_array_order(values, layout).ravel() / layout.unit(page.pixels.dtype)


def _band_height(across: list[int]) -> int:
    return max(BAND_SAMPLES // math.prod(across), 1)
