"""Holding a picture within a JPEG's intervals. `_intervals.c` has `held` in C.

Arrays are (plane, row, column), in whole blocks. `xp` is NumPy, or JAX's NumPy in training.
"""

from typing import Any

import numpy as np

from mtdenoise.core import native
from mtdenoise.core.arrays.dct import AREA, SIDE, cosines
from mtdenoise.core.arrays.types import Array
from mtdenoise.core.jpeg.planes import from_blocks, in_blocks

IS_DETAIL = (np.arange(AREA) > 0).astype(np.float32)
"""A block's first coefficient is its mean, of which zero is no special value."""


def table_for(xp: Any, trained: Any, steps: Any, radii: Any, setting: Any) -> Any:
    """All that `held` needs to know of each coefficient, as (row, plane, 64).

    `trained` has the learned rows: their usual values, and what each of the `setting` adds.
    """
    steps, radii = (values.reshape(-1, AREA) for values in (steps, radii))
    learned = xp.einsum("s,srpf->rpf", xp.append(xp.float32(1), setting), trained)
    return xp.concatenate([radii[None], (IS_DETAIL / steps)[None], learned])


def held(xp: Any, table: Any, b: Any, u: Any) -> Any:
    """`u`, drawn back smoothly to where each coefficient is within its radius of that of `b`.

    The learned rows first weigh the change by what the file stored. A coefficient that is not
    zero, for one, more likely came from the inner half of its interval.
    """
    radius, per_step, gain, if_stored, if_busy, pull, pull_if_busy, lean = table[:, :, None, None]
    sign = xp.clip(in_blocks(xp, b) * per_step, -1, 1)
    stored = sign**2
    busy = xp.sqrt(stored.mean(axis=-1, keepdims=True))
    x = in_blocks(xp, u - b) / radius
    inwards = pull + pull_if_busy * busy + lean * xp.abs(x)
    x = x * (gain + if_stored * stored + if_busy * busy) - sign * inwards
    return b + from_blocks(xp, radius * x / xp.sqrt(1 + x**2))


def hold(table: Array, b: Array, u: Array) -> None:
    """`held`, in place. The arrays are contiguous float32."""
    if kernel := native.kernel("intervals"):
        kernel.hold(table, cosines(SIDE), b, u)
    else:
        u[...] = held(np, table, b, u)
