"""Python does what the command does: named axes, xarrays, progress and hints."""

import itertools
import warnings

import numpy as np
import pytest
import xarray as xr
from pictures import leaves, noisy, photo, quantised, rms, scene
from PIL import Image

import mtdenoise


def stack(shape, axes):
    """Noise of another strength at each place along C, on a scene along the spatial axes."""
    space = [n if letter in "ZYX" else 1 for letter, n in zip(axes, shape, strict=True)]
    clean = np.broadcast_to(scene([n for n in space if n > 1]).reshape(space), shape)
    places = np.indices(shape, sparse=True)
    sigma = 0.02 * (1 + places[axes.index("C")]) if "C" in axes else 0.04
    return quantised(noisy(clean, sigma), np.uint16)


@pytest.mark.filterwarnings("ignore:Its .* are alike")
@pytest.mark.parametrize(
    ("axes", "shape", "options"),
    [
        ("TCZYX", (2, 2, 6, 32, 36), {}),
        ("tzcyx", (2, 6, 2, 32, 36), {"spacing": (3, 1, 1)}),
        ("TYXS", (3, 32, 36, 3), {}),
        ("TYX", (3, 32, 36, 3), {}),
        ("IXY", (2, 32, 36), {"model": "tv"}),
        ("TCYX", (6, 2, 32, 36), {"across_time": True}),
        ("TCYX", (2, 9, 32, 36), {"across_channels": True}),
        ("TZYX", (9, 5, 32, 36), {"across_channels": True}),
    ],
)
def test_axes_give_the_commands_pixels_and_noise(cli, axes, shape, options):
    b = stack(shape, axes.upper().ljust(len(shape), "S"))
    np.save("a.npy", b)
    words = []
    for name, value in options.items():
        words.append("--" + name.replace("_", "-"))
        words += [] if value is True else [",".join(map(str, np.ravel(value)))]
    found = cli("denoise", "a.npy", "--axes", axes, *words, "--json").json
    result = mtdenoise.denoise(b, axes=axes, **options)
    np.testing.assert_array_equal(result, np.load("a.denoised.npy"))
    assert rms(result, b) > 500
    if not options:
        sigmas = [channel["noise_sigma"] for channel in found["channels"]]
        assert list(mtdenoise.estimate_noise(b, axes=axes).channel_sigmas) == sigmas


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"axes": "YX"}, "shape"),
        ({"axes": "QYX"}, "letters"),
        ({"axes": "YYX"}, "letters"),
        ({"axes": "CYX", "channel_axis": 0}, "channel_axis"),
        ({"axes": "TYX", "spacing": (1, 1, 1)}, "2 spatial axes"),
    ],
)
def test_axes_that_do_not_fit_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        mtdenoise.denoise(np.zeros((5, 8, 8)), **options)


def test_across_time_says_when_there_is_no_time():
    with pytest.warns(UserWarning, match="across_time has no effect"):
        mtdenoise.denoise(stack((2, 32, 36), "CYX"), axes="CYX", across_time=True)


@pytest.mark.parametrize(
    ("dims", "axes"),
    [
        (("time", "lat", "lon"), "TYX"),
        (("z", "y", "x"), "ZYX"),
        (("time", "z", "y"), "TYX"),
        (("y", "x", "band"), "YXC"),
        (("member", "northing", "x"), "IYX"),
        (("dim_0", "dim_1", "dim_2"), "ZYX"),
    ],
)
def test_an_xarrays_names_give_its_axes_as_in_a_store(cli, dims, axes):
    pytest.importorskip("zarr")
    shape = (32, 36, 3) if axes == "YXC" else (3, 32, 36)
    labels = {dims[0]: 10 * np.arange(shape[0])}
    b = xr.DataArray(stack(shape, axes), labels, dims, "signal", {"units": "K"})
    result = mtdenoise.denoise(b)
    xr.testing.assert_identical(result, b.copy(data=mtdenoise.denoise(b.values, axes=axes)))
    assert mtdenoise.estimate_noise(b) == mtdenoise.estimate_noise(b.values, axes=axes)
    b.to_zarr("a.zarr", consolidated=False)
    cli("denoise", "a.zarr/signal", "-o", "b.npy")
    np.testing.assert_array_equal(result, np.load("b.npy"))


def test_arguments_overrule_an_xarrays_names():
    b = xr.DataArray(stack((2, 3, 32, 36), "TSYX"), dims=("time", "band", "y", "x"))
    expected = mtdenoise.denoise(b.values, axes="TSYX")
    np.testing.assert_array_equal(mtdenoise.denoise(b, channel_axis=1), expected)
    np.testing.assert_array_equal(mtdenoise.denoise(b, axes="TSYX"), expected)
    with pytest.raises(TypeError, match="one of its variables"):
        mtdenoise.denoise(b.to_dataset(name="signal"))


