"""A simulated camera, from the light on its sensor to the JPEG."""

import io

import numpy as np
from PIL import Image
from scipy import ndimage

from mtdenoise.core.arrays import Array
from .scenes import Random, blurred, field, log_uniform, pick

GAMMA, TOE = 2.2, 0.01
SITES = np.array([[0, 1], [1, 2]])
"""The colour of each site of a Bayer mosaic."""
BILINEAR = np.array([[1, 2, 1], [2, 4, 2], [1, 2, 1]]) / 4
PROJECTIONS = 12
"""The directions from which a scanner's streaks are drawn."""
CORRELATIONS = {"blurred": 10, "streaked": 5, "band-limited": 3, "tomographic": 3, "sharpened": 1}


def _directed_green(mosaic: Array, mask: Array) -> Array:
    """Hamilton and Adams's interpolation, along the smoother axis. It draws mazes in noise."""
    estimates, roughness = [], []
    for axis in (0, 1):
        mean, slope, bend = (
            ndimage.convolve1d(mosaic, weights, axis, mode="mirror")
            for weights in ([0.5, 0, 0.5], [1, 0, -1], [-1, 0, 2, 0, -1])
        )
        estimates.append(mean + bend / 4)
        roughness.append(np.abs(slope) + np.abs(bend))
    return np.where(mask, mosaic, np.where(roughness[0] < roughness[1], *estimates))


def _demosaic(mosaic: Array, masks: Array, guided: bool, directed: bool = False) -> Array:
    def spread(values: Array, mask: Array) -> Array:
        filled = ndimage.convolve(values * mask, BILINEAR, mode="mirror") / (4 * mask.mean())
        return np.where(mask, values, filled)

    green = (_directed_green if directed else spread)(mosaic, masks[1])
    guide = green if guided or directed else 0
    red, blue = (guide + spread(mosaic - guide, mask) for mask in masks[::2])
    return np.dstack([red, green, blue])


def _reduce_noise(luma: Array, deviation: float, kept: float, width: float) -> Array:
    """A camera's own noise reduction, which acts in flat areas and spares edges."""
    detail = luma - blurred(luma, width)
    activity = blurred(detail**2, 2)
    gain = kept + (1 - kept) * activity**2 / (activity**2 + (1.5 * deviation**2) ** 2 + 1e-20)
    return luma - (1 - gain) * detail


def _toned(light: Array, contrast: float) -> Array:
    """Gamma, then a tone curve whose contrast presses the noise out of shadows and highlights."""
    rgb = ((light + TOE) ** (1 / GAMMA) - TOE ** (1 / GAMMA)) / (1 - TOE ** (1 / GAMMA))
    return rgb - contrast * np.sin(2 * np.pi * rgb) / (2 * np.pi)


def compressed(picture: Array, quality: int, subsampling: int) -> Array:
    buffer = io.BytesIO()
    image = Image.fromarray(np.rint(picture.clip(0, 1) * 255).astype(np.uint8))
    image.save(buffer, "JPEG", quality=quality, subsampling=subsampling)
    return np.asarray(Image.open(buffer), np.float32) / 255


def photographed(rng: Random, scene: Array, grain: float) -> tuple[Array, Array]:
    """A shot of the scene, and the same without noise.

    `grain` is the sensor's noise at middle grey, as a fraction of the range after gamma.
    """
    light = ((blurred(scene, log_uniform(rng, 0.3, 1.6)) * (1 - TOE)) + TOE) ** GAMMA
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
        rgb = _toned(rgb.clip(0, 1), contrast)
        luma = rgb @ np.array([0.3, 0.59, 0.11])
        chroma = rgb - luma[..., None]
        chroma = chroma_kept * chroma + (1 - chroma_kept) * blurred(chroma, chroma_width)
        luma = blurred(_reduce_noise(luma, grain, luma_kept, luma_width), softness)
        luma = luma + sharpening * (luma - blurred(luma, 1.0))
        return (luma[..., None] + chroma).clip(0, 1).astype(np.float32)

    picture = developed(noisy)
    if rng.random() < 0.8:
        picture = compressed(picture, int(rng.integers(70, 100)), int(rng.integers(3)))
    return np.rint(picture * 255) / 255, developed(mosaic)


def colour_correction(rng: Random) -> Array:
    """From a sensor's balanced colours to the picture's."""
    leaks = rng.uniform(0, 0.5, (3, 3)) * [[0, 1.5, 0.3], [0.6, 0, 0.6], [0.2, 1.5, 0]]
    return np.diag(1 + leaks.sum(axis=1)) - leaks


