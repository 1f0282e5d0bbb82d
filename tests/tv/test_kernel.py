"""The C kernel against NumPy. `make asan` runs this file under AddressSanitizer."""

import os
from itertools import islice

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mtdenoise.tv import kernel
from mtdenoise.tv.fast import fast_steps
from mtdenoise.tv.model import Lambdas, Problem

# CI must fail, not skip, if the kernel did not build.
pytestmark = pytest.mark.skipif(not kernel.BUILT and not os.environ.get("CI"), reason="no kernel")

LAMBDAS = [(0.01, 0.05, 1e-4, 10), (0, 0.1, 0, np.inf), (0.3, 0, 0.5, 2)]


@settings(max_examples=150)
@given(
    st.integers(1, 4),
    st.lists(st.sampled_from([1, 2, 3, 5, 8]), max_size=2),
    st.sampled_from([1, 2, 3, 29, 30, 31, 32, 33, 63, 64, 67]),
    st.sampled_from(LAMBDAS),
    st.sampled_from(["input", "zero"]),
    st.integers(1, 5),
    st.integers(0, 999),
    st.sampled_from([np.float32, np.float64]),
)
def test_kernel_matches_numpy(channels, outer, width, lambdas, start, count, seed, dtype):
    rng = np.random.default_rng(seed)
    space = (*outer, width)
    b = rng.random((2 * width, *outer[::-1], channels), dtype).T[..., ::-2]
    core = tuple(
        slice(int(rng.integers(n // 2 + 1)), n - int(rng.integers(max(n // 2, 1)))) for n in space
    )
    weights = rng.uniform(0.3, 3, (len(space), channels))
    ours, theirs = (
        next(
            islice(
                steps(Problem(data, Lambdas(*lambdas), weights, core), 1.7, start), count - 1, None
            )
        )
        for steps, data in ((kernel.kernel_steps, b), (fast_steps, b.astype(float)))
    )
    close = {"rtol": 2e-3, "atol": 5e-5} if dtype == np.float32 else {"rtol": 1e-6, "atol": 1e-9}
    np.testing.assert_allclose(ours.sums(), theirs.sums(), **close)
    np.testing.assert_allclose(ours.u, theirs.u, **close)
    for axis, n in enumerate(space):
        np.testing.assert_allclose(ours.flux(axis, n // 2), theirs.flux(axis, n // 2), **close)


def test_many_rows_and_a_changing_step():
    b = np.random.default_rng(0).random((1, 300, 40), np.float32)
    problem = Problem(b, Lambdas(*LAMBDAS[0]), np.ones((2, 1)), (slice(3, 290), slice(1, 40)))
    ours, theirs = (
        next(islice(steps(problem, 1.8, "input"), 8, None)).sums()
        for steps in (kernel.kernel_steps, fast_steps)
    )
    np.testing.assert_allclose(ours, theirs, rtol=5e-3)


def arguments(**changes):
    values = {
        "state": np.zeros((7, 1, 6, 2, 16), np.float32),
        "scratch": np.zeros((kernel._kernel.scratch_rows(1, 1), 32), np.float32),
        "weights": np.ones((2, 1), np.float32),
        "shape": (4, 1, 30),
        "low": (0, 0, 0),
        "high": (4, 1, 30),
    }
    return (*(values | changes).values(), (0, 0.1, 0, 0, 1), 1, 1, 1.8, True)


def test_separate_arrays_and_an_oversized_core_stay_in_bounds():
    assert kernel._kernel.step(*arguments(low=(-9, -9, -9), high=(99, 99, 99))) == (0,) * 5


@pytest.mark.parametrize(
    "change",
    [
        {"state": np.zeros((7, 1, 6, 2, 16))},
        {"state": np.zeros((7, 1, 6, 2, 32), np.float32)[..., ::2]},
        {"state": np.zeros((7, 1, 6, 2, 16), ">f4")},
        {"state": np.zeros((6, 1, 6, 2, 16), np.float32)},
        {"state": np.zeros((7, 1, 6, 32), np.float32)},
        {"state": np.broadcast_to(np.float32(0), (7, 1, 6, 2, 16))},
        {"state": [1.0]},
        {"scratch": np.zeros((3, 32), np.float32)},
        {"weights": np.ones((2, 2), np.float32)},
        {"weights": np.ones((4, 1), np.float32)},
        {"shape": (5, 1, 30)},
        {"shape": (2, 2, 30)},
        {"shape": (4, 0, 30)},
        {"shape": (4, 1, 31)},
        {"shape": (4, 1, -1)},
    ],
)
def test_kernel_checks_what_it_is_given(change):
    with pytest.raises((TypeError, ValueError)):
        kernel._kernel.step(*arguments(**change))