def test_an_xarray_still_takes_a_spacing_for_each_dimension():
    b = stack((6, 32, 36), "ZYX")
    for first, axes, spacing in (("depth", "ZYX", (2, 1, 1)), ("time", "TYX", (1, 1))):
        result = mtdenoise.denoise(xr.DataArray(b, dims=(first, "y", "x")), spacing=(2, 1, 1))
        np.testing.assert_array_equal(result, mtdenoise.denoise(b, axes=axes, spacing=spacing))


def test_the_noise_may_be_measured_on_one_time_point():
    b = stack((2, 2, 3, 32, 36), "TCZYX")
    result = mtdenoise.denoise(b, axes="TCZYX", noise_from=b[0])
    np.testing.assert_allclose(result[0], mtdenoise.denoise(b[0], axes="CZYX"), atol=8)


def test_an_xarrays_fill_value_stays():
    values = stack((32, 36), "YX")
    values[::5, ::7] = 30_000
    b = xr.DataArray(values, dims=("y", "x"), attrs={"_FillValue": 30_000})
    np.testing.assert_array_equal(mtdenoise.denoise(b) == 30_000, values == 30_000)
    with pytest.raises(ValueError, match="_FillValue"):
        mtdenoise.denoise(b, dtype="uint32")


def test_a_lazy_xarray_stays_lazy_and_its_frames_are_not_one_task(monkeypatch):
    dask = pytest.importorskip("dask")
    monkeypatch.setattr("mtdenoise.core.blocks.lazy.TASK_SIDES", {2: 32})
    b = xr.DataArray(stack((3, 32, 36, 3), "TYXS"), dims=("time", "y", "x", "s"))
    lazy = b.chunk(time=1)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("it was computed")):
        result = mtdenoise.denoise(lazy)
    assert result.chunks == lazy.chunks
    assert sum("do_task" in str(key) for key in result.data.dask) == 3
    xr.testing.assert_identical(result.compute(), mtdenoise.denoise(b))
    with pytest.warns(UserWarning, match="progress has no effect"):
        mtdenoise.denoise(lazy, progress=print)


def test_progress_rises_to_one_even_if_blocks_are_done_again(small_blocks, monkeypatch):
    from mtdenoise.restore.execution import engine

    measure, shares = engine.mismatch, []
    monkeypatch.setattr(engine, "mismatch", lambda *a: measure(*a)._replace(jump=1e9))
    mtdenoise.denoise(stack((2, 100, 120), "CYX"), axes="CYX", model="tv", progress=shares.append)
    assert shares == sorted(shares) and len(set(shares)) > 8
    assert shares[0] == 0 and shares[-2] < shares[-1] == 1


@pytest.mark.parametrize("threads", [1, 2])
def test_progress_that_raises_stops_the_work(small_blocks, monkeypatch, threads):
    from mtdenoise.restore.execution.block import BlockRestorer

    blocks, restore = itertools.count(), BlockRestorer.__call__
    monkeypatch.setattr(BlockRestorer, "__call__", lambda *a: (next(blocks), restore(*a))[1])

    def cancel(share):
        if share > 0.21:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        mtdenoise.denoise(noisy(scene((960, 960))), threads=threads, progress=cancel)
    assert next(blocks) < 50


def with_fault(fault):
    rng, b = np.random.default_rng(1), noisy(leaves()[:128, :128, 1] / 2 + 0.2, 0.01)
    if fault == "hot_pixels=True":
        return np.where(rng.random(b.shape) < 0.003, 1, b), "YX"
    if fault == 'stripes="columns"':
        return b + rng.normal(0, 0.05, 128), "YX"
    count, axes = (6, "TYX") if "time" in fault else (8, "CYX")
    return noisy(np.stack([b] * count), 0.03, seed=2), axes


@pytest.mark.parametrize(
    "fault", ["hot_pixels=True", 'stripes="columns"', "across_time=True", "across_channels=True"]
)
def test_the_commands_hints_are_warnings_whose_advice_can_be_typed(cli, fault):
    b, axes = with_fault(fault)
    np.save("a.npy", b)
    assert len(cli("denoise", "a.npy", "--axes", axes, "--json").json["suggested"]) == 1
    with pytest.warns(UserWarning, match=fault):
        mtdenoise.denoise(b, axes=axes)
    with warnings.catch_warnings(action="error"):
        mtdenoise.denoise(b, axes=axes, **eval(f"dict({fault})"))


@pytest.mark.filterwarnings("error:an array of shape")
def test_a_pillow_image_needs_no_channel_axis():
    pixels = photo()
    expected = mtdenoise.denoise(pixels, channel_axis=-1)
    np.testing.assert_array_equal(mtdenoise.denoise(Image.fromarray(pixels)), expected)
