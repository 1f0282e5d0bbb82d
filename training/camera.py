"""A simulated camera, from the light on its sensor to the JPEG."""

import io

import numpy as np
from PIL import Image
from scipy import ndimage

from mtdenoise.arrays.types import Array

from .scenes import Random, log_uniform

GAMMA, TOE = 2.2, 0.01
SITES = np.array([[0, 1], [1, 2]])
"""The colour of each site of a Bayer mosaic."""
BILINEAR = np.array([[1, 2, 1], [2, 4, 2], [1, 2, 1]]) / 4


def _blur(picture: Array, width: float) -> Array:
    return ndimage.gaussian_filter(picture.astype(np.float32), width, axes=(0, 1), truncate=2.5)


def _demosaic(mosaic: Array, masks: Array, guided: bool) -> Array:
    def spread(values: Array, mask: Array) -> Array:
        filled = ndimage.convolve(values * mask, BILINEAR, mode="mirror") / (4 * mask.mean())
        return np.where(mask, values, filled)

    green = spread(mosaic, masks[1])
    guide = green if guided else 0
    red, blue = (guide + spread(mosaic - guide, mask) for mask in masks[::2])
    return np.dstack([red, green, blue])


def _reduce_noise(luma: Array, deviation: float, kept: float, width: float) -> Array:
    """A camera's own noise reduction, which acts in flat areas and spares edges."""
    detail = luma - _blur(luma, width)
    activity = _blur(detail**2, 2)
    gain = kept + (1 - kept) * activity**2 / (activity**2 + (1.5 * deviation**2) ** 2 + 1e-20)
    return luma - (1 - gain) * detail


def compressed(picture: Array, quality: int, subsampling: int) -> Array:
    buffer = io.BytesIO()
    image = Image.fromarray(np.rint(picture.clip(0, 1) * 255).astype(np.uint8))
    image.save(buffer, "JPEG", quality=quality, subsampling=subsampling)
    return np.asarray(Image.open(buffer), np.float32) / 255


def photographed(rng: Random, scene: Array, grain: float) -> tuple[Array, Array]:
    """A shot of the scene, and the same without noise.

    `grain` is the sensor's noise at middle grey, as a fraction of the range after gamma.
    """
    light = ((_blur(scene, log_uniform(rng, 0.3, 1.6)) * (1 - TOE)) + TOE) ** GAMMA
    masks = np.tile(SITES, (len(scene) // 2, len(scene) // 2)) == np.arange(3)[:, None, None]
    balance = np.array([rng.uniform(1.3, 2.4), 1, rng.uniform(1.3, 2.4)])
    saturation = rng.uniform(1, 1.8)
    grey = light.mean(axis=-1, keepdims=True)
    sensed = (grey + (light - grey) / saturation) / balance
    mosaic = (np.moveaxis(sensed, -1, 0) * masks).sum(axis=0)
    shot = (grain * GAMMA * 0.46 ** (GAMMA - 1)) ** 2 / 0.18
    variance = shot * (mosaic + log_uniform(rng, 0.002, 0.05))
    noisy = mosaic + np.sqrt(variance) * rng.standard_normal(mosaic.shape)

    guided = rng.random() < 0.8
    chroma_width, chroma_kept = log_uniform(rng, 1, 8), rng.uniform(0, 1) ** 5
    luma_kept = rng.uniform(0.05, 0.6) if rng.random() < 0.8 else 1
    contrast = rng.uniform(0, 0.75)
    softness = rng.uniform(0.3, 1.25)
    luma_width, sharpening = log_uniform(rng, 1, 5), rng.uniform(0, 1.5)

    def developed(raw: Array) -> Array:
        rgb = _demosaic(raw * (balance[:, None, None] * masks).sum(axis=0), masks, guided)
        grey = rgb.mean(axis=-1, keepdims=True)
        rgb = grey + saturation * (rgb - grey)
        rgb = (rgb.clip(0, 1) + TOE) ** (1 / GAMMA)
        rgb = (rgb - TOE ** (1 / GAMMA)) / (1 - TOE ** (1 / GAMMA))
        # The tone curve's contrast, which presses the noise out of shadows and highlights.
        rgb -= contrast * np.sin(2 * np.pi * rgb) / (2 * np.pi)
        luma = rgb @ np.array([0.3, 0.59, 0.11])
        chroma = rgb - luma[..., None]
        chroma = chroma_kept * chroma + (1 - chroma_kept) * _blur(chroma, chroma_width)
        luma = _blur(_reduce_noise(luma, grain, luma_kept, luma_width), softness)
        luma = luma + sharpening * (luma - _blur(luma, 1.0))
        return (luma[..., None] + chroma).clip(0, 1).astype(np.float32)

    picture = developed(noisy)
    if rng.random() < 0.8:
        picture = compressed(picture, int(rng.integers(80, 100)), int(rng.integers(3)))
    return np.rint(picture * 255) / 255, developed(mosaic)


def correlated_noise(rng: Random, shape: tuple[int, ...]) -> Array:
    """Noise of unit variance, (..., row, column), as scanning, resampling or film leave it."""
    white = rng.standard_normal(shape)
    widths = rng.uniform(0.3, 1.3) * np.array([1, 1] if rng.random() < 0.6 else rng.random(2))
    noise = ndimage.gaussian_filter(white, widths, axes=(-2, -1))
    noise += rng.uniform(0, 1) ** 3 * noise.std() * rng.standard_normal(shape)
    return (noise / noise.std()).astype(np.float32)
