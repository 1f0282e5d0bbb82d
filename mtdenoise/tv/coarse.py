"""The paper's model on a shrunken picture, which finds blotches too broad for a patch."""

import numpy as np

from ..arrays.types import Array, Region
from .model import Lambdas
from .solver import Model, solve_block

SHRINK = 4
REACH = 6 * SHRINK
"""About how far from a pixel the result depends on the picture."""
# In units of the noise in the mean of 8 × 8 pixels.
LAMBDA2, TOLERANCE, GENTLE_SLOPE = 1.0, 0.04, 0.3
LAMBDA4, MOST_ITERATIONS = 10.0, 100


def blotches(image: Array, level: float, origin: tuple[int, ...], core: Region) -> Array:
    """What to take from the core of (channel, row, column), which starts at `origin`.

    The cells are laid from the whole picture's corner, so its blocks agree.
    """
    top, left = (-start % SHRINK for start in origin)
    down, across = (image.shape[1] - top) // SHRINK, (image.shape[2] - left) // SHRINK
    if min(down, across) < 2:
        return np.zeros_like(image[:, *core])
    whole_cells = image[:, top : top + down * SHRINK, left : left + across * SHRINK]
    bands = whole_cells.reshape(len(image), down, SHRINK, -1).mean(axis=2)
    small = np.mean([bands[..., x::SHRINK] for x in range(SHRINK)], axis=0)
    lambdas, weights = Lambdas(0.0, LAMBDA2 * level, 0.0, LAMBDA4), np.ones((2, len(image)))
    model = Model(lambdas, weights, TOLERANCE * level, max_iter=MOST_ITERATIONS)
    smooth = solve_block(model.problem(small), model).last.u
    # Where colour still changes after the smoothing, it is the picture's own, so less is taken.
    slope = np.square(np.gradient(smooth / level, axis=(1, 2))).sum(axis=(0, 1))
    removed = (small - smooth) / (1 + slope / GENTLE_SLOPE**2)
    return _enlarged(_enlarged(removed, 2, core[1], left), 1, core[0], top)


def _enlarged(small: Array, axis: int, part: slice, first: int) -> Array:
    """Linear interpolation at the pixels of `part`, where the first cell starts at `first`."""
    cell = (np.arange(part.start, part.stop) - first + 0.5) / SHRINK - 0.5
    before = np.floor(cell).astype(int).clip(0, small.shape[axis] - 2)
    share = (cell - before).clip(0, 1).astype(small.dtype).reshape(-1, *[1] * (2 - axis))
    return (1 - share) * small.take(before, axis) + share * small.take(before + 1, axis)
