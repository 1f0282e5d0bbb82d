"""How often a plain call harms a clean picture, in the forms in which pictures arrive."""

import io
import warnings
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from PIL import Image, ImageFilter, ImageOps

import mtdenoise
from mtdenoise.core.arrays import Array
from .measure import rms, show
from .quality import WIDE, read

UNCHANGED = 2.55
"""In levels, RMS: a PSNR of 40 dB."""


def _resized(factor: float, image: Image.Image) -> Image.Image:
    return ImageOps.scale(image, factor, Image.Resampling.BICUBIC)


def _in_16_bits(image: Image.Image) -> Image.Image:
    grey = np.asarray(image.convert("F"))
    between = np.random.default_rng(0).uniform(-0.5, 0.5, grey.shape)
    return Image.fromarray(np.rint(257 * (grey + between).clip(0, 255)).astype(np.uint16))


Edit = Callable[[Image.Image], Image.Image]
FORMS: dict[str, tuple[Edit, list[dict[str, Any]]]] = {
    "as it is": (Image.Image.copy, []),
    "JPEG 95": (Image.Image.copy, [{"format": "JPEG", "quality": 95}]),
    "JPEG 80": (Image.Image.copy, [{"format": "JPEG", "quality": 80}]),
    "JPEG 60, then PNG": (Image.Image.copy, [{"format": "JPEG", "quality": 60}, {"format": "PNG"}]),
    "WebP 85": (Image.Image.copy, [{"format": "WEBP", "quality": 85}]),
    "AVIF 70": (Image.Image.copy, [{"format": "AVIF", "quality": 70, "speed": 9}]),
    "in a frame, JPEG 90": (
        partial(ImageOps.expand, border=40),
        [{"format": "JPEG", "quality": 90}],
    ),
    "grey": (ImageOps.grayscale, []),
    "grey, 16 bits": (_in_16_bits, []),
    "shrunk": (partial(_resized, 0.7), []),
    "enlarged": (partial(_resized, 1.4), []),
    "sharpened": (lambda image: image.filter(ImageFilter.UnsharpMask(1, 70, 0)), []),
}
"""The edit that makes the truth, and how that is then saved, once or twice."""


def _outcome(clean: Array, edit: Edit, savings: list[dict[str, Any]]) -> tuple[float, bool]:
    """The error against the most that is allowed, and whether there was a warning."""
    image = edit(Image.fromarray(clean))
    truth = np.atleast_3d(image)
    for options in savings:
        image.save(file := io.BytesIO(), **options)
        image = Image.open(file)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = mtdenoise.denoise(image, channel_axis=-1 if image.mode == "RGB" else None)
    level = np.iinfo(truth.dtype).max / 255
    before, after = (rms(np.atleast_3d(each).astype(float), truth) for each in (image, result))
    warned = any("kept grain" in str(warning.message) for warning in caught)
    return after / max(before, UNCHANGED * level), warned


def table(options: Namespace) -> None:
    """A picture is harmed if it ends further from the truth than it began, and than UNCHANGED."""
    folders = [options.images / name for name in WIDE if (options.images / name).is_dir()]
    paths = [path for folder in folders or [options.images] for path in folder.glob("*.png")]
    pictures = [read(path) for path in sorted(paths) if not path.stem.startswith("noisy")]
    rows = []
    for name, form in FORMS.items():
        errors, warned = np.transpose([_outcome(clean, *form) for clean in pictures])
        counts = [len(pictures), int(np.sum(errors > 1)), int(warned.sum())]
        rows.append([name, *counts, f"{errors.max():.2f}"])
    show(["Form", "Pictures", "Harmed", "Warned of", "Worst error, of that allowed"], rows)
