"""Noisy pictures with their pilots and their truth, as the filter sees them."""

from typing import NamedTuple

import numpy as np

import mtdenoise
from mtdenoise.arrays.colour import to_opponent
from mtdenoise.arrays.dct import patch_dct
from mtdenoise.arrays.types import Array
from mtdenoise.detail import weights
from mtdenoise.detail.network import SIDE

from . import scenes
from .camera import correlated_noise, photographed
from .scenes import Random, log_uniform

PICTURE_SIDE = 96
VOLUME_SHAPE = (16, 48, 48)


class Example(NamedTuple):
    """Arrays are (channel, slice, row, column), in units of the noise."""

    b: Array
    pilot: Array
    clean: Array
    spectrum: Array
    thickness: float


def true_spectrum(noise: Array) -> Array:
    """The amplitude of (channel, ..., row, column) at each frequency of a patch."""
    view = np.lib.stride_tricks.sliding_window_view(noise, (SIDE, SIDE), axis=(-2, -1))
    patches = view[..., ::3, ::3, :, :].reshape(len(noise), -1, SIDE, SIDE)
    return np.sqrt(np.square(patch_dct(np.moveaxis(patches, 1, -1).copy())).mean(axis=-1))


def planes(picture: Array, colour: bool) -> Array:
    """(channel, row, column) from (row, column, colour)."""
    if colour:
        return to_opponent(np.moveaxis(picture, -1, 0))
    return (picture @ np.array([0.3, 0.59, 0.11], np.float32))[None]


def _example(rng: Random, b: Array, clean: Array, spectrum: Array, thickness: int = 1) -> Example:
    """The pilot varies as far as the options and a stopping rule can move it."""
    unit = weights.pilot_unit(spectrum)
    centre = b.mean(axis=tuple(range(1, b.ndim)), keepdims=True)
    b, clean = (((values - centre) / unit).astype(np.float32) for values in (b, clean))
    chroma = weights.PILOT_CHROMA * weights.chroma_excess(spectrum)
    chroma *= log_uniform(rng, 0.4, 2) if rng.random() < 0.15 else 1
    lambda2 = weights.PILOT_LAMBDA2_IN_VOLUMES if b.ndim == 4 else weights.PILOT_LAMBDA2
    pilot = mtdenoise.solve(
        b,
        (0, lambda2, 0, 10),
        solver="fast",
        tol=weights.PILOT_TOLERANCE * log_uniform(rng, 0.6, 1.1),
        channel_axis=0,
        channel_weights=[1, chroma, chroma][: len(b)],
        spacing=(thickness, 1, 1)[-(b.ndim - 1) :],
        threads=1,
    ).image.astype(np.float32)
    arrays = (values.reshape(len(b), -1, *b.shape[-2:]) for values in (b, pilot, clean))
    return Example(*arrays, (spectrum / unit).astype(np.float32), thickness)


def _white(rng: Random, clean: Array, thickness: int = 1) -> Example:
    # Microscopes and stabilised counts often show edges far higher than a photograph's.
    sigma = log_uniform(rng, 0.012, 0.17) if rng.random() < 0.88 else log_uniform(rng, 0.003, 0.012)
    b = clean + sigma * rng.standard_normal(clean.shape)
    return _example(rng, b, clean, np.full((len(clean), SIDE, SIDE), sigma), thickness)


def _correlated(rng: Random, b: Array, clean: Array, thickness: int = 1) -> Example:
    # A measured spectrum is never exact.
    errors = np.exp(rng.normal(0, 0.1) + rng.normal(0, 0.08, (len(b), 1, 1)))
    return _example(rng, b, clean, true_spectrum(b - clean) * errors + 1e-5, thickness)


def white(rng: Random, colour: bool) -> Example:
    return _white(rng, planes(scenes.scene(rng, PICTURE_SIDE), colour))


def camera(rng: Random, colour: bool) -> Example:
    scene = scenes.scene(rng, PICTURE_SIDE)
    if rng.random() < 0.7:
        shot, clean = photographed(rng, scene, log_uniform(rng, 0.005, 0.06))
        return _correlated(rng, planes(shot, colour), planes(clean, colour))
    clean = planes(scene, colour)
    b = clean + log_uniform(rng, 0.01, 0.12) * correlated_noise(rng, clean.shape)
    return _correlated(rng, b, clean)


def volume(rng: Random) -> Example:
    thickness = int(rng.choice([1, 1, 1, 1, 1, 2, 2, 3, 5, 8]))
    clean = scenes.volume(rng, VOLUME_SHAPE, thickness)[None]
    if rng.random() < 0.8:
        return _white(rng, clean, thickness)
    b = clean + log_uniform(rng, 0.012, 0.12) * correlated_noise(rng, clean.shape)
    return _correlated(rng, b, clean, thickness)
