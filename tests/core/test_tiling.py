"""Any function runs over the blocks: here, a blur whose true result SciPy gives."""

import numpy as np
import pytest
from scipy import ndimage

from mtdenoise.core.arrays import whole
from mtdenoise.core.arrays.layout import Layout
from mtdenoise.core.blocks.grid import Grid
from mtdenoise.core.blocks.runner import Threads
from mtdenoise.core.blocks.tiling import BlockMap, Tiling
from mtdenoise.core.blocks.workspace import Disk, Memory


@pytest.mark.parametrize("on_disk", [False, True])
def test_a_blur_in_blocks_equals_the_whole_and_is_not_done_twice(small_blocks, tmp_path, on_disk):
    data, calls = np.random.default_rng(0).random((2, 150, 131)), []

    def blur(block, tile):
        calls.append(tile.key)
        return ndimage.uniform_filter(block.raw, (1, 9, 9))[:, *tile.core], {}

    tiling = Tiling(Layout("TYX"), data.shape, False, Grid.cover((150, 131), 1, 4, heavy=False))
    workspace = Disk(tmp_path / "work", "", Threads(), 0) if on_disk else Memory()
    sink = workspace.array("result", data.shape, data.dtype, tiling.edges)
    task = BlockMap(blur, tiling, data, sink, workspace.ledger("notes"), ())
    for _ in range(2):
        list(Threads(2).map(task, tiling.tiles()))
    np.testing.assert_allclose(whole(sink), ndimage.uniform_filter(data, (1, 9, 9)))
    assert len(calls) == len(set(calls)) > 2


@pytest.mark.parametrize("level", range(6))
def test_a_block_starts_on_a_whole_period_however_its_overlap_grows(level):
    grid = Grid.cover((3000, 2500), channels=1, reach=40, heavy=False, period=12)
    assert {part.start % 12 for index in grid.indices for part in grid.outer(index, level)} == {0}
