"""Test pictures, and measures that owe nothing to the package."""

import io
import os
import re
import sys
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from PIL import Image
from scipy import ndimage

from mtdenoise.core import native

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("MTDENOISE_TEST_IMAGES") or ROOT / "no public images")
SAMPLES = ROOT / "sample_images"
COMMAND = [sys.executable, "-m", "mtdenoise"]
# `make` builds only the widest.
BUILT_WIDTHS = [bits for bits in native.widths() if find_spec(f"mtdenoise.tv._float32_{bits}")]

needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="MTDENOISE_TEST_IMAGES names no folder")
# CI must fail, not skip, if the kernel did not build.
needs_kernel = pytest.mark.skipif(
    not native.widths() and not os.environ.get("CI"), reason="no kernel"
)


def at_most(examples):
    """Hypothesis's settings for a costly test. A profile with fewer examples still holds."""
    return settings(max_examples=min(examples, settings().max_examples))


def load(path):
    with Image.open(path) as image:
        return np.asarray(image)


def save(path, pixels, **options):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(pixels).save(path, **options)
    return path


def without_record(metadata):
    """XMP or the head of a PNM, without what a result says of how it was made."""
    added = rb"<rdf:RDF [^<]*>(?=<rdf:Description xmlns:rdf)(.*?)</rdf:RDF>(?=</x:xmpmeta>)"
    metadata = re.sub(rb"# Denoised by .*\n", b"", re.sub(added, rb"\1", metadata))
    history = rb"<rdf:Description xmlns:rdf[^<]*><xmpMM:History>.*?</rdf:Description>"
    return re.sub(rb"<rdf:li xmlns:rdf[^<]*Denoised by[^<]*/>", b"", re.sub(history, b"", metadata))


def as_jpeg(pixels, **options):
    """A Pillow image, opened from a JPEG of these pixels and not yet loaded."""
    Image.fromarray(pixels).save(file := io.BytesIO(), "JPEG", **options)
    return Image.open(file)


def scene(shape):
    """A ramp with a ball and a step on it, from 0.2 to 0.8, in any number of axes."""
    axes = np.meshgrid(*(np.linspace(0, 1, n) for n in shape), indexing="ij")
    ball = sum((axis - 0.45) ** 2 for axis in axes) < 0.09
    return 0.2 + 0.15 * axes[0] + 0.3 * ball + 0.15 * (axes[-1] > 0.8)


def sensed(light, filters):
    """What a colour mosaic keeps of (row, column, colour)."""
    side = round(len(filters) ** 0.5)
    cell = np.reshape(["RGB".index(letter) for letter in filters], (side, side))
    rows, columns = np.indices(light.shape[:2])
    return light[rows, columns, cell[rows % side, columns % side]]


def exposed(height, width):
    """Leaves behind a lens, as a sensor's three colours have them, in shares of white."""
    picture = np.pad(leaves(), [(0, height), (0, width), (0, 0)], "symmetric")
    return ndimage.gaussian_filter(picture[:height, :width] ** 2.2, (1, 1, 0)) * [0.45, 0.9, 0.6]


def counted(light, photon=0.002, read=0.003, seed=0):
    """With a sensor's noise."""
    rng = np.random.default_rng(seed)
    return photon * rng.poisson(light / photon) + rng.normal(0, read, light.shape)


def noisy(clean, sigma=0.05, seed=0):
    return clean + sigma * np.random.default_rng(seed).standard_normal(clean.shape)


def quantised(values, dtype=np.uint8):
    return np.rint(values.clip(0, 1) * np.iinfo(dtype).max).astype(dtype)


def leaves():
    return load(SAMPLES / "leaves.png") / 255


def photo(height=40, width=56):
    """A small noisy RGB picture."""
    return quantised(noisy(leaves()[:height, :width]))


def rms(a, b=0):
    return float(np.sqrt(np.mean((np.asarray(a, float) - b) ** 2)))


def psnr(a, b, peak=1):
    return 20 * np.log10(peak / max(rms(a, b), 1e-12))


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
