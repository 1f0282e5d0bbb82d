"""The C kernel against NumPy. `make asan` runs this file under AddressSanitizer."""

from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pictures import at_most, needs_kernel

from mtdenoise.core import native
from mtdenoise.tv import kernel
from mtdenoise.tv.fast import fast_steps
from mtdenoise.tv.model import Lambdas, Problem
from mtdenoise.tv.paper import paper_steps

pytestmark = needs_kernel

LAMBDAS = [(0.01, 0.05, 1e-4, 10), (0, 0.1, 0, np.inf), (0.3, 0, 0.5, 2)]


@at_most(120)
@given(
    st.integers(1, 4),
    st.lists(st.sampled_from([1, 2, 3, 5, 8]), max_size=2),
    st.sampled_from([1, 2, 3, 29, 30, 31, 32, 33, 63, 64, 67]),
    st.sampled_from(LAMBDAS),
    st.sampled_from(["input", "zero"]),
    st.integers(1, 5),
    st.integers(0, 999),
    st.sampled_from([np.float32, np.float64]),
    st.sampled_from(["fast", "pd", "dr"]),
)
def test_kernel_matches_numpy(
    every_width, channels, outer, width, lambdas, start, count, seed, dtype, solver
):
    rng = np.random.default_rng(seed)
    space = (*outer, width)
    b = rng.random((2 * width, *outer[::-1], channels), dtype).T[..., ::-2]
    core = tuple(
        slice(int(rng.integers(n // 2 + 1)), n - int(rng.integers(max(n // 2, 1)))) for n in space
    )
    weights = rng.uniform(0.3, 3 if solver == "fast" else 1.5, (len(space), channels))
    pair = (
        (kernel.fast_steps, fast_steps) if solver == "fast" else (kernel.paper_steps, paper_steps)
    )
    clean = np.where(b > 0.1, b / 2, np.nan) if seed % 2 else None
    how = (1.7, start) if solver == "fast" else (solver, 0.9, start)
    ours, theirs = (
        next(
            islice(
                steps(Problem(data, Lambdas(*lambdas), weights, core, clean), *how), count - 1, None
            )
        )
        for steps, data in zip(pair, (b, b.astype(float)), strict=True)
    )
    close = {"rtol": 2e-3, "atol": 5e-5} if dtype == np.float32 else {"rtol": 1e-6, "atol": 1e-9}
    np.testing.assert_allclose(ours.sums(), theirs.sums(), **close)
    np.testing.assert_allclose(ours.u, theirs.u, **close)
    for axis, part in enumerate(core):
        for layer in {part.start - 1, part.stop - 1} - {-1}:
            np.testing.assert_allclose(ours.flux(axis, layer), theirs.flux(axis, layer), **close)


def test_many_rows_and_a_changing_step():
    b = np.random.default_rng(0).random((1, 300, 40), np.float32)
    problem = Problem(b, Lambdas(*LAMBDAS[0]), np.ones((2, 1)), (slice(3, 290), slice(1, 40)))
    ours, theirs = (
        next(islice(steps(problem, 1.8, "input"), 15, None)).sums()
        for steps in (kernel.fast_steps, fast_steps)
    )
    np.testing.assert_allclose(ours, theirs, rtol=5e-3, atol=2e-4)


def arguments(**changes):
    values = {
        "state": np.zeros((5, 1, 6, 2, 16), np.float32),
        "scratch": np.zeros((1, native.kernel("tv32").scratch_rows(1, 1), 32), np.float32),
        "faces": np.zeros((2, 2, 1, 32), np.float32),
        "weights": np.ones((2, 1), np.float32),
        "shape": (4, 1, 30),
        "low": (0, 0, 0),
        "high": (4, 1, 30),
        "model": (0, 0.1, 0, 0, 1, 1.8),
        "copies": 1,
        "tuning": np.ones((1, 2), np.float32),
    }
    return (*(values | changes).values(), True)


def test_separate_arrays_and_an_oversized_core_stay_in_bounds():
    assert native.kernel("tv32").step(*arguments(low=(-9, -9, -9), high=(99, 99, 99))) == (0,) * 6


@pytest.mark.parametrize(
    "change",
    [
        {"state": np.zeros((5, 1, 6, 2, 16))},
        {"state": np.zeros((5, 1, 6, 2, 32), np.float32)[..., ::2]},
        {"state": np.zeros((5, 1, 6, 2, 16), ">f4")},
        {"state": np.zeros((4, 1, 6, 2, 16), np.float32)},
        {"state": np.zeros((7, 1, 6, 2, 16), np.float32)},
        {"state": np.zeros((5, 1, 6, 32), np.float32)},
        {"state": np.broadcast_to(np.float32(0), (5, 1, 6, 2, 16))},
        {"state": [1.0]},
        {"scratch": np.zeros((1, 3, 32), np.float32)},
        {"tuning": np.ones((2, 2), np.float32)},
        {"weights": np.ones((2, 2), np.float32)},
        {"weights": np.ones((4, 1), np.float32)},
        {"shape": (5, 1, 30)},
        {"shape": (2, 2, 30)},
        {"shape": (4, 0, 30)},
        {"shape": (4, 1, 32)},
        {"shape": (4, 1, -1)},
        {"faces": np.zeros((2, 2, 1, 31), np.float32)},
        {"copies": 2},
        {"copies": 0},
    ],
)
def test_kernel_checks_what_it_is_given(change):
    with pytest.raises((TypeError, ValueError)):
        native.kernel("tv32").step(*arguments(**change))


@pytest.mark.parametrize("solver", ["pd", "dr"])
def test_the_papers_iterates_hold_to_rounding_over_a_long_run(every_width, solver):
    b = np.random.default_rng(0).random((3, 40, 50))
    problem = Problem(b, Lambdas(*LAMBDAS[0]), np.ones((2, 3)), (slice(0, 40), slice(0, 50)))
    ours, theirs = (
        next(islice(steps(problem, solver, 0.99, "zero"), 99, None))
        for steps in (kernel.paper_steps, paper_steps)
    )
    np.testing.assert_allclose(ours.sums(), theirs.sums(), rtol=1e-7, atol=1e-13)
    np.testing.assert_allclose(ours.u, theirs.u, atol=1e-12)


def test_a_badly_conditioned_system_is_left_to_the_transform():
    def problem(weight):
        return Problem(np.ones((1, 4, 4)), Lambdas(*LAMBDAS[0]), np.full((2, 1), weight), ())

    assert kernel.suits(problem(1.0), "pd") and kernel.suits(problem(50.0), "fast")
    assert not kernel.suits(problem(50.0), "pd")


def test_an_unknown_width_is_refused(cli, monkeypatch):
    monkeypatch.setenv("MTDENOISE_VECTOR_BITS", "300")
    assert "128, 256 or 512" in cli("denoise", "a.png", code=2).err
