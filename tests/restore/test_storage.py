"""The same picture, stored another way, gets the same result."""

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from pictures import at_most, leaves, rms

import mtdenoise

COUNTS = np.random.default_rng(0).poisson(5 + 200 * leaves()[:96, :104, 1] ** 2)
NOISE = 6
BLOCK = np.s_[10:30, 20:50]


def unaligned(values):
    memory = np.empty(values.nbytes + 1, np.uint8)
    copy = np.ndarray(values.shape, values.dtype, memory, offset=1)
    copy[...] = values
    return copy


def read_only(values):
    values.flags.writeable = False
    return values


LAYOUTS = [
    np.ascontiguousarray,
    np.asfortranarray,
    lambda values: values[::-1, ::-1].copy()[::-1, ::-1],
    lambda values: np.repeat(values, 2, axis=1)[:, ::2],
    unaligned,
    read_only,
]
UNITS = [
    # The type, scale and offset; and a fill value.
    ("u2", 1, 0, 65535),
    ("u2", 100, 20_000, 0),
    ("i2", 7, -1000, -32768),
    ("i4", 1000, 10**6, -9999),
    ("f4", 1, 0, -1e10),
    ("f4", 1 / 255, -3, 9.97e36),
    ("f4", 1e36, 0, -3.4e38),
    ("f8", 1e-9, 1e-5, -9999),
    ("f8", 1e-300, 0, -1.7e308),
]


def in_order(code, order):
    """As readers make it: with its byte order stated, even if that is this machine's."""
    return np.dtype(code).newbyteorder(order)


@at_most(30)
@given(
    st.sampled_from(UNITS),
    st.sampled_from("<>="),
    st.sampled_from(LAYOUTS),
    st.booleans(),
    st.sampled_from(["detail", "tv"]),
)
def test_order_layout_units_and_fill_change_nothing_else(units, order, layout, has_fill, model):
    code, scale, offset, fill = units
    plain, stored = COUNTS.astype(float), (COUNTS * scale + offset).astype(in_order(code, order))
    if has_fill:
        plain[BLOCK], stored[BLOCK] = np.nan, fill
    present = np.isfinite(plain)
    result = mtdenoise.denoise(layout(stored), model=model)
    assert result.dtype == stored.dtype
    np.testing.assert_array_equal(result[~present], stored[~present])
    np.testing.assert_array_equal(result, mtdenoise.denoise(stored.astype(code), model=model))
    expected = mtdenoise.denoise(plain, model=model)[present]
    rounding = 1 / scale if stored.dtype.kind != "f" else 0
    error = rms((result[present].astype(float) - offset) / scale, expected)
    assert error < 0.02 * NOISE + rounding / 2


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("code", ["u2", "f4", "f8"])
def test_solve_takes_any_order_and_layout(code, order, layout):
    values = (COUNTS * 200 if code == "u2" else COUNTS / 255).astype(code)
    result = mtdenoise.solve(layout(values.astype(in_order(code, order)))).image
    np.testing.assert_array_equal(result, mtdenoise.solve(values).image, strict=True)


@pytest.mark.parametrize("options", [{}, {"stripes": "rows", "hot_pixels": True}], ids=str)
@pytest.mark.parametrize("code", ["f2", "f4"])
def test_floats_up_to_the_largest_stay_finite(code, options):
    fractions, largest = np.minimum(COUNTS / 150, 1) * 2 - 1, float(np.finfo(code).max)
    result = mtdenoise.denoise((fractions * largest).astype(code), **options)
    assert rms(result.astype(float) / largest, mtdenoise.denoise(fractions, **options)) < 0.005


@pytest.mark.parametrize(
    ("size", "words", "cause"),
    [
        (1e308, ["denoise"], "too large"),
        (1e308, ["sweep"], "too large"),
        (1e200, ["run"], "too large"),
        (1e200, ["denoise", "--stripes", "rows"], "too large"),
        (1e200, ["denoise", "--dtype", "float32"], "cannot hold values of 1e+200"),
        (1e-300, ["denoise", "--dtype", "float32"], "cannot hold values of 1e-300"),
        (1e-300, ["denoise", "--reference", "a.tif"], "too small"),
        (1e-300, ["run", "--sigma", "0", "--lambda2", "5e-302", "--tol", "1e-303"], "too small"),
        (1e-320, ["denoise"], "too small"),
    ],
)
def test_floats_beyond_the_arithmetic_get_one_line(cli, size, words, cause):
    tifffile.imwrite("a.tif", COUNTS / COUNTS.max() * size)
    (line,) = cli(*words, "a.tif", code=1).err.splitlines()
    assert "a.tif" in line and cause in line
