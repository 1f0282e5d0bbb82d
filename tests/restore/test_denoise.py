import numpy as np
import pytest
from pictures import DATA, SAMPLES, leaves, load, needs_data, noisy, psnr, quantised, rms, scene
from PIL import Image, ImageDraw
from scipy import ndimage

import mtdenoise
from mtdenoise.arrays.layout import Layout
from mtdenoise.arrays.metrics import compare


def denoise(image, **options):
    return mtdenoise.denoise(image, channel_axis=-1 if image.ndim == 3 else None, **options)


def found_in(cli, image):
    np.save("in.npy", image)
    return cli("denoise", "in.npy", "--json").json


@pytest.mark.parametrize("sigma", [0.02, 0.1])
@pytest.mark.parametrize(("colour", "margin"), [(False, -0.15), (True, 0.2)])
def test_matches_scikit_image_tuned_with_the_answer(sigma, colour, margin):
    from skimage.restoration import denoise_tv_chambolle

    clean = leaves() if colour else leaves().mean(axis=-1)
    b = noisy(clean, sigma)
    axis = -1 if colour else None
    best = max(
        psnr(denoise_tv_chambolle(b, w * sigma, channel_axis=axis), clean)
        for w in (0.5, 0.65, 0.8, 1)
    )
    assert psnr(denoise(b), clean) > best + margin


@pytest.mark.parametrize("trap", ["none", "texture", "blank", "clipped", "missing"])
def test_white_noise_is_measured(cli, trap):
    clean = load(SAMPLES / "stripes.png") / 255 if trap == "texture" else scene((256, 256))
    b = noisy(clean, 0.03)
    if trap == "clipped":
        b = b.clip(0.3, 1)
    b[:, :150] = {"blank": 0.4, "missing": np.nan}.get(trap, b[:, :150])
    found = found_in(cli, b)
    assert (found["noise"], found["noise_sigma"]) == ("white", pytest.approx(0.03, rel=0.1))


@pytest.mark.parametrize("colour", [False, True])
def test_correlated_noise_is_found_and_removed(cli, colour):
    clean = scene((256, 256, 3) if colour else (256, 256))
    noise = ndimage.gaussian_filter(noisy(0 * clean), 0.8, axes=(0, 1))
    found = found_in(cli, clean + 0.03 * noise / noise.std())
    assert (found["noise"], found["noise_sigma"]) == ("camera", pytest.approx(0.03, rel=0.25))
    assert rms(np.load("in.denoised.npy"), clean) < 0.012


@pytest.mark.parametrize("name", ["leaves", "phantom", "stripes", "spheres"])
def test_a_clean_picture_is_left_nearly_alone(name):
    clean = load(SAMPLES / f"{name}.png")
    assert psnr(denoise(clean), clean, 255) > 45


def test_text_is_not_taken_for_noise():
    page = Image.new("RGB", (256, 256), (230, 225, 210))
    ImageDraw.Draw(page).text(
        (0, 0), "The quick brown fox jumps over the lazy dog again\n" * 26, (40, 40, 90), spacing=0
    )
    assert psnr(denoise(np.asarray(page)), np.asarray(page), 255) > 45


@pytest.mark.parametrize(
    "image",
    [
        np.full((40, 40), 0.123),
        np.full((9, 9, 3), 77, np.uint8),
        np.ones((1, 1), np.int16),
        np.full((20, 20), np.nan),
    ],
)
def test_a_constant_comes_back_exactly(image):
    np.testing.assert_array_equal(denoise(image), image, strict=True)
    np.testing.assert_array_equal(denoise(image, sigma=0.1), image, strict=True)


@pytest.mark.parametrize(
    ("dtype", "scale", "offset"),
    [
        ("u2", 16, 0),
        (">u2", 257, 0),
        ("i2", 100, -20_000),
        ("i8", 1000, 10**12),
        ("f4", 1e-30, 0),
        ("f4", 1, 1e5),
        ("f8", 1e100, 0),
        ("f8", 1e-3, 1e9),
        ("f2", 1 / 256, 0),
    ],
)
def test_units_do_not_matter(dtype, scale, offset):
    b = quantised(noisy(leaves()[:128, :128]))
    result = denoise((b * float(scale) + offset).astype(dtype))
    assert result.dtype == dtype
    assert rms((result.astype(float) - offset) / scale, denoise(b)) < 0.5


