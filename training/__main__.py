"""Trains the networks, each from its own seed, and writes their weights into the package."""

import argparse
import multiprocessing
import os
import time
import zlib

import numpy as np

from mtdenoise.arrays.records import save_weights
from mtdenoise.detail.weights import FOLDER
from mtdenoise.noise.network import WEIGHTS

NAMES = ("judge", "colour-white", "colour-camera", "grey-white", "volume", "grey-camera")
"""The slowest come first, so that the cores finish together."""


def train(name: str) -> None:
    from . import detail, judge

    started, rng = time.monotonic(), np.random.default_rng(zlib.crc32(name.encode()))
    if name == "judge":
        save_weights(WEIGHTS, judge.train(rng))
    else:
        save_weights(FOLDER / f"{name}.npy", detail.train(rng, detail.COURSES[name]))
    print(f"{name}: {time.monotonic() - started:.0f} s", flush=True)


def take_a_core(cores: "multiprocessing.Queue[int]") -> None:
    """JAX makes poor use of a second core on networks this small, so each gets one."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {cores.get()})


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m training", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(NAMES)}; by default all")
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"no such network: {', '.join(unknown)}")
    usable = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else {0}
    cores: "multiprocessing.Queue[int]" = multiprocessing.get_context("fork").Queue()
    for core in usable:
        cores.put(core)
    with multiprocessing.get_context("fork").Pool(
        min(len(usable), len(names)), take_a_core, (cores,)
    ) as pool:
        pool.map(train, names, chunksize=1)
