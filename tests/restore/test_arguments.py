"""Python takes the same care over its arguments as the command does."""

import os
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from pictures import noisy, photo, quantised, scene
from PIL import Image

import mtdenoise

GREY = quantised(noisy(scene((48, 56))))


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: mtdenoise.denoise(GREY, sigma=15), 'sigma="15levels"'),
        (lambda: mtdenoise.denoise(GREY.tolist(), sigma=0.05), r'sigma="1\dlevels"'),
        (lambda: mtdenoise.denoise(GREY, lambdas=(None, 9, None, None)), 'lambda2="9levels"'),
        (lambda: mtdenoise.solve(GREY.tolist()), "full range"),
        (lambda: mtdenoise.denoise(GREY, channel_axis=-1), "leave channel_axis out"),
        (lambda: mtdenoise.solve(photo()), "channel_axis=-1"),
        (lambda: mtdenoise.estimate_noise(photo()), "channel_axis=-1"),
    ],
)
def test_a_likely_mistake_gets_a_warning_at_the_callers_line(call, advice):
    with pytest.warns(UserWarning, match=advice) as caught:
        call()
    assert {warning.filename for warning in caught} == {__file__}


def test_levels_mean_the_same_for_any_type():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        usual = mtdenoise.denoise(GREY, sigma=15 / 255)
        np.testing.assert_array_equal(mtdenoise.denoise(GREY, sigma="15levels"), usual)
        listed = mtdenoise.denoise(GREY.tolist(), sigma="15levels")
    assert np.abs(listed - usual).max() <= 1


@pytest.mark.parametrize("function", ["denoise", "solve", "estimate_noise"])
def test_the_indices_of_a_palette_are_refused(function):
    with pytest.raises(ValueError, match="convert"):
        getattr(mtdenoise, function)(Image.fromarray(photo()).quantize())


@pytest.mark.parametrize("options", [{"strength": None}, {"luma": None}, {"sigma": "a lot"}])
def test_what_is_no_number_is_refused(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must be a number"):
        mtdenoise.denoise(GREY, **options)


def test_solve_takes_no_notice_of_what_lies_under_a_mask():
    gap = np.zeros(GREY.shape, bool)
    gap[10:20, 10:20] = True
    masked = np.ma.array(np.where(gap, 1e6, GREY / 255), mask=gap)
    result = mtdenoise.solve(masked).image
    np.testing.assert_array_equal(result.mask, gap)
    expected = mtdenoise.solve(masked.filled(np.nan)).image
    np.testing.assert_allclose(result.compressed(), expected[~gap], atol=1e-9)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
def test_the_estimate_is_in_the_units_that_denoise_takes(dtype):
    values = noisy(scene((128, 128)), 0.04)
    image = values.astype(dtype) if dtype == np.float32 else quantised(values, dtype)
    found = mtdenoise.estimate_noise(image)
    assert (found.sigma, found.kind) == (pytest.approx(0.04, rel=0.1), "white")
    stated = mtdenoise.denoise(image, sigma=found.sigma)
    np.testing.assert_allclose(stated, mtdenoise.denoise(image), rtol=1e-2)


def test_the_estimate_gives_each_channel_and_takes_a_lazy_array():
    da = pytest.importorskip("dask.array")
    image = np.stack([noisy(scene((96, 96)), sigma) for sigma in (0.02, 0.06)])
    found = mtdenoise.estimate_noise(da.from_array(image, chunks=40), channel_axis=0)
    assert found.channel_sigmas == pytest.approx((0.02, 0.06), rel=0.1)


@pytest.mark.parametrize(("silenced", "count"), [("", 1), ("1", 0)])
@pytest.mark.parametrize(
    "words",
    [
        ["-W", "always", "-c", "import mtdenoise as m; m.denoise([1.0, 2]); m.solve([1.0, 2])"],
        ["-m", "mtdenoise", "denoise", "a.npy", "b.npy"],
    ],
)
def test_an_unbuilt_tree_warns_once(tmp_path, words, silenced, count):
    unbuilt = shutil.ignore_patterns("*.so", "*.pyd")
    shutil.copytree(Path(mtdenoise.__file__).parent, tmp_path / "mtdenoise", ignore=unbuilt)
    for name in ("a.npy", "b.npy"):
        np.save(tmp_path / name, GREY)
    environment = os.environ | {"MTDENOISE_NO_KERNEL": silenced}
    done = subprocess.run(
        [sys.executable, *words], cwd=tmp_path, env=environment, capture_output=True, check=True
    )
    assert done.stderr.count(b"not built") == count
