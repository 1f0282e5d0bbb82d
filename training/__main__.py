"""Trains the networks, each from its own seed, and writes their weights into the package."""

import argparse
import multiprocessing
import os
import time
import zlib
from functools import partial
from pathlib import Path

import numpy as np

from mtdenoise.core.arrays.networks import save_weights
from mtdenoise.restore.noise.jpeg_judge import WEIGHTS as JPEG_WEIGHTS
from mtdenoise.restore.noise.network import WEIGHTS
from mtdenoise.restore.noise.verdict import WEIGHTS as VERDICT_WEIGHTS
from mtdenoise.restore.stages.detail.weights import FOLDER
from mtdenoise.restore.stages.jpeg.rounds import FOLDER as JPEG_FOLDER
from .photographs import paths_in

LEARN_FROM_PHOTOGRAPHS = ("jpeg-luma", "judge", "jpeg-judge", "jpeg-chroma", "verdict")
LEARN_FROM_PHOTOGRAPHS += ("bayer", "x-trans")
FILTERS = [f"{of}-{kind}" for of in ("colour", "grey", "volume") for kind in ("exact", "tolerant")]
NAMES = (*LEARN_FROM_PHOTOGRAPHS, *FILTERS, "volume-shared")
"""The slowest come first, so that the cores finish together."""


def train(photographs: list[Path], further: bool, name: str) -> None:
    from . import detail, jpeg_judge, jpeg_rounds, judge, verdict

    started, rng = time.monotonic(), np.random.default_rng(zlib.crc32(name.encode()))
    if name == "judge" and further:
        save_weights(WEIGHTS, judge.train_further(rng.spawn(1)[0], photographs))
    elif name == "judge":
        save_weights(WEIGHTS, judge.train(rng, photographs))
    elif name == "verdict" and further:
        save_weights(VERDICT_WEIGHTS, verdict.train_further(rng, photographs))
    elif name == "verdict":
        save_weights(VERDICT_WEIGHTS, verdict.train(rng, photographs))
    elif name == "jpeg-judge":
        save_weights(JPEG_WEIGHTS, jpeg_judge.train(rng, photographs))
    elif name in jpeg_rounds.COURSES:
        weights = jpeg_rounds.train(rng, jpeg_rounds.COURSES[name], photographs)
        save_weights(JPEG_FOLDER / f"{name.removeprefix('jpeg-')}.npy", weights)
    else:
        save_weights(FOLDER / f"{name}.npy", detail.train(rng, detail.course_of(name, photographs)))
    print(f"{name}: {time.monotonic() - started:.0f} s", flush=True)


def take_a_core(cores: "multiprocessing.Queue[int]") -> None:
    """JAX makes poor use of a second core on networks this small, so each gets one."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {cores.get()})


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m training", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(NAMES)}; by default all")
    parser.add_argument("--photographs", type=Path, help="a folder of clean PNGs")
    parser.add_argument(
        "--further", action="store_true", help="go on from the present judge or verdict"
    )
    arguments = parser.parse_args()
    names = arguments.names or NAMES
    photographs = paths_in(arguments.photographs) if arguments.photographs else []
    if set(names) & set(LEARN_FROM_PHOTOGRAPHS) and not photographs:
        parser.error(
            "the judge, JPEG and mosaics need a folder of PNGs: make train PHOTOGRAPHS=FOLDER"
        )
    if unknown := set(names) - set(NAMES):
        parser.error(f"no such network: {', '.join(unknown)}")
    usable = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else {0}
    cores: "multiprocessing.Queue[int]" = multiprocessing.get_context("fork").Queue()
    for core in usable:
        cores.put(core)
    with multiprocessing.get_context("fork").Pool(
        min(len(usable), len(names)), take_a_core, (cores,)
    ) as pool:
        # The verdict learns from the judge's readings, so it waits for the new judge.
        for turn in ([n for n in names if n != "verdict"], [n for n in names if n == "verdict"]):
            pool.map(partial(train, photographs, arguments.further), turn, chunksize=1)
