"""Raw files, beside denoising the developed picture and RawTherapee's own noise reduction."""

import shutil
import subprocess
import tempfile
from argparse import Namespace
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image
from scipy import ndimage

import mtdenoise
from mtdenoise.core.arrays import Array
from mtdenoise.core.transforms.mosaic import BAYER, X_TRANS
from training.raw_files import NEUTRAL, shot, write_dng
from .measure import COMMAND, picture, rms, run, show, usage
from .processes import photograph

SENSORS = {
    "Bayer, mild noise": (BAYER, 0.002, 0.002),
    "Bayer, strong noise": (BAYER, 0.012, 0.008),
    "X-Trans, strong noise": (X_TRANS, 0.012, 0.008),
}
"""The pattern; and a photon and the read noise, as shares of white."""
TO_SRGB = np.array([[1.7, -0.6, -0.1], [-0.2, 1.5, -0.3], [0.0, -0.5, 1.5]])
SIDE, RIM, LENS = 384, 8, 0.5
PROFILE = "[Directional Pyramid Denoising]\nEnabled=true\nLuma={}\nLdetail=40\nC2Method=AUTO\n"
LUMA_SETTINGS = (10, 25, 40, 60, 80)
"""RawTherapee gets the best of these for each picture, and chooses its own chroma setting."""


def _light(rgb: Array) -> Array:
    light = ndimage.gaussian_filter(rgb.clip(0, 1) ** 2.2, (LENS, LENS, 0))
    return np.einsum("oc,yxc->yxo", np.linalg.inv(TO_SRGB), light) * NEUTRAL


def _developed(path: Path, luma: int | None = None) -> Array:
    out, profile = path.with_suffix(".tif"), path.with_suffix(".pp3")
    profile.write_text("" if luma is None else PROFILE.format(luma))
    command = ["rawtherapee-cli", "-o", out, "-p", profile, "-t", "-b16", "-Y", "-c", path]
    subprocess.run(command, check=True, capture_output=True)
    return tifffile.imread(out)[RIM:-RIM, RIM:-RIM] / 65535


def _scores(path: Path, light: Array, filters: str, photon: float, read: float) -> list[float]:
    rng = np.random.default_rng(0)
    write_dng(path, shot(rng, light, filters, 0, 0), filters, TO_SRGB)
    truth = _developed(path)
    write_dng(path, shot(rng, light, filters, photon, read), filters, TO_SRGB)

    def psnr(result: Array) -> float:
        return -20 * np.log10(rms(result, truth))

    def ours(*options: str) -> float:
        run(COMMAND, "denoise", path, "-q", *options)
        return psnr(_developed(path.with_suffix(".denoised.dng")))

    noisy, theirs = _developed(path), max(psnr(_developed(path, n)) for n in LUMA_SETTINGS)
    first = mtdenoise.denoise(noisy, channel_axis=-1)
    return [psnr(noisy), theirs, psnr(first), ours(), ours("--thorough")]


def table(options: Namespace) -> None:
    with tempfile.TemporaryDirectory(dir=options.out) as name:
        folder = Path(name)
        _speed(folder)
        if not shutil.which("rawtherapee-cli"):
            print("Skipped the quality: there is no rawtherapee-cli.")
            return
        lights, path = [_light(rgb) for rgb in _pictures(options.images)], folder / "shot.dng"
        rows = []
        for label, sensor in SENSORS.items():
            means = np.mean([_scores(path, light, *sensor) for light in lights], axis=0)
            rows.append([label, *(f"{mean:.2f}" for mean in means)])
    show(["PSNR", "Input", "RawTherapee", "Developed first", "Ours", "--thorough"], rows)


def _pictures(folder: Path) -> list[Array]:
    """The corner of each colour picture, mirrored out if it is small."""
    folder = folder / "colour" if (folder / "colour").is_dir() else folder
    found = [np.asarray(Image.open(path)) for path in sorted(folder.glob("*.png"))]
    margins = [(0, SIDE), (0, SIDE), (0, 0)]
    return [
        np.pad(p / 255, margins, "symmetric")[:SIDE, :SIDE] for p in found if p.shape[2:] == (3,)
    ]


def _speed(folder: Path) -> None:
    """The raw file is compressed, as a camera's is."""
    denoise, plain, raw = (COMMAND, "denoise", "-q"), folder / "plain.dng", folder / "24.dng"
    light = _light(picture((4000, 6000), colour=True, sigma=0))
    write_dng(plain, shot(np.random.default_rng(0), light, *SENSORS["Bayer, mild noise"]), BAYER)
    run(*denoise, plain, "--strength", 0, "--strip", "-o", raw)
    paths = {"24 MP JPEG": photograph(folder / "24.jpg", (4000, 6000)), "24 MP DNG": raw}
    found = {n: min(usage(*denoise, p) for _ in range(3)) for n, p in paths.items()}
    unit = found["24 MP JPEG"].seconds
    rows = [[n, f"{s:.2f}", f"{s / unit:.2f}", f"{peak:.0f}"] for n, (s, peak, _) in found.items()]
    show(["File to file", "Seconds", "Time ratio", "MB"], rows)
