import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mtdenoise.core.arrays import everywhere
from mtdenoise.core.transforms import Piece, applied
from mtdenoise.core.transforms.brightness import Curve
from mtdenoise.core.transforms.chain import Transforms
from mtdenoise.core.transforms.colour import Colour
from mtdenoise.core.transforms.position import Field, Position
from mtdenoise.core.transforms.sites import Sites
from mtdenoise.core.transforms.units import Units


@given(st.integers(5, 30), st.integers(5, 30), st.integers(1, 2), st.booleans(), st.booleans())
def test_the_way_back_gives_the_core(height, width, side, by_brightness, by_position):
    rng, period, knots = np.random.default_rng(0), (side, side), np.linspace(0, 16, 50)
    field = Field(rng.uniform(0.5, 2, (3, 3)).astype(np.float32), (10, 10))
    transforms = Transforms(
        brightness=Curve(knots**2, knots, knots, 0 * knots, (0, 255)) if by_brightness else None,
        sites=Sites(period),
        units=Units(8, 4),
        colour=Colour(),
        position=Position(field, period, None) if by_position else None,
    )
    values = rng.integers(256, size=(3, height, width), dtype=np.uint8)
    core = (slice(2, height), slice(0, width - 1))
    piece, undo = applied(transforms, Piece(values, None, everywhere((height, width)), core))
    assert len(piece.values) == 3 * side**2
    np.testing.assert_allclose(undo(piece.values[:, *piece.core]), values[:, *core], atol=0.01)
