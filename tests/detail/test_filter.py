import numpy as np
import pytest
from pictures import ROOT, leaves, noisy, psnr, rms, scene
from scipy import fft, ndimage

import mtdenoise
from mtdenoise.detail.network import MOST_REMOVED, noise_in_patches
from mtdenoise.detail.weights import load, specialised


def cloth(shape):
    """Two weaves that meet along a slanting seam."""
    *_, y, x = np.indices(shape)
    return 0.5 + 0.08 * np.where(x + y / 3 > 60, np.sin(1.1 * x + 0.4 * y), np.sin(0.9 * y))


@pytest.mark.parametrize(
    ("name", "shape"), [("grey-white", (1, 1, 8, 8)), ("volume", (1, 4, 8, 8))]
)
def test_with_a_blank_pilot_each_coefficient_only_shrinks_and_by_no_more_than_the_limit(
    name, shape
):
    rng = np.random.default_rng(0)
    network = specialised(np, load(name), np.ones((1, 8, 8), np.float32), 1.0)
    for size in (0.5, 3, 100):
        b = (size * rng.standard_normal(shape)).astype(np.float32)
        noise, weight = noise_in_patches(np, network, b, np.zeros_like(b))
        measured, removed = (fft.dctn(values[0], norm="ortho") for values in (b, noise))
        assert ((removed * np.sign(measured) > -1e-4) & (abs(removed) < abs(measured) + 1e-4)).all()
        assert abs(removed).max() < MOST_REMOVED + 1e-3
        assert weight.min() > 0


def test_it_keeps_texture_by_3_db_more_than_total_variation():
    clean = cloth((128, 128))
    detail, plain = (mtdenoise.denoise(noisy(clean), model=m) for m in ("detail", "tv"))
    assert psnr(detail, clean) > psnr(plain, clean) + 3


@pytest.mark.parametrize("shape", [(200, 180), (24, 50, 60)])
def test_the_mean_is_kept(shape):
    b = noisy(scene(shape))
    assert mtdenoise.denoise(b).mean() == pytest.approx(b.mean(), abs=0.005 * 0.05)


@pytest.mark.parametrize(
    ("shape", "axis"), [((150, 131), None), ((110, 120, 3), -1), ((30, 40, 45), None)]
)
def test_tiled_equals_whole(request, shape, axis):
    """They differ only as far as the pilots do, which is far less than the tolerance allows."""
    b = noisy(scene(shape))
    whole = mtdenoise.denoise(b, channel_axis=axis)
    request.getfixturevalue("small_blocks")
    one, two = (mtdenoise.denoise(b, channel_axis=axis, threads=n) for n in (1, 3))
    np.testing.assert_array_equal(one, two)
    assert 0 < rms(one, whole) < 0.05 / 200
    assert abs(one - whole).max() < 1 / 255


def test_no_grid_of_patches_shows():
    error = mtdenoise.denoise(noisy(np.full((512, 512), 0.5))) - 0.5
    steps = np.diff(error, axis=1)[:, 8:504]
    by_phase = steps.reshape(-1, 8).std(axis=0)
    assert by_phase.max() < 1.2 * by_phase.min()


def test_a_volume_uses_its_third_axis_and_heeds_its_spacing():
    smooth = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((32, 48, 48)), 2)
    clean = 0.5 + 0.2 * np.tanh(smooth / smooth.std())
    b = noisy(clean)
    by_slices = mtdenoise.denoise(b, channel_axis=0, sigma=0.05)
    assert psnr(mtdenoise.denoise(b), clean) > psnr(by_slices, clean) + 1.5
    far_apart = mtdenoise.denoise(b, spacing=(8, 1, 1))
    assert rms(far_apart, by_slices) < rms(mtdenoise.denoise(b), by_slices)
    turned = mtdenoise.denoise(np.moveaxis(b, 0, 2), spacing=(1, 1, 8))
    assert rms(np.moveaxis(turned, 2, 0), far_apart) < 0.05 / 20


@pytest.mark.parametrize(
    "shape", [(4, 4), (5, 9), (7, 200), (3, 300), (1, 40, 40), (2, 30, 30), (30, 30, 5)]
)
def test_tiny_and_thin_pictures_gain(shape):
    clean = np.full(shape, 0.5)
    assert rms(mtdenoise.denoise(noisy(clean), sigma=0.05), clean) < 0.75 * rms(noisy(clean), clean)


def test_without_the_kernel_numpy_gives_the_same(monkeypatch):
    b = noisy(leaves()[:48, :56])
    usual = mtdenoise.denoise(b, channel_axis=-1)
    monkeypatch.setenv("MTDENOISE_NO_KERNEL", "1")
    result = mtdenoise.denoise(b, channel_axis=-1)
    assert rms(result, leaves()[:48, :56]) < 0.022
    np.testing.assert_allclose(result, usual, atol=2e-4)


def test_all_the_weights_stay_under_300_kb():
    sizes = [path.stat().st_size for path in (ROOT / "mtdenoise").rglob("*.npy")]
    assert len(sizes) == 6
    assert sum(sizes) < 300_000
