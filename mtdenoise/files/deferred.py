"""Samples that are read all at once, but only when something first asks for them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mtdenoise.core.arrays.types import Array, Region
from mtdenoise.core.cached import cached_property


@dataclass(frozen=True)
class Deferred:
    """`load` must be picklable, so that a cluster's workers can read the file themselves."""

    load: Callable[[], Array]
    shape: tuple[int, ...]
    dtype: np.dtype

    @cached_property
    def _values(self) -> Array:
        return self.load()

    def __getitem__(self, region: Region) -> Array:
        return self._values[region]
