"""A level that is a little wrong, or tails that are heavy, must leave no false specks."""

import numpy as np
import pytest
from pictures import rms
from scipy import ndimage

import mtdenoise

SHAPES = {"grey": (160, 160), "colour": (128, 128, 3), "volume": (12, 64, 64)}


def dim_nuclei(kind):
    """One or two times the noise above their ground."""
    shape = SHAPES[kind]
    relief = np.random.default_rng(1).standard_normal(shape[:2] if kind == "colour" else shape)
    relief = ndimage.gaussian_filter(relief, 8)
    nuclei = 10 + np.tanh(3 * (relief / relief.std() - 0.7))
    return nuclei[..., None] * [1, 0.9, 0.8] if kind == "colour" else nuclei


def unit_noise(shape, spread_of_gains=0.0):
    normal, gains = np.random.default_rng(0).standard_normal((2, *shape))
    noise = normal * np.exp(spread_of_gains * gains)
    return noise / noise.std()


def denoised(b, **options):
    return mtdenoise.denoise(b, channel_axis=-1 if b.shape[-1] == 3 else None, **options)


@pytest.mark.parametrize("thorough", [False, True])
@pytest.mark.parametrize("kind", SHAPES)
@pytest.mark.parametrize(("sigma", "spread"), [(0.8, 0), (0.8, 0.35), (None, 0.35)])
def test_no_specks_are_left_and_a_plain_blur_does_no_better(kind, sigma, spread, thorough):
    clean = dim_nuclei(kind)
    b = clean + unit_noise(clean.shape, spread)
    u = denoised(b, sigma=sigma, thorough=thorough)
    assert np.mean(np.abs(u - clean) > 1) < 1e-3
    widths = (1.5, 1.5, 0) if kind == "colour" else 1.5 if kind == "grey" else 1
    assert rms(u, clean) < rms(ndimage.gaussian_filter(b, widths), clean)


@pytest.mark.parametrize("noise", ["gaussian", "photons"])
def test_many_bright_points_are_not_taken_for_heavy_tails(noise):
    points = np.zeros((192, 192))
    points[6::12, 6::12] = 1
    points = ndimage.gaussian_filter(points, 0.7)
    points *= 100 / points.max()
    rng = np.random.default_rng(0)
    b = (
        100 + points + rng.normal(0, 10, points.shape)
        if noise == "gaussian"
        else rng.poisson(100 + points)
    )
    kept = np.sum((denoised(1.0 * b) - 100) * points) / np.sum(points**2)
    assert kept > 0.83
