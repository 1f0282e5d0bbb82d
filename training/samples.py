"""The noisy samples of the manual's examples. `python -m training.samples DIR` writes them."""

import sys
from pathlib import Path

import numpy as np
import skimage.data
import tifffile
from PIL import Image, ImageDraw
from scipy import ndimage

from mtdenoise.core.transforms.mosaic import BAYER
from mtdenoise.experiments.samples import leaves
from .camera import GAMMA, photographed
from .raw_files import NEUTRAL, shot, write_dng
from .scenes import blurred

STACK_SHAPE, VOXEL = (12, 160, 160), (0.6, 0.2, 0.2)
BRIGHTEST, BACKGROUND = 14, 0.4
"""Photons a voxel."""
RAW_SIDE, HEAD_SHAPE = 300, (6, 192, 192)
SKY_SHAPE, STARS, SKY_GLOW = (240, 240), 900, 400


def photograph() -> Image.Image:
    """Stefan van der Walt's cat (CC0), through the simulated camera at a high ISO."""
    shot, _ = photographed(
        np.random.default_rng(49), skimage.data.chelsea()[:, 90:390] / 255, 0.045
    )
    return Image.fromarray(np.rint(255 * shot).astype(np.uint8))


def captioned() -> Image.Image:
    """Rachel Michetti's cup of coffee (CC0), with a caption."""
    image = Image.fromarray(skimage.data.coffee()[10:310, 140:440])
    draw = ImageDraw.Draw(image)
    draw.rectangle((0, 250, 300, 300), "ivory")
    draw.text((12, 254), "Espresso, served daily\nfrom seven until noon", "navy", font_size=17)
    return image


def cells() -> np.ndarray:
    """Drawn cells with bright membranes and nuclei, as a confocal microscope counts them."""
    rng = np.random.default_rng(1)
    places = np.moveaxis(np.indices(STACK_SHAPE), 0, -1) * VOXEL
    centres = rng.uniform(0, places.max(axis=(0, 1, 2)), (22, 3))
    nearest, second, *_ = np.sort([np.linalg.norm(places - c, axis=-1) for c in centres], axis=0)
    glow = np.exp(-(((second - nearest) / 0.45) ** 2)) + 0.6 * (nearest < 1.7)
    glow = ndimage.gaussian_filter(glow, (0.4, 0.7, 0.7))
    return rng.poisson(BACKGROUND + BRIGHTEST * glow).astype(np.uint16)


def striped() -> Image.Image:
    """Lav Varshney's cameraman (CC0), with an offset in each column, and grain."""
    rng = np.random.default_rng(2)
    clean = 20 + 0.8 * skimage.data.camera()[60:360, 110:410]
    shot = clean + rng.normal(0, 9, clean.shape[1]) + rng.normal(0, 4, clean.shape)
    return Image.fromarray(np.rint(shot.clip(0, 255)).astype(np.uint8))


def stars() -> np.ndarray:
    """A drawn field of stars on a faint nebula, in photons, with some dead pixels."""
    rng, points = np.random.default_rng(3), np.zeros(SKY_SHAPE)
    places = tuple(rng.integers(length, size=STARS) for length in SKY_SHAPE)
    np.add.at(points, places, 250 * np.minimum(rng.random(STARS) ** -0.8, 12))
    nebula = ndimage.gaussian_filter(rng.standard_normal(SKY_SHAPE), 14)
    light = SKY_GLOW + 25 * nebula / nebula.std() + ndimage.gaussian_filter(points, 1.0)
    return (rng.poisson(light) * (rng.random(SKY_SHAPE) > 0.002)).astype(np.uint16)


def write_raw(path: Path) -> None:
    """Drawn leaves and a caption, as a Bayer sensor of 12 bits records them at a high ISO."""
    image = Image.fromarray(leaves()).resize((RAW_SIDE, RAW_SIDE), Image.Resampling.LANCZOS)
    draw = ImageDraw.Draw(image)
    draw.rectangle((0, 250, RAW_SIDE, RAW_SIDE), "beige")
    draw.text((12, 254), "Fallen leaves, at dusk\nand without a tripod", "navy", font_size=17)
    light = 0.7 * blurred((np.asarray(image) / 255) ** GAMMA, 0.6) * NEUTRAL
    write_dng(path, shot(np.random.default_rng(4), light, BAYER, photon=0.006, read=0.004), BAYER)


def head() -> np.ndarray:
    """Slices of a drawn head in Hounsfield units, with faint spots and coarse noise."""
    z, y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in HEAD_SHAPE), indexing="ij")
    radius = np.sqrt((y / 0.95) ** 2 + (x / 0.8) ** 2 + (z / 8) ** 2)
    rng = np.random.default_rng(5)
    folds = ndimage.gaussian_filter(rng.standard_normal(HEAD_SHAPE), (2, 4, 4))
    brain = 33 + 6 * np.tanh(3 * folds / folds.std())
    brain[np.hypot((np.abs(x) - 0.1) / 0.06, y / 0.25) < 1] = 8
    for across, size in (-0.2, 0.05), (0, 0.035), (0.2, 0.02):
        brain[np.hypot(x - across, y - 0.38) < size] = 60
    clean = np.select([radius < 0.88, radius < 0.96, radius < 1], [brain, 1200, 20], -1000)
    noise = ndimage.gaussian_filter(rng.standard_normal(HEAD_SHAPE), (0, 0.7, 0.7))
    return np.rint(ndimage.gaussian_filter(clean, (0, 0.6, 0.6)) + 7 * noise / noise.std())


def write_series(folder: Path, slices: np.ndarray) -> None:
    from pydicom import Dataset, FileMetaDataset, uid

    folder.mkdir(exist_ok=True)
    for number, values in enumerate(slices, 1):
        made = Dataset()
        made.file_meta = FileMetaDataset()
        made.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
        made.set_pixel_data(values.astype(np.int16), "MONOCHROME2", 16)
        made.Modality, made.SOPClassUID, made.InstanceNumber = "CT", uid.CTImageStorage, number
        made.StudyInstanceUID, made.SeriesInstanceUID = "2.25.1", "2.25.2"
        made.SOPInstanceUID, made.SeriesDescription = f"2.25.{100 + number}", "Drawn head"
        made.ImagePositionPatient = [0, 0, 2 * number]
        made.ImageOrientationPatient, made.PixelSpacing = [1, 0, 0, 0, 1, 0], [1, 1]
        made.save_as(folder / f"slice{number}.dcm", enforce_file_format=True)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    photograph().save(folder / "noisy-photo.jpg", quality=95)
    captioned().save(folder / "noisy-blocks.jpg", quality=15)
    write_raw(folder / "noisy-leaves.dng")
    write_series(folder / "noisy-head", head())
    striped().save(folder / "noisy-columns.png")
    tifffile.imwrite(folder / "noisy-stars.tif", stars(), compression="zlib")
    sizes = {f"PhysicalSize{axis}": size for axis, size in zip("ZYX", VOXEL, strict=True)}
    metadata = {"axes": "ZYX", "UUID": "urn:uuid:00000000-0000-4000-8000-000000000000"} | sizes
    tifffile.imwrite(folder / "noisy-cells.ome.tif", cells(), compression="zlib", metadata=metadata)
