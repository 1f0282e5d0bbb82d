"""The shared vocabulary: axes, regions, stored samples and floats, colour and metrics.

Here are the names by which every package speaks of arrays.
"""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Region = tuple[Any, ...]
"""A slice for each axis."""


class Source(Protocol):
    """An array, in memory or not, that gives a NumPy array for a region."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, region: Any, /) -> Any: ...


def everywhere(shape: tuple[int, ...]) -> Region:
    return tuple(slice(0, n) for n in shape)


def extent(region: Region) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in region)


def whole(source: Source) -> Array:
    return np.asarray(source[everywhere(source.shape)])
