"""What a program can rely on, as data. Run in a release's environment, this prints its record."""

import contextlib
import csv
import dataclasses
import functools
import inspect
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import typer
from PIL import Image

import mtdenoise
from mtdenoise.cli.app import app

ROF = (0, 0.05, 0, np.inf)
STATED = ["--lambda2", "0.04", "--lambda4", "5", "--tol", "1e-5"]
CALLS = {
    "run": ["run", "a.png"],
    "run dr": ["run", "a.png", "--solver", "dr", "--grey", "--start", "zero", "--seed", "3"],
    "run paper": ["run", "a.png", "--stop", "paper", "--format", "npy"],
    "denoise": ["denoise", "a.png", *STATED, "--reference", "a.png", "--log", "log.csv"],
    "denoise folder": ["denoise", ".", *STATED, "--out-dir", "out", "--format", "tiff"],
    "missing file": ["denoise", "none.png"],
    "bad option": ["run", "a.png", "--gamma", "1"],
    "not converged": ["run", "a.png", "--max-iter", "2"],
}


def picture():
    y, x = np.indices((9, 11))
    clean = 0.3 + 0.4 * (x > y)[..., None] * np.array([1, 0.5, -0.4])
    return np.rint(255 * clean + np.random.default_rng(0).normal(0, 10, clean.shape)).astype("u1")


def options():
    return {
        f"{name} {flag}": [repr(option.default), bool(getattr(option, "is_flag", False))]
        for name, command in typer.main.get_command(app).commands.items()
        for option in command.params
        for flag in option.opts
        if flag.startswith("-")
    }


def signatures():
    """Each parameter's position, or None if it is keyword-only, and its default."""
    found = {}
    for module in (mtdenoise, mtdenoise.splitting):
        for name in set(module.__all__) - {"splitting"}:
            thing = getattr(module, name)
            for at, p in enumerate(inspect.signature(thing).parameters.values()):
                # A function goes by its name, since its repr holds an address that varies.
                shown = getattr(p.default, "__name__", repr(p.default))
                default = None if p.default is p.empty else shown
                found[f"{name}({p.name})"] = [None if p.kind == p.KEYWORD_ONLY else at, default]
            members = [n for n in vars(thing) if not n.startswith("_") and inspect.isclass(thing)]
            found |= {f"{name}.{member}": [] for member in members}
    return dict(sorted(found.items()))


@functools.cache
def command(name):
    """The exit code, the JSON, the files written, the log and the first channel of the result."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Image.fromarray(picture()).save("a.png")
        words = [sys.executable, "-m", "mtdenoise", *CALLS[name], "--json"]
        done = subprocess.run(words, capture_output=True)
        files = sorted(f"./{path.as_posix()}" for path in Path().rglob("*") if path.is_file())
        found = {"code": done.returncode, "files": files, "json": json.loads(done.stdout or "{}")}
        for log in (path for path in files if path.endswith(".csv")):
            with open(log) as file:
                rows = list(csv.reader(file))
            found["columns"] = rows[0]
            found["log"] = [[float(f"{float(x):.6g}") for x in row[:-1]] for row in rows[1:6]]
        if (output := found["json"].get("output") or "").endswith(".png"):
            found["pixels"] = np.atleast_3d(Image.open(output))[..., 0].ravel().tolist()
        return found


def results():
    b = picture()
    found = {"denoise": mtdenoise.denoise(b / 255, lambdas=ROF, tol=1e-5, channel_axis=-1)[4]}
    for solver in ("pd", "dr", "fast"):
        solution = mtdenoise.solve(b, solver=solver, channel_axis=-1, tol=0, max_iter=6)
        found[solver] = [*solution.image[4].ravel(), *dataclasses.astuple(solution.history[-1])[:4]]
    return {name: np.round(values, 7).ravel().tolist() for name, values in found.items()}


if __name__ == "__main__":
    record = {"options": options(), "signatures": signatures(), "results": results()}
    record["commands"] = {name: command(name) for name in CALLS}
    sections = (
        f'"{title}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for title, entries in record.items()
    )
    print("{" + ",\n".join(sections) + "}")
