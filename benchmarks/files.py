"""`mtdenoise denoise` on cameras' own files, from start-up to the file on disk.

They are among the test pictures, which --images names. With --before, another release takes turns.
"""

import os
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import rawpy
import skimage.data
from PIL import Image

from .measure import COMMAND, Usage, denoising, each_width, eight_bit, show

CAMERA_JPEG, CAMERA_RAW = "real/iso12800.jpg", "formats/raw/IMG_5952.CR2"
ROUNDS = 5
BATCH = 50


def _mirrored(jpeg: Path, shape: tuple[int, int], path: Path) -> Path:
    """Mirror a camera's JPEG out to a larger size, and save it as the camera did."""
    with Image.open(jpeg) as image:
        margins = [(0, shape[0] - image.height), (0, shape[1] - image.width), (0, 0)]
        Image.fromarray(np.pad(np.asarray(image), margins, "symmetric")).save(
            path, qtables=image.quantization, subsampling="4:2:2", exif=image.info["exif"]
        )
    return path


def _developed(raw: Path, path: Path) -> Path:
    with rawpy.imread(str(raw)) as negative:
        pixels = negative.postprocess(use_camera_wb=True)
    Image.fromarray(pixels).save(path, quality=95, subsampling="4:2:2")
    return path


def _astronaut(side: int, colour: bool, sigma: float, path: Path) -> Path:
    """scikit-image's astronaut, tiled, with noise that its blacks and whites clip."""
    clean = np.tile(skimage.data.astronaut() / 255, (4, 4, 1))[:side, :side]
    clean = clean if colour else clean.mean(axis=-1)
    Image.fromarray(eight_bit(np.random.default_rng(0).normal(clean, sigma))).save(path)
    return path


def _inputs(jpeg: Path, raw: Path, folder: Path) -> dict[str, Path]:
    return {
        "5 MP camera JPEG": jpeg,
        "The same, mirrored to 12 MP": _mirrored(jpeg, (3000, 4000), folder / "12.jpg"),
        "8 MP JPEG, with uneven noise": _developed(raw, folder / "developed.jpg"),
        "8 MP CR2": raw,
        "4 MP grey PNG": _astronaut(2048, False, 0.04, folder / "grey.png"),
        "The same, clipped until uneven": _astronaut(2048, False, 0.05, folder / "clipped.png"),
        "512² colour PNG": _astronaut(512, True, 0.04, folder / "small.png"),
    }


def _rows(inputs: dict[str, Path], commands: list[str], folder: Path) -> Iterator[list[object]]:
    for bits in each_width():
        for name, path in inputs.items():
            rounds = [[denoising(each, path, folder) for each in commands] for _ in range(ROUNDS)]
            ours, *others = (Usage(*each) for each in np.median(rounds, axis=0))
            row: list[object] = [name, bits, f"{ours.seconds:.2f}", f"{ours.megabytes:.0f}"]
            for theirs in others:
                row += [f"{theirs.seconds / ours.seconds:.2f}", f"{theirs.megabytes:.0f}"]
            yield row


def _batch(jpeg: Path, folder: Path) -> Iterator[list[object]]:
    (many := folder / "many").mkdir()
    for number in range(BATCH):
        (many / f"{number}.jpg").write_bytes(jpeg.read_bytes())
    for bits in each_width():
        used = denoising(COMMAND, many, folder)
        busy = used.processor_seconds / used.seconds / (os.cpu_count() or 1)
        yield [bits, f"{used.seconds:.1f}", f"{busy:.0%}", f"{used.megabytes:.0f}"]


def table(options: Namespace) -> None:
    jpeg, raw = options.images / CAMERA_JPEG, options.images / CAMERA_RAW
    if not (jpeg.exists() and raw.exists()):
        print(f"Skipped: --images names no folder with {CAMERA_JPEG} and {CAMERA_RAW}.")
        return
    commands = [COMMAND, *filter(None, [options.before])]
    header = ["File", "Bits", "Seconds", "MB", *["Speed-up", "MB before"] * bool(options.before)]
    with tempfile.TemporaryDirectory(dir=options.out) as name:
        folder = Path(name)
        show(header, _rows(_inputs(jpeg, raw, folder), commands, folder))
        show(["Bits", f"Seconds for {BATCH} JPEGs", "Cores busy", "MB each"], _batch(jpeg, folder))
