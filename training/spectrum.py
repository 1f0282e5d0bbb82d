"""Training the network that tells a picture's noise spectrum from its statistics."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from PIL import Image
from scipy import ndimage

import mtdenoise
from mtdenoise.arrays.colour import to_opponent
from mtdenoise.arrays.types import Array
from mtdenoise.noise import spectrum
from mtdenoise.noise.estimate import FEWEST_FOR_SPECTRUM, evened_out
from mtdenoise.noise.patches import cut_patches
from mtdenoise.noise.survey import Span

from . import scenes
from .camera import compressed, correlated_noise, photographed
from .examples import planes, true_spectrum
from .fitting import Weights, fit, random_matrix
from .scenes import Random, log_uniform

SCENES, SHOTS, STEPS, BATCH, HIDDEN = 1000, 5, 2000, 256, 64
KINDS = {"camera": 0.48, "daylight": 0.18, "correlated": 0.11, "compressed": 0.07, "white": 0.16}
SIDE = 192
LEVELS, QUANTILES = (2 / 255, 8 / 255), (0.92, 0.35)
"""At these reference levels, the share of cases in which the answer is at least the truth.

A faint level guessed too high costs nothing that can be seen. A strong one wipes out texture.
"""
JITTER = 0.08
"""Noise on the inputs, so that the network leans on no fine point of the simulation."""
LEAST_WORTH = 0.08
"""Amplitudes under this share of the reference level need not be told apart."""


def _enlarged(rng: Random, scene: Array) -> Array:
    """A scene as a camera with many pixels sees it, often of things with plain surfaces."""
    side = int(SIDE / log_uniform(rng, 1, 5))
    top, left = rng.integers(SIDE - side + 1, size=2)
    crop = scene[top : top + side, left : left + side]
    if rng.random() < 0.6:
        weight = log_uniform(rng, 0.03, 0.3)
        plain = mtdenoise.solve(
            crop, (0, weight, 0, 30), solver="fast", tol=3e-3, channel_axis=-1, threads=1
        )
        crop = plain.image + rng.uniform(0, 0.3) * (crop - plain.image)
    channels = np.moveaxis(crop.astype(np.float32), -1, 0)
    resized = [Image.fromarray(c).resize((SIDE, SIDE), Image.Resampling.BICUBIC) for c in channels]
    return np.dstack(resized).clip(0, 1)


def _busy(rng: Random, picture: Array) -> Array:
    """A sharp scene, often with grain like that of sand, rock or foliage over much of it."""
    if rng.random() < 0.25:
        picture = ndimage.gaussian_filter(picture, rng.uniform(0, 8), axes=(0, 1))
    if rng.random() < 0.5:
        grain = scenes.field(rng, (SIDE, SIDE), rng.uniform(0, 1.2))[..., None]
        patchy = np.exp(rng.uniform(0.05, 0.6) * scenes.field(rng, (SIDE, SIDE), 2))[..., None]
        tint = 1 + 0.15 * rng.standard_normal(3)
        picture = picture * (1 + log_uniform(rng, 0.03, 0.25) * patchy * grain * tint)
    return picture.clip(0, 1)


def _shot(rng: Random, scene: Array) -> tuple[Array, Array]:
    """A picture of the scene, and its truth."""
    kind = rng.choice(list(KINDS), p=list(KINDS.values()))
    if kind == "camera":
        scene = _enlarged(rng, scene) ** log_uniform(rng, 0.8, 2)
        return photographed(rng, scene, log_uniform(rng, 0.008, 0.07))
    if kind == "daylight":
        clean = _busy(rng, scene)
        noisy = clean + log_uniform(rng, 0.0005, 0.008) * correlated_noise(rng, (3, SIDE, SIDE)).T
        return (
            (compressed(noisy, 92, 2), compressed(clean, 92, 2))
            if rng.random() < 0.7
            else (noisy, clean)
        )
    clean = _busy(rng, scene) if rng.random() < 0.15 else scene
    level = log_uniform(rng, 0.006, 0.15) * (0.2 + 1.6 * clean) ** (rng.random() ** 3)
    if kind == "correlated":
        noise = correlated_noise(rng, (3, SIDE, SIDE)).T
        return clean + level * (noise + rng.random() ** 2 * noise[..., :1]), clean
    uneven = rng.uniform(0, 1.5, 3) if rng.random() < 0.12 else 1
    noisy = clean + level * uneven * rng.standard_normal(clean.shape)
    if kind == "compressed":
        noisy = compressed(noisy, int(rng.integers(60, 96)), int(rng.integers(3)))
    return noisy, clean


def _measured(rng: Random, noisy: Array, clean: Array) -> list[tuple[Array, Array]]:
    """Inputs and true log amplitudes, in colour and in grey. Grey has NaN for chroma."""
    found = []
    for colour in (True, False):
        top, left = rng.integers(SIDE // 3, size=2) * (rng.random() < 0.5)
        b, truth = (
            np.moveaxis(p[top:, left:], -1, 0) if colour else planes(p[top:, left:], False)
            for p in (noisy.astype(np.float32), clean.astype(np.float32))
        )
        stored = np.rint(255 * b) / 255
        span = Span.of(stored)
        if (patches := cut_patches(stored[:, None], span.step)) and len(
            patches
        ) >= FEWEST_FOR_SPECTRUM:
            opponent, curve, _ = evened_out(patches, span)
            inputs, reference = spectrum.statistics(opponent, span.usual)
            noise = curve.stabilise(b) - curve.stabilise(truth) if curve else b - truth
            amplitudes = np.full((3, 8, 8), np.nan)
            amplitudes[: len(b)] = (
                true_spectrum(to_opponent(noise) if colour else noise) / reference
            )
            found.append((inputs, amplitudes))
    return found


def examples(rng: Random) -> list[tuple[Array, Array]]:
    scene = scenes.scene(rng, SIDE).clip(0, 1)
    return [pair for _ in range(SHOTS) for pair in _measured(rng, *_shot(rng, scene))]


def _loss(weights: Weights, inputs: Any, amplitudes: Any) -> Any:
    """The absolute error of the logarithm, tilted so that the answer is a quantile."""
    known = jnp.isfinite(amplitudes)
    guessed = jnp.exp(spectrum.log_amplitudes(jnp, weights, inputs))
    error = jnp.log((guessed + LEAST_WORTH) / (jnp.nan_to_num(amplitudes) + LEAST_WORTH))
    quantile = jnp.interp(inputs[-1], spectrum.against_range(np.array(LEVELS)), np.array(QUANTILES))
    importance = known / (2 + spectrum.FREQUENCY)
    return (
        importance * (jnp.sqrt(error**2 + 1e-3) - (2 * quantile - 1) * error)
    ).sum() / importance.sum()


def train(rng: Random) -> Weights:
    pool = [example for _ in range(SCENES) for example in examples(rng)]
    inputs, amplitudes = (np.array(column, np.float32) for column in zip(*pool, strict=True))

    def batch() -> tuple[Array, Array]:
        chosen = rng.integers(len(pool), size=BATCH)
        jitter = JITTER * rng.standard_normal(inputs[chosen].shape, np.float32)
        return inputs[chosen] + jitter * (inputs[chosen] != 0), amplitudes[chosen]

    start = {
        "first": random_matrix(rng, inputs.shape[1] + 1, HIDDEN),
        "second": 0.5 * random_matrix(rng, HIDDEN + 1, HIDDEN),
        "last": 0.1 * random_matrix(rng, HIDDEN + 1, 3 * (len(spectrum.KNOTS) + 1)),
    }
    return fit(lambda w, b: jax.vmap(_loss, (None, 0, 0))(w, *b).mean(), start, batch, STEPS)
