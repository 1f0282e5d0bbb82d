"""The noise estimators' C kernel against SciPy. `make asan` runs this file under
AddressSanitizer.
"""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pictures import at_most, needs_kernel
from scipy import signal

from mtdenoise.core import native
from mtdenoise.restore.analysis.networks.local_estimator import convolve

pytestmark = needs_kernel


@at_most(15)
@given(
    st.tuples(st.integers(1, 3), st.integers(4, 9), st.integers(4, 13), st.integers(1, 5)),
    st.sampled_from([(1, 1), (2, 1), (2, 2), (3, 1), (4, 2)]),
    st.booleans(),
    st.sampled_from([16, 48]),
)
def test_both_paths_match_scipy(every_width, monkeypatch, shape, sizes, rectify, outputs):
    rng, (side, stride) = np.random.default_rng(0), sizes
    values, bias = rng.standard_normal(shape, np.float32), rng.standard_normal(outputs, np.float32)
    kernel = rng.standard_normal((side, side, shape[-1], outputs), np.float32)
    rims = [(0, 0), *[(int(side > 2),) * 2] * 2, (0, 0)]
    padded = np.pad(np.maximum(values, 0) if rectify else values, rims)
    each = [signal.correlate(padded, kernel[None, ..., o], "valid") for o in range(outputs)]
    expected = np.concatenate(each, axis=-1)[:, ::stride, ::stride] + bias
    given = values, kernel, bias, stride, rectify
    np.testing.assert_allclose(convolve(*given), expected, atol=1e-4)
    with monkeypatch.context() as patch:
        patch.setenv("MTDENOISE_NO_KERNEL", "1")
        np.testing.assert_allclose(convolve(*given), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("kernel", "bias", "result", "stride"),
    [
        ((3, 2, 2, 16), 16, (1, 5, 5, 16), 1),
        ((3, 3, 1, 16), 16, (1, 5, 5, 16), 1),
        ((3, 3, 2, 8), 8, (1, 5, 5, 8), 1),
        ((3, 3, 2, 16), 8, (1, 5, 5, 16), 1),
        ((3, 3, 2, 16), 16, (1, 4, 5, 16), 1),
        ((3, 3, 2, 16), 16, (2, 5, 5, 16), 1),
        ((6, 6, 2, 16), 16, (1, 1, 1, 16), 6),
        ((3, 3, 2, 16), 16, (1, 5, 5, 16), 0),
    ],
)
def test_kernel_checks_what_it_is_given(kernel, bias, result, stride):
    arrays = [np.zeros(shape, np.float32) for shape in ((1, 5, 5, 2), kernel, bias, result)]
    with pytest.raises(ValueError):
        native.kernel("convolve").convolve(*arrays, np.array([stride, 0], np.intc))
