"""Plain calls and commands beside those of another release, which --before names."""

import subprocess
import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import skimage.data
import tifffile
from PIL import Image

from mtdenoise.core.arrays import Array
from .measure import COMMAND, denoising, each_width, eight_bit, show
from .streaming import sixteen_bit

TIMER = """
import sys, timeit, numpy, mtdenoise
b = numpy.load(sys.argv[1])
bands = b.dtype.kind == "f"
axis = -1 if bands or b.shape[-1] == 3 else None
call = lambda: mtdenoise.denoise(b, channel_axis=axis, across_channels=bands)
if sys.argv[2] == "solve":
    call = lambda: mtdenoise.solve(b, channel_axis=axis)
print(min(timeit.repeat(call, number=1, repeat=1 if b.size > 2e7 else 3 if b.size > 1e6 else 30)))
"""
ROUNDS = 3


def _seconds(python: Path, path: Path, function: str) -> float:
    """Run in the picture's folder, so that neither release imports this source tree."""
    return float(
        subprocess.check_output(
            [python, "-W", "ignore", "-c", TIMER, path, function], cwd=path.parent
        )
    )


def _clean_jpeg(size: tuple[int, int], quality: int, folder: Path) -> Path:
    """With nothing wrong but its compression."""
    pixels = np.tile(skimage.data.astronaut(), (6, 8, 1))[: size[0], : size[1]]
    Image.fromarray(pixels).save(path := folder / "a.jpg", quality=quality)
    return path


def _streamed(shape: tuple[int, ...], folder: Path) -> Path:
    """Sixteen of this shape side by side, which must be too large to be held in memory."""
    pixels = np.tile(sixteen_bit(shape), (4, 4))
    tifffile.imwrite(path := folder / "a.tif", pixels, metadata={"axes": "ZYX"[-len(shape) :]})
    return path


def _bands(count: int) -> Array:
    """Mixtures of the astronaut's three colours, with noise of 0.05."""
    spectra = np.abs(np.sin(np.linspace(0, 3, count)[:, None] * [1, 2, 3] + [0, 1, 2]))
    clean = skimage.data.astronaut()[:256, :256] / 255 @ spectra.T
    return (clean + np.random.default_rng(0).normal(0, 0.05, clean.shape)).astype(np.float32)


def _pictures() -> dict[str, Array]:
    """scikit-image's astronaut with noise of 0.04, clipped to 8 bits."""
    colour = np.tile(skimage.data.astronaut() / np.float32(255), (4, 4, 1))
    grey = colour.mean(axis=-1)
    clean = {
        "2048² colour": colour,
        "2048² grey": grey,
        "256² colour": colour[:256, :256],
        "256² grey": grey[:256, :256],
        "128³": np.stack([grey[z : z + 128, :128] for z in range(128)]),
    }
    rng = np.random.default_rng(0)
    return {name: eight_bit(c + 0.04 * rng.standard_normal(c.shape)) for name, c in clean.items()}


def _rows(folder: Path, before: Path) -> Iterator[tuple[str, float, float]]:
    """Each piece of work, with our figure and the other release's."""
    pythons = (Path(sys.executable), before.with_name("python"))
    spectral = {f"256² in {count} bands, across channels": _bands(count) for count in (32, 320)}
    pictures = _pictures() | spectral
    for function, name in [*(("denoise", name) for name in pictures), ("solve", "2048² grey")]:
        np.save(path := folder / "a.npy", pictures[name])
        rounds = [[_seconds(each, path, function) for each in pythons] for _ in range(ROUNDS)]
        yield f"{function} on {name}, seconds", *np.min(rounds, axis=0)
    files = {
        "192 × 1024² streamed volume": partial(_streamed, (192, 256, 256)),
        "16384² streamed picture": partial(_streamed, (4096, 4096)),
        "12 MP JPEG of quality 75": partial(_clean_jpeg, (3000, 4000), 75),
        "4 MP JPEG of quality 70": partial(_clean_jpeg, (2048, 2048), 70),
    }
    for name, make in files.items():
        path, commands = make(folder), (COMMAND, before)
        rounds = [[denoising(each, path, folder) for each in commands] for _ in range(ROUNDS)]
        seconds, megabytes, _ = np.min(rounds, axis=0).T
        yield f"A {name}, seconds", *seconds
        yield f"A {name}, MB", *megabytes


def table(options: Namespace) -> None:
    if not options.before:
        print("Skipped: --before names no other release.")
        return
    with tempfile.TemporaryDirectory(dir=options.out) as name:
        rows = [
            [work, bits, f"{ours:.3f}", f"{theirs:.3f}", f"{theirs / ours:.2f}"]
            for bits in each_width()
            for work, ours, theirs in _rows(Path(name).resolve(), Path(options.before))
        ]
    show(["Work", "Bits", "Now", "Before", "Before over now"], rows)
