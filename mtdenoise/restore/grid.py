"""Cutting a picture into overlapping blocks. The cut never depends on the number of threads."""

import itertools
import math
from dataclasses import dataclass

from ..tv.model import Box, Lambdas
from .sampling import balanced_shape

Index = tuple[int, ...]

LEAST_OVERLAP = 8
# By number of axes: the side of a block that suits the cache, and the most that memory allows.
SIDES = {1: (1 << 16, 1 << 20), 2: (384, 1024), 3: (128, 128)}
MOST_OVERLAP = {1: 1 << 16, 2: 128, 3: 32}
RETRY_OVERLAP = {1: 1 << 20, 2: 512, 3: 64}
WHOLE = 1 << 23
"""A picture of at most this many samples is left whole if no overlap is likely to do."""


def reach(lambdas: Lambdas, weight: float, tol: float) -> float:
    """About how far, in samples, a false edge moves the solution by more than `tol`.

    Total variation shifts a plateau of width W by λ2/W. A finite λ4 also makes the effect
    decay, over a length √λ4. It is only a first guess: the seams are checked afterwards.
    """
    _, lambda2, lambda3, lambda4 = lambdas
    if tol == 0:
        return math.inf
    decades = math.log(2 + lambda2 / tol)
    plateau = 0.4 * lambda2 / tol + math.sqrt(lambda3) * (decades + 4)
    return weight * min(plateau, 0.7 * math.sqrt(lambda4) * (decades + 1))


@dataclass(frozen=True)
class Grid:
    """Blocks whose cores tile the space, each solved with `overlap` more samples all round."""

    edges: tuple[tuple[int, ...], ...]
    overlap: int
    smooth: bool = False
    """Whether blocks grow to lengths with no prime factor above 5, for the DCT."""

    @classmethod
    def cover(cls, shape: tuple[int, ...], channels: int, reach: float, heavy: bool) -> "Grid":
        """`heavy` is for the paper's solvers, which take several times the memory per sample."""
        axes = len(shape)
        whole = WHOLE // 4 if heavy else WHOLE
        if reach <= MOST_OVERLAP[axes]:
            # The paper's solvers run as printed, in one piece, on pictures of the paper's size.
            whole = WHOLE // 10 if heavy else 0
        if math.prod(shape) * channels <= whole:
            return cls(tuple((0, n) for n in shape), LEAST_OVERLAP)
        overlap = math.ceil(min(max(reach, LEAST_OVERLAP), MOST_OVERLAP[axes]))
        least, most = SIDES[axes]
        # Small blocks feed more cores, and large ones cost less in Python, so aim for 64 of them.
        roomy = 0 if heavy else (math.prod(shape) / 64) ** (1 / axes)
        side = min(max(12 * overlap, least, roomy), most) * (2 / 3 if heavy else 1)
        size = side**axes / max(math.sqrt(channels), channels / 3)
        counts = [
            max(round(n / length), 1)
            for n, length in zip(shape, balanced_shape(shape, size), strict=True)
        ]
        edges = (
            tuple(n * i // k for i in range(k + 1)) for n, k in zip(shape, counts, strict=True)
        )
        return cls(tuple(edges), overlap, heavy)

    @property
    def indices(self) -> list[Index]:
        return list(itertools.product(*(range(len(edges) - 1) for edges in self.edges)))

    def core(self, index: Index) -> Box:
        return tuple(slice(e[i], e[i + 1]) for e, i in zip(self.edges, index, strict=True))

    def padded(self, index: Index, level: int = 0) -> tuple[Box, Box]:
        """The block with its overlap, doubled `level` times, and the core within it."""
        margin = min(self.overlap << level, RETRY_OVERLAP[len(index)])
        outer, inner = [], []
        for core, edges in zip(self.core(index), self.edges, strict=True):
            start = max(core.start - margin, 0)
            stop = min(core.stop + margin, edges[-1])
            while self.smooth and stop - start < edges[-1] and 30**20 % (stop - start):
                start, stop = (start, stop + 1) if stop < edges[-1] else (start - 1, stop)
            outer.append(slice(start, stop))
            inner.append(slice(core.start - start, core.stop - start))
        return tuple(outer), tuple(inner)

    def next_along(self, index: Index, axis: int) -> Index | None:
        if index[axis] + 2 == len(self.edges[axis]):
            return None
        return (*index[:axis], index[axis] + 1, *index[axis + 1 :])
