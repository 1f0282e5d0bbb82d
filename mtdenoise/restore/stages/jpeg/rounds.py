"""The detail filter and the intervals in turn, with weights that were trained on JPEGs.

Arrays are (plane, row, column), in whole blocks. `xp` is NumPy, or JAX's NumPy in training.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mtdenoise.core import native
from mtdenoise.core.arrays import Array, everywhere
from mtdenoise.core.arrays.dct import AREA, SIDE, cosines
from mtdenoise.core.arrays.networks import load_weights
from mtdenoise.core.blocks.runner import pulse
from mtdenoise.core.jpeg.coding import BLACK, WHITE
from mtdenoise.core.jpeg.planes import from_blocks, in_blocks
from mtdenoise.restore.stages.detail.filter import averaged, network_for
from mtdenoise.restore.stages.detail.network import Network, shifts
from .damage import Damage

FOLDER = Path(__file__).with_name("weights")
IS_DETAIL = (np.arange(AREA) > 0).astype(np.float32)
"""A block's first coefficient is its mean, of which zero is no special value."""


class Round(NamedTuple):
    network: Network
    grids: list[tuple[int, int, int]]
    table: Array


def by_round(weights: dict[str, Any]) -> list[dict[str, Any]]:
    """From names such as "first 0", which end in the number of their round."""
    rounds: dict[int, dict[str, Any]] = {}
    for key, values in weights.items():
        name, number = key.split()
        rounds.setdefault(int(number), {})[name] = values
    return [rounds[number] for number in sorted(rounds)]


def grids_of(number: int) -> list[tuple[int, int, int]]:
    """Rounds take turns with two halves of the grids. The first half avoids the file's own."""
    return shifts(1)[(number + 1) % 2 :: 2]


def guide_of(number: int, b: Any, pilot: Any) -> Any:
    """What a round compares its picture with. For luma, the later ones look back at the file."""
    return b if number and len(b) == 1 else pilot


@dataclass(frozen=True, eq=False)
class Rounds:
    """For luma, or for Cb and Cr at their stored size."""

    damage: Damage
    each: tuple[Round, ...]

    @classmethod
    def of(cls, damage: Damage) -> "Rounds":
        name = "luma" if len(damage.steps) == 1 else "chroma"
        each = []
        for number, weights in enumerate(by_round(load_weights(FOLDER / f"{name}.npy"))):
            network = network_for(damage.spectrum, weights, damage.setting)
            table = table_for(np, weights["intervals"], damage.steps, damage.radii, damage.setting)
            each.append(Round(network, grids_of(number), table.astype(np.float32, "C")))
        return cls(damage, tuple(each))

    def __call__(self, b: Array, pilot: Array) -> Array:
        """Arrays are (plane, row, column) in whole blocks, and in levels about the middle."""
        u, whole = b, everywhere(b.shape[1:])
        for number, (network, grids, table) in enumerate(self.each):
            pulse()
            noise = averaged(network, u, guide_of(number, b, pilot), grids, (0, 0), whole)
            u = np.subtract(u, noise, out=noise)
            hold(table, b, u.clip(BLACK, WHITE, out=u))
        return u


def table_for(xp: Any, trained: Any, steps: Any, radii: Any, setting: Any) -> Any:
    """All that `drawn_within` needs to know of each coefficient, as (row, plane, 64).

    `trained` has the learned rows: their usual values, and what each of the `setting` adds.
    """
    steps, radii = (values.reshape(-1, AREA) for values in (steps, radii))
    learned = xp.einsum("s,srpf->rpf", xp.append(xp.float32(1), setting), trained)
    return xp.concatenate([radii[None], (IS_DETAIL / steps)[None], learned])


def drawn_within(xp: Any, table: Any, b: Any, u: Any) -> Any:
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
    """`drawn_within`, in place, as `_intervals.c` does it. The arrays are contiguous float32."""
    if kernel := native.kernel("intervals"):
        kernel.hold(table, cosines(SIDE), b, u)
    else:
        u[...] = drawn_within(np, table, b, u)
