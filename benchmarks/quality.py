"""PSNR with no options, beside peers that are tuned with the clean images in hand."""

import io
import itertools
from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from skimage.restoration import denoise_tv_chambolle

import mtdenoise
from mtdenoise.core.arrays import Array
from .measure import eight_bit, rms, show

Pairs = list[tuple[Array, Array]]
WIDE = ("clean-grey", "clean-colour")
"""These folders hold hundreds of clean pictures, on which harm is counted."""
JPEG_SETS, JPEG_QUALITIES = ("texture", "colour"), (10, 75)
NOT_CLEAN = ("daylight", "faint", "hdr", "real", "series", "sky", "striped", "wild")
"""These folders of test pictures hold no clean, single pictures of 8 bits to add noise to."""


def read(path: Path) -> Array:
    if path.suffix == ".npy":
        return np.load(path)
    with Image.open(path) as image:
        return np.asarray(image.convert("L" if image.mode in ("1", "L", "LA") else "RGB"))


def sets(root: Path) -> Iterator[tuple[str, Pairs]]:
    """(noisy, clean) pairs for a folder and each one in it: real ones, or with noise added."""
    suffixes = {*Image.registered_extensions(), ".npy"}
    folders = [path for path in sorted(root.iterdir()) if path.is_dir()]
    for folder in (root, *(path for path in folders if path.name not in NOT_CLEAN + WIDE)):
        paths = sorted(path for path in folder.iterdir() if path.suffix.lower() in suffixes)
        if real := [path for path in paths if path.stem.endswith("_real")]:
            yield folder.name, [(read(p), read(p.with_stem(p.stem[:-4] + "mean"))) for p in real]
        elif clean := [read(path) for path in paths if not path.stem.startswith("noisy")]:
            for sigma in (0.02, 0.05, 0.1):
                rng = np.random.default_rng(1)
                noisy = [eight_bit(c / 255 + sigma * rng.standard_normal(c.shape)) for c in clean]
                yield f"{folder.name} {sigma}", list(zip(noisy, clean, strict=True))


def axis(image: Array) -> int | None:
    return -1 if image.shape[2:] == (3,) else None


def ours(b: Array, **options: Any) -> Array:
    return mtdenoise.denoise(b, channel_axis=axis(b), **options)


def block_matching(sigma: float) -> Callable[[Array], Array]:
    """BM3D, or BM4D for a volume."""
    import bm3d
    import bm4d

    def method(b: Array) -> Array:
        function = bm3d.bm3d_rgb if axis(b) else bm4d.bm4d if b.ndim == 3 else bm3d.bm3d
        return eight_bit(function(b / 255, sigma))

    return method


def chambolle(weight: float) -> Callable[[Array], Array]:
    return lambda b: eight_bit(denoise_tv_chambolle(b, weight, channel_axis=axis(b)))


def opencv(h: float) -> Callable[[Array], Array]:
    import cv2

    return lambda b: (
        cv2.fastNlMeansDenoisingColored(b[..., ::-1], None, h, h)[..., ::-1]
        if axis(b)
        else cv2.fastNlMeansDenoising(b, None, h)
    )


def score(method: Callable[[Array], Array], pairs: Pairs) -> float:
    return float(np.mean([20 * np.log10(255 / rms(method(b).astype(float), c)) for b, c in pairs]))


def tuned(
    peer: Callable[[float], Callable[[Array], Array]], pairs: Pairs
) -> Callable[[Array], Array]:
    """The peer at the best of a few strengths, picked with the clean pictures in hand."""
    sigma = float(np.mean([rms(b / 255, c / 255) for b, c in pairs]))
    strengths = (
        (0.3, 0.4, 0.5, 0.6, 0.75, 1, 1.5, 2)
        if peer is chambolle
        else 255 * np.array([0.5, 0.65, 0.8, 1, 1.2])
    )
    return max((peer(k * sigma) for k in strengths), key=lambda method: score(method, pairs))


def table(options: Namespace) -> None:
    """BM3D is told the level of added noise, and is left out where the noise is real."""
    rows = []
    for name, pairs in sets(options.images):
        flat, (_, _, level) = pairs[0][0].shape[2:] in ((), (3,)), name.partition(" ")
        methods = [
            lambda b: b,
            tuned(chambolle, pairs),
            tuned(opencv, pairs) if flat else None,
            block_matching(float(level)) if level and options.slow_peers else None,
            partial(ours, model="tv"),
            ours,
            partial(ours, thorough=True),
        ]
        rows.append([name, *(f"{score(m, pairs):.2f}" if m else "" for m in methods)])
    show(
        ["Set", "Noisy", "scikit-image", "OpenCV", "BM3D", "--model tv", "Plain", "--thorough"],
        rows,
    )


def _compressed(clean: Array, quality: int) -> io.BytesIO:
    Image.fromarray(clean).save(file := io.BytesIO(), "JPEG", quality=quality)
    return file


def _undone(file: io.BytesIO, **options: Any) -> Array:
    image = Image.open(file)
    return mtdenoise.denoise(image, channel_axis=-1 if image.mode == "RGB" else None, **options)


def jpeg(options: Namespace) -> None:
    """The columns of `table`, for clean pictures that were saved as JPEGs. The peers get pixels."""
    rows = []
    folders = [options.images / name for name in JPEG_SETS if (options.images / name).is_dir()]
    for folder, quality in itertools.product(folders or [options.images], JPEG_QUALITIES):
        clean = [read(p) for p in sorted(folder.glob("*.png")) if not p.stem.startswith("noisy")]
        files = [(_compressed(c, quality), c) for c in clean]
        pairs = [(np.asarray(Image.open(file)), c) for file, c in files]
        scores = [
            score(m, pairs) for m in (lambda b: b, tuned(chambolle, pairs), tuned(opencv, pairs))
        ]
        ways = [{"noise": "jpeg", "model": "tv"}, {}, {"thorough": True}]
        scores += [score(partial(_undone, **way), files) for way in ways]
        rows.append([f"{folder.name} {quality}", *(f"{value:.2f}" for value in scores)])
    show(["Set", "JPEG", "scikit-image", "OpenCV", "--model tv", "Plain", "--thorough"], rows)
