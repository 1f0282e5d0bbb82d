import numpy as np
import pytest
from pictures import sensed
from scipy.fft import dctn

from mtdenoise.core.transforms import Piece
from mtdenoise.core.transforms.colour import to_opponent
from mtdenoise.core.transforms.mosaic import BAYER, X_TRANS, Demosaic, is_known_pattern

patterns = pytest.mark.parametrize("filters", [BAYER, "GBRG", X_TRANS], ids=lambda f: f[:4])


@patterns
def test_a_uniform_colour_comes_back_whole(filters):
    rgb = np.full((13, 17, 3), [0.2, 0.7, 0.4])
    found = Demosaic(filters).interpolated(sensed(rgb, filters))
    np.testing.assert_allclose(np.moveaxis(found, 0, -1), rgb, atol=1e-9)


@patterns
def test_the_way_back_gives_the_measured_samples(filters):
    mosaic = np.random.default_rng(0).random((1, 19, 53))
    piece, undo = Demosaic(filters).apply(Piece.whole(mosaic))
    np.testing.assert_allclose(undo(piece.values), mosaic, atol=1e-9)


@patterns
def test_the_spectrum_is_that_of_simulated_noise(filters):
    noise = np.random.default_rng(0).standard_normal((600, 600))
    colours = to_opponent(Demosaic(filters).interpolated(noise))
    patches = np.lib.stride_tricks.sliding_window_view(colours, (8, 8), axis=(1, 2))[:, ::7, ::7]
    simulated = dctn(patches, axes=(-2, -1), norm="ortho").std(axis=(1, 2))
    np.testing.assert_allclose(Demosaic(filters).spectrum, simulated, rtol=0.06)


def test_a_gap_is_filled_from_its_own_colour():
    mosaic = sensed(np.full((12, 12, 3), [1.0, 5, 2]), BAYER)[None]
    missing = np.zeros(mosaic.shape, bool)
    missing[0, 4:7, 4:7] = True
    space = (slice(0, 12),) * 2
    piece, _ = Demosaic(BAYER).apply(Piece(np.where(missing, 99, mosaic), missing, space, space))
    np.testing.assert_allclose(piece.values[:, 5, 5], [1, 5, 2], atol=1e-9)


def test_patterns_are_known_from_any_corner_and_either_way_up():
    cell = np.reshape(list(X_TRANS), (6, 6))
    for other in (np.roll(cell, (1, 4), (0, 1)), cell.T, cell[::-1]):
        assert is_known_pattern("".join(other.ravel()))
    assert not is_known_pattern("RGBG")
