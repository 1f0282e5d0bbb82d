"""Hot and dead pixels, fireflies, and salt and pepper."""

import numpy as np
import pytest
import tifffile
from pictures import noisy, quantised, rms, save, scene
from scipy import ndimage

import mtdenoise
from mtdenoise.arrays.layout import Layout
from mtdenoise.restore.mending import mended

SHAPE = (128, 144)
CLEAN = scene(SHAPE)
CHANCE = np.random.default_rng(5).random(SHAPE)
BILINEAR = np.outer([1, 2, 1], [1, 2, 1]) / 4


def demosaiced():
    b = noisy(np.dstack([CLEAN] * 3), 0.01)
    b[..., 0] += ndimage.convolve(0.6 * (CHANCE < 0.002), BILINEAR, mode="constant")
    return b


SPOTTED = {
    "demosaiced": demosaiced(),
    "fireflies": noisy(CLEAN, 0.01) + np.where(CHANCE < 0.005, 1 / (CHANCE * 10 + 0.002), 0),
    "salt and pepper": np.select([CHANCE < 0.1, CHANCE > 0.9], [0, 1], noisy(CLEAN, 0.01)),
}


@pytest.mark.parametrize("model", ["detail", "tv"])
@pytest.mark.parametrize("kind", SPOTTED)
def test_each_kind_is_mended_and_does_not_inflate_the_noise(cli, kind, model):
    b = SPOTTED[kind].astype("f4")
    tifffile.imwrite("a.tif", b, photometric="rgb" if b.ndim == 3 else "minisblack")
    found = cli("denoise", "a.tif", "--hot-pixels", "--model", model, "--json").json
    assert rms(np.atleast_3d(tifffile.imread("a.denoised.tif")), CLEAN[..., None]) < 0.012
    assert found["noise_sigma"] == pytest.approx(0.01, rel=0.2) and found["suggested"] == []
    assert cli("denoise", "a.tif", "--json").json["suggested"] == ["--hot-pixels"]


def test_dead_pixels_go_and_every_star_stays(cli):
    stars, dead = CHANCE < 0.003, CHANCE > 0.997
    clean = 1000 + 3000 * stars
    save("a.png", np.where(dead, 0, noisy(clean, 20)).astype("u2"))
    cli("denoise", "a.png", "--dead-pixels", "-o", "u.tif")
    u = tifffile.imread("u.tif")
    assert u[stars].min() > 3800 and u[dead].min() > 900
    save("a.png", np.where(dead, 0, noisy(1000 + 0 * clean, 20)).astype("u2"))
    assert "--dead-pixels mends" in cli("denoise", "a.png").err


def test_grain_lines_and_a_blown_out_area_are_no_spots():
    clean = CLEAN.copy()
    clean[30], clean[:, 50], clean[80:100, 80:100] = 0.95, 0.05, 1.2
    b = quantised(noisy(clean, 0.02))
    np.testing.assert_array_equal(mtdenoise.denoise(b, hot_pixels=True, strength=0), b)


def test_missing_samples_stay_missing_and_shelter_no_spot():
    b = SPOTTED["fireflies"].copy()
    b[(CHANCE > 0.9) | (np.arange(SHAPE[1]) > 120)] = np.nan
    u = mtdenoise.denoise(b, hot_pixels=True)
    np.testing.assert_array_equal(np.isnan(u), np.isnan(b))
    assert np.nanmax(u) < 1


@pytest.mark.parametrize("kind", ["fireflies", "salt and pepper"])
def test_blocks_change_nothing(request, kind):
    whole = mtdenoise.denoise(SPOTTED[kind], hot_pixels=True, strength=0)
    request.getfixturevalue("small_blocks")
    in_blocks = mtdenoise.denoise(SPOTTED[kind], hot_pixels=True, strength=0)
    np.testing.assert_array_equal(in_blocks, whole)


def test_a_spread_spot_is_mended_alike_wherever_a_piece_ends():
    b = SPOTTED["demosaiced"][..., 0]
    source, _ = mended(b, Layout("YX"), dark_only=False, mapper=map)
    rows = [source[slice(y, y + 1), slice(0, SHAPE[1])] for y in range(SHAPE[0])]
    whole = source[slice(0, SHAPE[0]), slice(0, SHAPE[1])]
    assert (whole != b).sum() > 100
    np.testing.assert_array_equal(np.concatenate(rows), whole)


def test_a_dead_pixel_on_the_flank_of_a_star_is_mended():
    points = np.zeros(SHAPE)
    points[16::32, 16::32] = 3000
    clean = 400 + ndimage.gaussian_filter(points, 1)
    b = noisy(clean, 20)
    b[16::32, 17::32] = 0
    assert mtdenoise.denoise(b, dead_pixels=True, strength=0).min() > 300