def developed_raw(
    rng: Random, scene: Array, grain: float, directed: bool = False
) -> tuple[Array, Array]:
    """A raw shot developed with no noise reduction, as a phone's is, and the same without noise."""
    light = blurred(scene, log_uniform(rng, 0.4, 1.6)) ** GAMMA
    masks = np.tile(SITES, (len(scene) // 2, len(scene) // 2)) == np.arange(3)[:, None, None]
    balance = np.array([rng.uniform(1.2, 2.6), 1, rng.uniform(1.2, 2.6)])
    correction = colour_correction(rng)
    mosaic = (np.moveaxis(light @ np.linalg.inv(correction).T / balance, -1, 0) * masks).sum(axis=0)
    shot = (grain * GAMMA * 0.46 ** (GAMMA - 1)) ** 2 / 0.18
    variance = shot * (mosaic + log_uniform(rng, 0.002, 0.1))
    noisy = mosaic + np.sqrt(variance) * rng.standard_normal(mosaic.shape)
    guided, black = rng.random() < 0.6, 0 if rng.random() < 0.6 else -np.inf
    contrast = rng.uniform(0, 0.6)

    def developed(raw: Array) -> Array:
        raw = raw.clip(black, 1) * (balance[:, None, None] * masks).sum(axis=0)
        rgb = (_demosaic(raw, masks, guided, directed) @ correction.T).clip(0, 1)
        return _toned(rgb, contrast).clip(0, 1).astype(np.float32)

    return np.rint(255 * developed(noisy)) / 255, developed(mosaic)


def _gains(rng: Random, shape: tuple[int, ...]) -> Array:
    """What scanning, resampling, film or reconstruction does to each frequency of a plane."""
    y, x = np.fft.fftfreq(shape[0])[:, None], np.fft.rfftfreq(shape[1])
    y, x = (y, x) if rng.random() < 0.5 else (x, y)
    radius, kind = np.hypot(y, x), pick(rng, CORRELATIONS)
    if kind == "blurred":
        stretch = 1 if rng.random() < 0.7 else rng.random()
        return np.exp(-2 * (np.pi * log_uniform(rng, 0.35, 1.6)) ** 2 * (x**2 + (stretch * y) ** 2))
    if kind == "streaked":
        return (1 + (2 * np.pi * log_uniform(rng, 0.4, 4) * x) ** 2) ** -rng.uniform(0.5, 2) + 0 * y
    if kind == "band-limited":
        square = np.maximum(abs(x), abs(y) * rng.choice([0, 1, 1, 1]))
        return 1.0 * ((radius if rng.random() < 0.3 else square) < rng.uniform(0.2, 0.46))
    if kind == "tomographic":
        return np.sqrt(radius + 0.01) * np.exp(-((radius / rng.uniform(0.15, 0.6)) ** 2))
    return 1 + rng.uniform(0.3, 3) * (1 - np.exp(-((radius / rng.uniform(0.1, 0.3)) ** 2)))


def correlated_noise(rng: Random, shape: tuple[int, ...]) -> Array:
    """Noise of unit variance, (..., row, column), in which neighbours are related."""
    white = np.fft.rfft2(rng.standard_normal(shape))
    noise = np.fft.irfft2(white * _gains(rng, shape[-2:]), shape[-2:])
    noise += rng.uniform(0, 1) ** 4 * noise.std() * rng.standard_normal(shape)
    return (noise / noise.std()).astype(np.float32)


def streaks(rng: Random, side: int) -> Array:
    """Back-projected noise of unit variance, whose direction turns across the picture."""
    y, x = np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side)
    radius, direction = np.hypot(y, x), np.arctan2(y, x)
    ramp = np.sqrt(radius + 0.01) * np.exp(-((radius / rng.uniform(0.2, 0.7)) ** 2))
    white = np.fft.rfft2(rng.standard_normal((side, side)))
    noisiest = rng.uniform(0, np.pi) + rng.uniform(0, 0.6) * field(rng, (side, side), 5)
    focus, noise = rng.uniform(0.3, 2), np.zeros((side, side))
    for angle in np.linspace(0, np.pi, PROJECTIONS, endpoint=False):
        sector = np.cos(direction - angle) ** (2 * PROJECTIONS)
        lines = np.fft.irfft2(white * ramp * sector, (side, side))
        noise += lines * np.exp(focus * np.cos(2 * (angle - noisiest)))
    return (noise / noise.std()).astype(np.float32)


def with_tails(rng: Random, noise: Array) -> Array:
    """As strong as it was, though each pixel has its own gain, and a few may be faulty."""
    uneven = noise * np.exp(rng.uniform(0.15, 0.5) * rng.standard_normal(noise.shape))
    if rng.random() < 0.35:
        hit = rng.random(noise.shape) < log_uniform(rng, 0.005, 0.1)
        faults = hit * rng.exponential(rng.uniform(1.5, 5), noise.shape) * rng.choice([-1, -1, 1])
        uneven = (noise + uneven) / 2 + noise.std() * (faults - faults.mean())
    return uneven * noise.std() / (uneven.std() + 1e-12)


def unit_noise(rng: Random, shape: tuple[int, ...], fine: bool) -> Array:
    """Sometimes it is stronger in one colour, or the same in all, as film's grain is."""
    if fine:
        noise = rng.standard_normal(shape)
    else:
        noise = np.moveaxis(correlated_noise(rng, (shape[2], *shape[:2])), 0, -1)
    if rng.random() < (0.2 if fine else 0.5):
        shared = min(rng.uniform(0.15, 1.3), 1)
        noise = np.sqrt(shared) * noise[..., :1] + np.sqrt(1 - shared) * np.roll(noise, 9, axis=0)
        noise = noise * np.exp(rng.uniform(0, 0.3) * rng.standard_normal(shape[2]))
    elif rng.random() < 0.1:
        noise = noise * rng.uniform(0.3, 1.5, shape[2])
    return noise
