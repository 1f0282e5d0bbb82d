"""Training the detail filter's networks."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mtdenoise.detail.network import AREA, SIDE, noise_in_patches, shifts
from mtdenoise.detail.weights import SLAB, specialised

from . import examples
from .examples import Example
from .fitting import Weights, fit, random_matrix
from .scenes import Random


class Course(NamedTuple):
    """How one network is trained. A step takes `batch` crops of this many patches a side."""

    example: Callable[[Random], Example]
    pictures: int
    hidden: int
    steps: int
    batch: int = 12
    patches: tuple[int, int, int] = (1, 5, 5)


COURSES = {
    "grey-white": Course(partial(examples.white, colour=False), 2500, 54, 7000),
    "colour-white": Course(partial(examples.white, colour=True), 2500, 48, 5000),
    "grey-camera": Course(partial(examples.camera, colour=False), 1200, 36, 2500),
    "colour-camera": Course(partial(examples.camera, colour=True), 1500, 36, 2500),
    "volume": Course(examples.volume, 600, 36, 3000, 4, (2, 3, 3)),
}


def _initial(rng: Random, channels: int, depth: int, hidden: int) -> Weights:
    """A start near plain shrinkage by the sizes of the measured coefficient and the pilot's."""
    planes = channels * depth
    count = planes * AREA
    last = 0.1 * random_matrix(rng, hidden + 1, count + 2 * planes)
    last[-1] = [-3.6] * count + [0] * 2 * planes
    return {
        "first": random_matrix(rng, 2 * count, hidden),
        "context": 0.1 * random_matrix(rng, channels * SIDE + 2, hidden),
        "second": 0.5 * random_matrix(rng, hidden + 1, hidden),
        "last": last,
        "direct": np.array([[2.0], [3.0], [0], [-1], [0], [0]]) * np.ones(count),
        "tilt": np.zeros(count),
        "window": np.zeros(count),
    }


def removed(weights: Weights, example: Example) -> tuple[Any, tuple[slice, ...]]:
    """What the filter takes from the part of a crop that all shifts cover, and that part."""
    network = specialised(jnp, weights, example.spectrum, example.thickness)
    rims = (network.depth - 1, SIDE - 1, SIDE - 1)
    sizes = [n - rim for n, rim in zip(example.b.shape[1:], rims, strict=True)]

    def region(starts: Any, lengths: Any) -> tuple[slice, ...]:
        return (slice(None), *(slice(at, at + n) for at, n in zip(starts, lengths, strict=True)))

    starts = shifts(network.depth)
    b, pilot = (
        jnp.concatenate([picture[region(start, sizes)] for start in starts], axis=1)
        for picture in (example.b, example.pilot)
    )
    noises, trusts = (
        jnp.split(part, len(starts), axis=1) for part in noise_in_patches(jnp, network, b, pilot)
    )
    covered = np.subtract(sizes, rims)
    total = weight = 0
    for start, noise, trust in zip(starts, noises, trusts, strict=True):
        inside = region(np.subtract(rims, start), covered)
        total, weight = total + (noise * trust)[inside], weight + trust[inside]
    return total / weight, region(rims, covered)


def _loss(weights: Weights, example: Example) -> Any:
    """The logarithm makes a decibel count alike in every crop, but for the nearly blank."""
    noise, covered = removed(weights, example)
    truth = (example.b - example.clean)[covered]
    return jnp.log(jnp.mean((noise - truth) ** 2) + 0.03 * jnp.mean(truth**2) + 1e-6)


def _batch(rng: Random, pool: list[Example], count: int, shape: list[int]) -> Example:
    crops = []
    for index in rng.integers(len(pool), size=count):
        example = pool[index]
        corner = rng.integers(np.subtract(example.b.shape[1:], shape) + 1)
        region = (slice(None), *(slice(at, at + n) for at, n in zip(corner, shape, strict=True)))
        flips = [axis for axis in (1, 2, 3) if rng.random() < 0.5]
        crops.append((*(np.flip(values[region], flips) for values in example[:3]), *example[3:]))
    return Example(*(np.array(column, np.float32) for column in zip(*crops, strict=True)))


def train(rng: Random, course: Course) -> Weights:
    pool = [course.example(rng) for _ in range(course.pictures)]
    channels, slices = pool[0].b.shape[:2]
    sides = (SLAB if slices > 1 else 1, SIDE, SIDE)
    shape = [(count + 1) * side - 1 for count, side in zip(course.patches, sides, strict=True)]

    def loss(weights: Weights, batch: Example) -> Any:
        return jax.vmap(_loss, (None, 0))(weights, batch).mean()

    start = _initial(rng, channels, sides[0], course.hidden)
    return fit(loss, start, partial(_batch, rng, pool, course.batch, shape), course.steps)
