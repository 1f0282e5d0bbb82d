"""Stars, single molecules and faint light survive, and noise does not come back as specks."""

import io

import numpy as np
import pytest
from pictures import rms
from PIL import Image
from scipy import ndimage

import mtdenoise

Y, X = np.mgrid[10:190:14, 10:190:14].reshape(2, -1)


def field(width, height=8.0):
    """Stars on a black sky, as (row, column), which peak at this height."""
    points = np.zeros((200, 200))
    points[Y, X] = 1
    stars = ndimage.gaussian_filter(points, width)
    return height * stars / stars.max()


def noise(shape, coarseness=0.0):
    values = np.random.default_rng(0).standard_normal(shape)
    values = ndimage.gaussian_filter(values, coarseness, axes=(0, 1))
    return values / values.std()


@pytest.mark.parametrize("thorough", [False, True])
@pytest.mark.parametrize(("width", "coarseness"), [(0.4, 0), (0.6, 0.55), (1.2, 0.55)])
def test_stars_keep_their_height(width, coarseness, thorough):
    clean = field(width)
    b = clean + noise(clean.shape, coarseness)
    u = mtdenoise.denoise(b, thorough=thorough, noise="camera" if coarseness else "auto")
    assert u[Y, X].mean() == pytest.approx(8, rel=0.08) and rms(u, clean) < 0.5


def test_stars_keep_their_colour():
    colour = np.array([1.4, 1.0, 0.6])
    clean = field(0.6, 7)[..., None] * colour
    u = mtdenoise.denoise(clean + noise(clean.shape, 0.55), channel_axis=-1)
    np.testing.assert_allclose(u[Y, X].mean(axis=0), 7 * colour, rtol=0.12)


def test_stars_in_a_mosaic():
    gains = np.tile([[0.6, 1], [1, 0.8]], (100, 100))
    u = mtdenoise.denoise(gains * (60 + field(0.7)) + noise(gains.shape))
    assert (u / gains - 60)[Y, X].mean() == pytest.approx(8, rel=0.12)


def test_stars_in_a_coarse_jpeg():
    b = np.uint8(60.5 + field(0.6, 60) + 4 * noise((200, 200)))
    Image.fromarray(b).save(file := io.BytesIO(), "JPEG", quality=60)
    u = mtdenoise.denoise(Image.open(file))
    assert (u[Y, X] - 60.0).mean() > 0.93 * (np.asarray(Image.open(file))[Y, X] - 60.0).mean()


def test_molecules_in_a_volume():
    clean = np.exp(-((np.arange(12) - 6) ** 2) / 3)[:, None, None] * field(0.7, 5)
    u = mtdenoise.denoise(clean + noise(clean.shape))
    assert u[6, Y, X].mean() == pytest.approx(5, rel=0.1)


def test_stars_on_the_seams_of_blocks(small_blocks):
    clean = np.tile(field(0.6), (3, 3))
    u = mtdenoise.denoise(clean + noise(clean.shape))
    assert u[clean == clean.max()].min() > 4


@pytest.mark.parametrize("photons", [0.2, 1, 3, 10, 100])
def test_photon_noise_does_not_come_back_as_specks(photons, request):
    b = np.random.default_rng(0).poisson(photons, (400, 400)).astype(np.float32)

    def specks():
        return np.sum(mtdenoise.denoise(b) > photons + 2.5 * np.sqrt(photons + 0.5))

    with_the_stage = specks()
    request.getfixturevalue("without_point_sources")
    assert with_the_stage <= specks() + 3


@pytest.mark.parametrize("photons", [0.1, 0.3, 0.7, 2.4])
def test_rounding_keeps_the_light(photons, small_blocks):
    b = np.random.default_rng(0).poisson(photons, (256, 256)).astype(np.uint16)
    u = mtdenoise.denoise(b)
    exact = mtdenoise.denoise(b, dtype="float32")
    assert u.mean() == pytest.approx(b.mean(), rel=0.06)
    assert np.abs(ndimage.uniform_filter(u - exact, 16))[8:-8, 8:-8].max() < (
        0.08 if photons < 1 else 0.15
    )
    np.testing.assert_array_equal(u, mtdenoise.denoise(b, threads=1))


def test_a_smooth_sky_has_no_bands():
    sky = np.linspace(100, 106, 400) * np.ones((200, 1))
    u = mtdenoise.denoise(np.uint8(sky + 0.5 + 3 * noise(sky.shape)))
    assert rms(u.mean(axis=0), sky[0]) < 0.12


def test_points_in_every_slice_of_a_deep_volume_keep_their_height():
    z = np.arange(70)
    places = z, 8 + 12 * (z % 4), 8 + 12 * (z // 4 % 4)
    b = np.random.default_rng(0).normal(100, 1, (70, 56, 56))
    b[places] += 10
    assert ((mtdenoise.denoise(b)[places] - 100) / (b[places] - 100)).min() > 0.9