def test_strength_scales_the_smoothing_and_brightness_is_kept():
    b = noisy(scene((64, 80)))
    results = [denoise(b, strength=s) for s in (0, 0.3, 1, 3)]
    np.testing.assert_array_equal(results[0], b)
    assert sorted(changes := [rms(result, b) for result in results]) == changes
    assert results[2].mean() == pytest.approx(b.mean(), abs=2e-4)


def test_missing_samples_stay_and_do_not_spread():
    clean = scene((96, 96))
    b = noisy(clean)
    b[20:50, 30:60], b[70, 5], b[3, 3] = np.nan, np.inf, -np.inf
    result, present = denoise(b), np.isfinite(b)
    np.testing.assert_array_equal(result[~present], b[~present])
    rim = ndimage.binary_dilation(~present, iterations=2) & present
    assert rms(result[rim], clean[rim]) < 0.03
    masked = denoise(np.ma.array(np.where(present, b, 9e9), mask=~present))
    np.testing.assert_array_equal(masked.filled(0), np.where(present, result, 0))


def test_a_likely_colour_image_without_channel_axis_warns():
    with pytest.warns(UserWarning, match="channel_axis"):
        mtdenoise.denoise(noisy(scene((20, 20, 3))))


@pytest.mark.parametrize("solver", ["fast", "pd", "dr"])
@pytest.mark.parametrize("shape", [(5000,), (24, 40, 40)])
def test_signals_and_volumes(solver, shape):
    clean = scene(shape)
    assert rms(mtdenoise.denoise(noisy(clean), solver=solver), clean) < 0.018


def test_only_the_ratios_of_spacing_matter():
    b = noisy(scene((12, 32, 32)))
    thick = mtdenoise.denoise(b, spacing=(4, 1, 1))
    np.testing.assert_array_equal(mtdenoise.denoise(b, spacing=(1, 0.25, 0.25)), thick)
    assert rms(thick, mtdenoise.denoise(b)) > 2e-3


@pytest.mark.parametrize(("shape", "axis"), [((130, 110, 3), -1), ((2, 20, 40, 40), 0)])
def test_a_dask_array_is_denoised_lazily(small_blocks, shape, axis):
    da = pytest.importorskip("dask.array")
    b, touched = quantised(noisy(scene(shape))), []
    source = da.from_array(b, chunks=27).map_blocks(lambda x: touched.append(1) or x, meta=b[:0])
    lazy = mtdenoise.denoise(source, channel_axis=axis)
    assert (lazy.chunks, lazy.dtype, touched) == (source.chunks, b.dtype, [])
    assert np.abs(lazy.compute() - mtdenoise.denoise(b, channel_axis=axis).astype(int)).max() <= 2


def test_metrics_match_scikit_image(small_blocks):
    from skimage import metrics

    clean = quantised(leaves()[:100, :120])
    b = quantised(noisy(clean / 255))
    found = compare(b, clean, Layout("YXS"), (255, 255), ssim=True)
    assert found.psnr == pytest.approx(metrics.peak_signal_noise_ratio(clean, b))
    assert found.ssim == pytest.approx(metrics.structural_similarity(clean, b, channel_axis=-1))
    assert found.snr == pytest.approx(20 * np.log10(rms(clean) / rms(b, clean)))


@needs_data
@pytest.mark.parametrize(
    ("folder", "sigma", "target"),
    [
        ("grey", 0.02, 36.5),
        ("grey", 0.1, 27.5),
        ("texture", 0.02, 35.4),
        ("colour", 0.05, 32.8),
        ("camera", 0, 38.3),
    ],
)
def test_public_images(folder, sigma, target):
    scores = []
    for seed, path in enumerate(sorted((DATA / folder).glob("*" if sigma else "*_mean.*"))):
        clean = load(path)
        b = (
            quantised(noisy(clean / 255, sigma, seed))
            if sigma
            else load(str(path).replace("_mean", "_real"))
        )
        scores.append(psnr(denoise(b), clean, 255))
        assert scores[-1] > psnr(b, clean, 255) - 0.2
    assert np.mean(scores) > target


def test_grey_stored_as_rgb_comes_out_as_grey_does():
    b = quantised(noisy(leaves().mean(axis=-1), 0.03))
    assert rms(denoise(np.dstack([b] * 3)), denoise(b)[..., None]) < 0.4


def test_shot_noise_is_not_judged_by_the_darkest_parts(cli):
    clean = 200 * (scene((256, 256)) - 0.19)
    b = np.random.default_rng(0).poisson(clean).astype(float)
    assert found_in(cli, b)["noise_sigma"] == pytest.approx(rms(b, clean), rel=0.15)
