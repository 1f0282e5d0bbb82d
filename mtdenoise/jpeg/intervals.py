"""Holding a picture within a JPEG's intervals. `_intervals.c` has `held` in C.

Arrays are (plane, row, column), in whole blocks. `xp` is NumPy, or JAX's NumPy in training.
"""

from typing import Any

import numpy as np

from ..arrays import native
from ..arrays.dct import SIDE, cosines
from ..arrays.types import Array
from ..detail.network import AREA

IS_DETAIL = (np.arange(AREA) > 0).astype(np.float32)
"""A block's first coefficient is its mean, of which zero is no special value."""


def in_blocks(xp: Any, planes: Any) -> Any:
    """The DCT of each block, as (plane, row of blocks, column of blocks, 64)."""
    count, height, width = planes.shape
    cut = planes.reshape(count, height // SIDE, SIDE, width // SIDE, SIDE)
    across = xp.einsum("vx,prycx->prcyv", cosines(SIDE), cut)
    return xp.einsum("uy,prcyv->prcuv", cosines(SIDE), across).reshape(*across.shape[:3], AREA)


def from_blocks(xp: Any, coefficients: Any) -> Any:
    count, rows, columns, _ = coefficients.shape
    square = coefficients.reshape(count, rows, columns, SIDE, SIDE)
    down = xp.einsum("uy,prcuv->prycv", cosines(SIDE), square)
    return xp.einsum("vx,prycv->prycx", cosines(SIDE), down).reshape(count, rows * SIDE, -1)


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
    if kernel := native.kernel("jpeg._intervals"):
        kernel.hold(table, cosines(SIDE), b, u)
    else:
        u[...] = held(np, table, b, u)
