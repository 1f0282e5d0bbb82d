"""PSNR with no options, beside peers that are tuned with the clean images in hand."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from PIL import Image
from skimage.restoration import denoise_tv_chambolle

import mtdenoise
from mtdenoise.arrays.types import Array

from .measure import eight_bit, rms, show

Pairs = list[tuple[Array, Array]]


def read(path: Path) -> Array:
    with Image.open(path) as image:
        return np.asarray(image.convert("L" if image.mode in ("1", "L", "LA") else "RGB"))


def sets(folder: Path) -> Iterator[tuple[str, Pairs]]:
    """(noisy, clean) pairs: real ones if the folder has them, else with noise added."""
    paths = sorted(p for p in folder.iterdir() if p.suffix.lower() in Image.registered_extensions())
    if real := [path for path in paths if path.stem.endswith("_real")]:
        yield folder.name, [(read(p), read(p.with_stem(p.stem[:-4] + "mean"))) for p in real]
    elif clean := [read(path) for path in paths if path.stem != "noisy"]:
        for sigma in (0.02, 0.05, 0.1):
            rng = np.random.default_rng(1)
            yield (
                f"{folder.name} {sigma}",
                [(eight_bit(c / 255 + sigma * rng.standard_normal(c.shape)), c) for c in clean],
            )


def axis(image: Array) -> int | None:
    return -1 if image.ndim == 3 else None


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


def table(options: Namespace) -> None:
    root = options.images or Path(__file__).parent.parent / "sample_images"
    rows = []
    for folder in (root, *sorted(path for path in root.iterdir() if path.is_dir())):
        for name, pairs in sets(folder):
            sigma = float(np.mean([rms(b / 255, c / 255) for b, c in pairs]))
            scores = [
                score(lambda b: b, pairs),
                score(chambolle(0.1), pairs),
                max(
                    score(chambolle(k * sigma), pairs)
                    for k in (0.3, 0.4, 0.5, 0.6, 0.75, 1, 1.5, 2)
                ),
                max(score(opencv(k * 255 * sigma), pairs) for k in (0.5, 0.65, 0.8, 1, 1.2)),
                score(lambda b: mtdenoise.denoise(b, channel_axis=axis(b)), pairs),
            ]
            rows.append([name, *(f"{value:.2f}" for value in scores)])
    show(
        ["Set", "Noisy", "scikit-image default", "scikit-image tuned", "OpenCV tuned", "mtdenoise"],
        rows,
    )
