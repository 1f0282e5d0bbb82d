"""Whole commands, from start-up to the file on disk."""

import itertools
import os
import sys
import tempfile
from argparse import Namespace
from functools import partial
from pathlib import Path

from PIL import Image

import mtdenoise
from mtdenoise.core.arrays.layout import Layout
from mtdenoise.core.blocks.runner import Threads
from mtdenoise.restore.inputs import Input
from mtdenoise.restore.pipeline import measure
from mtdenoise.restore.settings import Settings
from .measure import COMMAND, best_times, each_width, eight_bit, picture, run, show, usage

SCRIPT = """
import sys, numpy, PIL.Image
from skimage.restoration import denoise_tv_chambolle
u = denoise_tv_chambolle(numpy.asarray(PIL.Image.open(sys.argv[1])), channel_axis=-1)
PIL.Image.fromarray((u * 255).round().astype("uint8")).save(sys.argv[2], quality=95, subsampling=0)
"""


def photograph(path: Path, shape: tuple[int, int], colour: bool = True) -> Path:
    Image.fromarray(eight_bit(picture(shape, colour, 0.03))).save(path, quality=92)
    return path


def commands(options: Namespace) -> None:
    denoise = (COMMAND, "denoise", "--quiet")
    rows = []

    def row(work: str, peer: str, times: dict[str, float]) -> None:
        ours, theirs = times.values()
        rows.append(
            [
                work,
                f"{ours:.3f} s",
                peer,
                f"{theirs:.3f} s",
                f"{ours / theirs:.2f}",
                f"{theirs / ours:.1f}",
            ]
        )

    with tempfile.TemporaryDirectory(dir=options.out) as name:
        folder = Path(name)
        jpeg = photograph(folder / "12.jpg", (3000, 4000))
        seconds, peak, _ = usage(sys.executable, "-c", SCRIPT, jpeg, folder / "script.jpg")
        times = best_times({"ours": partial(run, *denoise, jpeg)}, 3) | {"peer": seconds}
        row("12 MP JPEG", "Pillow and Chambolle", times)
        peaks = {"12 MP JPEG, Pillow and Chambolle": peak}
        peaks["12 MP JPEG"] = usage(*denoise, jpeg).megabytes

        imports = partial(run, sys.executable, "-c", "import numpy, PIL.Image, typer")
        for colour in (False, True):
            png = photograph(folder / "small.png", (512, 512), colour)
            times = best_times({"ours": partial(run, *denoise, png), "peer": imports}, 10)
            row(f"512² {'colour' if colour else 'grey'} PNG", "the bare imports", times)

        (many := folder / "many").mkdir()
        first = photograph(many / "0.png", (256, 256))
        for i in range(1, 200):
            os.link(first, many / f"{i}.png")
        calls = {n: partial(run, *denoise, many, "--threads", n) for n in (2, 1)}
        row("200 PNGs of 256², 2 cores", "1 core", best_times(calls, 3))

        show(["Work", "Ours", "Beside", "Theirs", "Time ratio", "Speed-up"], rows)

        large = photograph(folder / "24.jpg", (4000, 6000))
        peaks["24 MP JPEG"] = usage(*denoise, large).megabytes
        peaks["24 MP JPEG, --thorough"] = usage(*denoise, large, "--thorough").megabytes
        peaks["1 PNG of 256²"] = usage(*denoise, first).megabytes
        peaks["200 PNGs of 256², each process"] = usage(*denoise, many).megabytes
        show(["Work", "Peak MB"], ([work, f"{peak:.0f}"] for work, peak in peaks.items()))


def experiment(options: Namespace) -> None:
    """`mtdenoise run` with its log, beside an earlier release or else NumPy's solver."""
    rows = []
    with tempfile.TemporaryDirectory(dir=options.out) as name:
        for side, solver in ((512, "pd"), (2000, "pd"), (2000, "dr")):
            png = Path(name, f"{side}.png")
            Image.fromarray(eight_bit(picture((side, side), True, 0))).save(png)
            words = ("run", png, "--solver", solver, "--quiet", "-o", Path(name, "result.png"))
            peer = [options.before] if options.before else ["env", "MTDENOISE_NO_KERNEL=1", COMMAND]
            rounds = 3 if side < 1000 else 1
            theirs = best_times({0: partial(run, *peer, *words)}, rounds)[0]
            for bits in each_width():
                ours = best_times({0: partial(run, COMMAND, *words)}, 3)[0]
                rows.append(
                    [
                        f"{side}² colour",
                        solver,
                        bits,
                        f"{ours:.2f}",
                        f"{theirs:.2f}",
                        f"{theirs / ours:.1f}×",
                    ]
                )
    show(
        [
            "Picture",
            "Solver",
            "Bits",
            "Seconds",
            "Before" if options.before else "NumPy",
            "Speed-up",
        ],
        rows,
    )


def estimate(options: Namespace) -> None:
    """The share of `denoise` that goes on measuring the noise and choosing the parameters."""
    rows = []
    for shape, colour in itertools.product(((512, 512), (1024, 1024), (3000, 4000)), (False, True)):
        b = eight_bit(picture(shape, colour))
        settings, layout = Settings(solver="fast"), Layout("YXS" if colour else "YX", colour)
        choose = partial(measure, Input.of(b, layout, settings), settings, Threads())
        part, total = best_times(
            {1: choose, 2: partial(mtdenoise.denoise, b, channel_axis=-1 if colour else None)}
        ).values()
        rows.append(
            [
                f"{shape[0]}×{shape[1]} {'colour' if colour else 'grey'}",
                f"{part:.3f}",
                f"{total:.3f}",
                f"{part / total:.0%}",
            ]
        )
    show(["Picture", "Choosing, s", "All of denoise, s", "Share"], rows)
