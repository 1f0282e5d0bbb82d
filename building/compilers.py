"""Which compiler builds the kernels: the system's own if it can, or else Zig's Clang, from PyPI."""

import functools
import os
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from setuptools import Extension

from .kernels import FLAGS, widths
from .targets import Target

ZIG = "ziglang>=0.17,<0.18"
ZIG_SYSTEMS = ("Linux", "Darwin", "Windows")
ZIG_MACHINES = ("x86_64", "amd64", "aarch64", "arm64")
"""Elsewhere PyPI may have no Zig, and asking for it would fail the installation."""
PROBE = "mtdenoise/core/_vectors.h"


def kernels_are_wanted() -> bool:
    return not os.environ.get("MTDENOISE_NO_KERNEL")


@functools.cache
def needs_zig(target: Target) -> bool:
    """False too where Zig could do no better, as without Python's headers."""
    if target.tag:
        return True
    has_zig = target.system in ZIG_SYSTEMS and target.machine.lower() in ZIG_MACHINES
    has_headers = (target.headers / "Python.h").exists()
    return has_zig and has_headers and not _own_compiler_works(target)


def _own_compiler_works(target: Target) -> bool:
    """On Windows it would be Microsoft's, which lacks the vector extensions."""
    if target.system == "Windows":
        return False
    compiler = os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc"
    usual = shlex.split(f"{compiler} {sysconfig.get_config_var('CFLAGS') or ''}")
    *_, widest = widths(target.machine).values()
    with tempfile.TemporaryDirectory() as scratch:
        source = ["-x", "c", "-c", PROBE, "-o", f"{scratch}/probe.o"]
        command = [*usual, *FLAGS, *widest, f"-I{target.headers}", *source]
        try:
            return subprocess.run(command, capture_output=True).returncode == 0
        except OSError:
            return False


def build_with_zig(extension: Extension, target: Target, result: Path, scratch: Path) -> None:
    """Raises CalledProcessError if it fails."""
    # Left to itself, Zig would use every instruction that this very processor has.
    zig = [sys.executable, "-m", "ziglang", "cc", "-target", target.triple, "-mcpu=baseline"]
    libraries = {
        "Windows": [str(target.python / "libs/python3.lib")],
        "Darwin": ["-undefined", "dynamic_lookup"],
    }.get(target.system, [])
    for folder in (scratch, result.parent):
        folder.mkdir(parents=True, exist_ok=True)
    # The linker leaves further files beside its output, so that is not yet the result's place.
    code, linked = scratch / "code.o", scratch / result.name
    flags = [*extension.extra_compile_args, "-fPIC", f"-I{target.headers}"]
    subprocess.run([*zig, *flags, "-c", *extension.sources, "-o", code], check=True)
    # Linked in the same call, Windows' C runtime would be compiled anew for each vector width.
    subprocess.run([*zig, "-O3", "-s", "-shared", code, *libraries, "-o", linked], check=True)
    linked.replace(result)
