"""The noisy samples of the manual's examples. `python -m training.samples DIR` writes them."""

import sys
from pathlib import Path

import numpy as np
import skimage.data
import tifffile
from PIL import Image
from scipy import ndimage

from .camera import photographed

STACK_SHAPE, VOXEL = (12, 160, 160), (0.6, 0.2, 0.2)
BRIGHTEST, BACKGROUND = 14, 0.4
"""Photons a voxel."""


def photograph() -> Image.Image:
    """Stefan van der Walt's cat (CC0), through the simulated camera at a high ISO."""
    shot, _ = photographed(
        np.random.default_rng(49), skimage.data.chelsea()[:, 90:390] / 255, 0.045
    )
    return Image.fromarray(np.rint(255 * shot).astype(np.uint8))


def cells() -> np.ndarray:
    """Drawn cells with bright membranes and nuclei, as a confocal microscope counts them."""
    rng = np.random.default_rng(1)
    places = np.moveaxis(np.indices(STACK_SHAPE), 0, -1) * VOXEL
    centres = rng.uniform(0, places.max(axis=(0, 1, 2)), (22, 3))
    nearest, second, *_ = np.sort([np.linalg.norm(places - c, axis=-1) for c in centres], axis=0)
    glow = np.exp(-(((second - nearest) / 0.45) ** 2)) + 0.6 * (nearest < 1.7)
    glow = ndimage.gaussian_filter(glow, (0.4, 0.7, 0.7))
    return rng.poisson(BACKGROUND + BRIGHTEST * glow).astype(np.uint16)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    photograph().save(folder / "noisy-photo.jpg", quality=95)
    sizes = {f"PhysicalSize{axis}": size for axis, size in zip("ZYX", VOXEL, strict=True)}
    metadata = {"axes": "ZYX", "UUID": "urn:uuid:00000000-0000-4000-8000-000000000000"} | sizes
    tifffile.imwrite(folder / "noisy-cells.ome.tif", cells(), compression="zlib", metadata=metadata)
