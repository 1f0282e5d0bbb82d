"""The filter's C kernel against NumPy. `make asan` runs this file under AddressSanitizer."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pictures import at_most, needs_kernel, rms, scene

from mtdenoise.core import native
from mtdenoise.core.arrays import everywhere
from mtdenoise.restore.stages.detail.stage import DetailStage

pytestmark = needs_kernel


@at_most(25)
@given(
    st.sampled_from([1, 3]),
    st.sampled_from([(), (), (2,), (4,), (7,)]),
    st.tuples(st.integers(4, 30) | st.integers(130, 150), st.integers(4, 45)),
    st.booleans(),
    st.integers(0, 999),
)
def test_kernel_matches_numpy(every_width, monkeypatch, channels, depth, plane, white, seed):
    rng, space = np.random.default_rng(seed), (*depth, *plane)
    pilot = (rng.uniform(5, 50) * scene((channels, *space))).astype(np.float32)
    b = pilot + rng.standard_normal(pilot.shape, np.float32)
    spectrum = np.ones((channels, 8, 8)) if white else rng.uniform(0.3, 1.5, (channels, 8, 8))
    across = 0 if depth else None
    detail = DetailStage.of(spectrum, white, space, (2.0, 1.0, 1.0)[-len(space) :], across)
    core = tuple(slice(int(rng.integers(n // 2)), n - int(rng.integers(n // 2))) for n in space)
    origin = tuple((4 * rng.integers(25, size=len(space))).tolist())
    ours = detail.noise(b, pilot, origin, everywhere(space), core)
    with monkeypatch.context() as patch:
        patch.setenv("MTDENOISE_NO_KERNEL", "1")
        theirs = detail.noise(b, pilot, origin, everywhere(space), core)
    assert theirs.std() > 0.05
    # The kernel's layers are in 16-bit integers. The noise is 1.
    np.testing.assert_allclose(ours, theirs, atol=0.02)
    assert rms(ours, theirs) < 3e-3


def test_avx_vnni_changes_no_bit(monkeypatch):
    if not native.has_avx_vnni() or 256 not in native.widths():
        pytest.skip("this processor has no AVX-VNNI")
    monkeypatch.setenv("MTDENOISE_VECTOR_BITS", "256")
    if native.kernel("filter") is None:
        pytest.skip("the 256-bit kernels are not built")
    b, space = np.random.default_rng(0).standard_normal((3, 40, 40), np.float32), (40, 40)
    detail = DetailStage.of(np.ones((3, 8, 8)), True, space, (1.0, 1.0), None)
    given = b, b / 4, (0, 0), everywhere(space), everywhere(space)
    fused = detail.noise(*given)
    monkeypatch.setenv("MTDENOISE_NO_VNNI", "1")
    np.testing.assert_array_equal(fused, detail.noise(*given))


def arguments(**changes):
    def zeros(*shape):
        return np.zeros(shape, np.float32)

    values = {
        "b": zeros(1, 9, 9),
        "pilot": zeros(1, 9, 9),
        "noise": zeros(1, 9, 9),
        "rows": np.zeros(24, np.intc),
        "columns": np.zeros(24, np.intc),
        "passes": np.zeros((1, 3), np.intc),
        "first": np.zeros((1, 66, 6), np.intc),
        "second": np.zeros((1, 5, 6), np.intc),
        "last": np.zeros((11, 5, 6), np.intc),
        "table": zeros(9, 64),
        "settings": np.array([1, 7, 7, 0], np.intc),
    }
    return (values | changes).values()


def test_the_smallest_call_stays_in_bounds():
    noise = np.ones((1, 9, 9), np.float32)
    native.kernel("filter").noise(*arguments(noise=noise))
    assert not noise.any()


@pytest.mark.parametrize(
    "change",
    [
        {"b": np.zeros((1, 9, 9))},
        {"pilot": np.zeros((1, 9, 8), np.float32)},
        {"noise": np.zeros((1, 10, 9), np.float32)},
        {"noise": np.zeros((2, 9, 9), np.float32)},
        {"rows": np.full(24, 9, np.intc)},
        {"columns": np.full(24, -1, np.intc)},
        {"passes": np.array([[1, 0, 0]], np.intc)},
        {"passes": np.array([[0, 8, 0]], np.intc)},
        {"first": np.zeros((1, 65, 6), np.intc)},
        {"second": np.zeros((1, 6, 6), np.intc)},
        {"last": np.zeros((10, 5, 6), np.intc)},
        {"table": np.zeros((9, 320), np.float32)},
        {"settings": np.array([4, 7, 7, 0], np.intc)},
        {"settings": np.array([1, 6, 7, 0], np.intc)},
        {"settings": np.array([1, 7, 7], np.intc)},
    ],
)
def test_kernel_checks_what_it_is_given(change):
    with pytest.raises((TypeError, ValueError)):
        native.kernel("filter").noise(*arguments(**change))


def test_passes_must_be_in_the_order_of_their_planes():
    planes = {name: np.zeros((2, 9, 9), np.float32) for name in ("b", "pilot", "noise")}
    passes = np.array([[1, 0, 0], [0, 0, 0]], np.intc)
    with pytest.raises(ValueError, match="order"):
        native.kernel("filter").noise(*arguments(**planes, passes=passes))
