"""Dithering, in C and in NumPy. `make asan` runs this file under AddressSanitizer."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pictures import at_most, needs_kernel

from mtdenoise.core import native
from mtdenoise.core.arrays.dither import add_dither

pytestmark = needs_kernel


def test_rounding_keeps_the_mean_of_a_smooth_area_and_grain_is_left_alone(every_width):
    smooth = np.full((1, 128, 256), 100.3, np.float32)
    grain = smooth + np.resize(np.float32([0, 0.4]), smooth.shape)
    values = np.concatenate([smooth, grain])
    add_dither(values, (5, 9), 0)
    assert np.rint(values[0]).mean() == pytest.approx(100.3, abs=0.002)
    np.testing.assert_array_equal(values[1:], grain)


@at_most(15)
@given(
    st.tuples(st.integers(1, 3), st.integers(1, 3), st.integers(1, 140), st.integers(1, 140)),
    st.tuples(*[st.integers(0, 300)] * 3),
)
def test_kernel_matches_numpy(every_width, monkeypatch, shape, origin):
    # Multiples of 1/64 have exact sums, in whatever order they are added.
    steps = np.indices(shape).sum(axis=0) + np.random.default_rng(0).integers(0, 9, shape)
    ours, theirs = ((20 + steps / 64).astype(np.float32) for _ in range(2))
    add_dither(ours, origin, 2)
    with monkeypatch.context() as patch:
        patch.setenv("MTDENOISE_NO_KERNEL", "1")
        add_dither(theirs, origin, 2)
    np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize(("tile", "limits"), [((127, 128), 2), ((128, 8), 2), ((128, 128), 1)])
def test_kernel_checks_what_it_is_given(tile, limits):
    with pytest.raises(ValueError):
        native.kernel("dither").dither(*(np.zeros(n, np.float32) for n in ((9, 9), tile, limits)))
