"""Inputs, clocks and tables for the benchmarks."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mtdenoise.core import native
from mtdenoise.core.arrays import Array
from mtdenoise.experiments.samples import leaves

WIDTH_VARIABLE = "MTDENOISE_VECTOR_BITS"
COMMAND = str(Path(sys.executable).with_name("mtdenoise"))


def picture(shape: tuple[int, ...], colour: bool = False, sigma: float = 0.05) -> Array:
    """The dead-leaves scene, mirrored out to any size, with noise. A volume drifts across it."""
    scene = (leaves() / 255).astype(np.float32)
    scene = scene if colour else scene.mean(axis=-1)
    depth = shape[0] if len(shape) == 3 else 0
    height, width = shape[-2] + depth, shape[-1]
    margins = [(0, max(n - len(scene), 0)) for n in (height, width)] + [(0, 0)] * colour
    clean = np.pad(scene, margins, "symmetric")[:height, :width]
    if depth:
        clean = np.stack([clean[z // 2 : z // 2 + shape[1]] for z in range(depth)])
    return clean + sigma * np.random.default_rng(0).standard_normal(clean.shape, np.float32)


def eight_bit(values: Array) -> Array:
    return np.rint(values.clip(0, 1) * 255).astype(np.uint8)


def rms(a: Array, b: Array) -> float:
    return float(np.sqrt(np.mean(np.square(a - b), dtype=np.float64)))


def best_times(calls: dict[Any, Callable[[], object]], rounds: int = 5) -> dict[Any, float]:
    """The least time of each. They take turns, so that a busy spell hurts all alike."""
    best = dict.fromkeys(calls, float("inf"))
    for _ in range(rounds):
        for name, call in calls.items():
            # Short calls are repeated, or the cold start after a long one would be all we saw.
            until = time.perf_counter() + 0.3
            while (started := time.perf_counter()) < until:
                call()
                best[name] = min(best[name], time.perf_counter() - started)
    return best


def each_width() -> Iterator[int]:
    """Forces in turn the widest kernels and the 256-bit ones, also on the commands started."""
    forced = os.environ.get(WIDTH_VARIABLE, "")
    widths = [bits for bits in native.widths() if bits in (native.width(), 256)]
    try:
        for bits in widths or [128]:
            os.environ[WIDTH_VARIABLE] = str(bits)
            yield bits
    finally:
        os.environ[WIDTH_VARIABLE] = forced


def run(*words: object) -> None:
    subprocess.run([str(word) for word in words], check=True)


class Usage(NamedTuple):
    """What a command took. The memory is the peak of its largest process."""

    seconds: float
    megabytes: float
    processor_seconds: float


def usage(*words: object) -> Usage:
    """Measure a command, which is started from a small process of its own."""
    watcher = (
        "import resource, subprocess, sys, time; t = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True);"
        "u = resource.getrusage(resource.RUSAGE_CHILDREN);"
        "print(time.perf_counter() - t, u.ru_maxrss * 1024 / 1e6, u.ru_utime + u.ru_stime)"
    )
    printed = subprocess.check_output([sys.executable, "-c", watcher, *map(str, words)])
    return Usage(*map(float, printed.split()))


def denoising(command: object, path: Path, scratch: Path) -> Usage:
    """Measure a release's plain `denoise`, into an empty folder."""
    with tempfile.TemporaryDirectory(dir=scratch) as out:
        return usage(command, "denoise", "--quiet", path, "--out-dir", out)


def show(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    cells = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    print()
    for row in (cells[0], ["-" * width for width in widths], *cells[1:]):
        print("| " + " | ".join(map(str.ljust, row, widths)) + " |", flush=True)
