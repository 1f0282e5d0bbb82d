import argparse
import os
import platform
import re
import warnings
from pathlib import Path

from mtdenoise.core import native
from . import (
    files,
    harm,
    peers,
    processes,
    quality,
    raw,
    releases,
    series,
    solvers,
    stars,
    streaming,
    stripes,
)

SECTIONS = {
    "plain": solvers.plain_calls,
    "solvers": solvers.against_peers,
    "smoothing": solvers.smoothing,
    "scaling": solvers.scaling,
    "volume": solvers.volume,
    "quality": quality.table,
    "jpeg": quality.jpeg,
    "harm": harm.table,
    "quality-time": peers.quality_against_time,
    "speed": peers.speed,
    "stars": stars.table,
    "stripes": stripes.table,
    "raw": raw.table,
    "series": series.table,
    "files": files.table,
    "commands": processes.commands,
    "run": processes.experiment,
    "before": releases.table,
    "estimate": processes.estimate,
    "streaming": streaming.table,
}

parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all")
parser.add_argument(
    "--images",
    type=Path,
    default=Path(__file__).parent.parent / "sample_images",
    help="a folder of clean images, or of *_real and *_mean pairs",
)
parser.add_argument(
    "--out", type=Path, default=Path("out"), help="where figures and scratch files go"
)
parser.add_argument(
    "--before", help="another release's mtdenoise command, for the sections files, run and before"
)
parser.add_argument("--slow-peers", action="store_true", help="score BM3D in the section quality")
options = parser.parse_args()
if unknown := set(options.sections) - set(SECTIONS):
    parser.error(f"no such section: {', '.join(unknown)}")
warnings.filterwarnings("ignore", "kept grain")
options.out.mkdir(exist_ok=True)

cpu = Path("/proc/cpuinfo")
model = re.search(r"model name\s*: (.*)", cpu.read_text()) if cpu.exists() else None
name = model[1] if model else platform.machine()
print(f"{name}, {os.cpu_count()} cores, Python {platform.python_version()}")
print(f"Kernels of {native.width()} bits")
for name in options.sections or SECTIONS:
    print(f"\n## {name}", flush=True)
    SECTIONS[name](options)
