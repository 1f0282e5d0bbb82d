"""Plain calls and commands beside those of another release, which --before names."""

import subprocess
import sys
import tempfile
from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np
import skimage.data
from PIL import Image

from .measure import COMMAND, best_times, eight_bit, picture, run, show

TIMER = """
import sys, timeit, numpy, mtdenoise
b = numpy.load(sys.argv[1])
call = lambda: mtdenoise.denoise(b, channel_axis=-1 if b.ndim == 3 else None)
print(min(timeit.repeat(call, number=1, repeat=3 if b.size > 1e6 else 30)))
"""
ROUNDS = 3


def _seconds(python: Path, path: Path) -> float:
    """Run in the picture's folder, so that neither release imports this source tree."""
    return float(subprocess.check_output([python, "-c", TIMER, path], cwd=path.parent))


def _camera_jpeg(path: Path) -> Path:
    """12 MP, with noise that grows with brightness."""
    clean = np.tile(skimage.data.astronaut() / np.float32(255), (6, 8, 1))[:3000, :4000]
    noise = np.random.default_rng(0).standard_normal(clean.shape, np.float32)
    Image.fromarray(eight_bit(clean + 0.06 * np.sqrt(clean + 0.02) * noise)).save(path, quality=92)
    return path


def table(options: Namespace) -> None:
    if not options.before:
        print("Skipped: --before names no other release.")
        return
    pythons = (Path(sys.executable), Path(options.before).with_name("python"))
    times = {}
    with tempfile.TemporaryDirectory(dir=options.out) as name:
        folder = Path(name).resolve()
        for side, colour in ((256, False), (256, True), (2048, False), (2048, True)):
            np.save(folder / "a.npy", eight_bit(picture((side, side), colour)))
            rounds = [[_seconds(each, folder / "a.npy") for each in pythons] for _ in range(ROUNDS)]
            times[f"A call on {side}² {'colour' if colour else 'grey'}"] = np.min(rounds, axis=0)
        words = ("denoise", "--quiet", _camera_jpeg(folder / "12.jpg"))
        calls = {each: partial(run, each, *words) for each in (COMMAND, options.before)}
        times["A 12 MP camera JPEG, file to file"] = np.array([*best_times(calls, ROUNDS).values()])
    rows = ([work, f"{a:.3f}", f"{b:.3f}", f"{a / b:.2f}"] for work, (a, b) in times.items())
    show(["Work", "Seconds", "Before", "Time ratio"], rows)
