"""The systems that kernels are built for."""

import os
import platform
import sys
import sysconfig
from dataclasses import dataclass
from pathlib import Path

VARIABLE = "MTDENOISE_BUILD_FOR"
"""It names one of `DESKTOPS` to build for, in place of this machine."""


@dataclass(frozen=True)
class Target:
    """A system and a processor.

    Attributes:
        system, machine: As `platform` names them.
        triple: Zig's name for the two.
        python: The folder of a Python for that system.
        tag: The wheel's platform, if it is not this machine's.
    """

    system: str
    machine: str
    triple: str
    python: Path
    tag: str | None = None

    @property
    def headers(self) -> Path:
        if self.tag is None:
            return Path(sysconfig.get_path("include"))
        return self.python / ("include" if self.system == "Windows" else "include/python3.11")


PYTHONS = Path("build/pythons")
"""Where the Makefile puts other systems' Pythons. They and `DESKTOPS` have conda's names."""
DESKTOPS = {
    name: Target(system, triple.partition("-")[0], triple, PYTHONS / name, tag)
    for name, system, triple, tag in (
        ("win-64", "Windows", "x86_64-windows-gnu", "win_amd64"),
        ("osx-arm64", "Darwin", "aarch64-macos.11.0", "macosx_11_0_arm64"),
        ("osx-64", "Darwin", "x86_64-macos.11.0", "macosx_11_0_x86_64"),
        ("linux-64", "Linux", "x86_64-linux-gnu.2.17", "manylinux_2_17_x86_64"),
        ("linux-aarch64", "Linux", "aarch64-linux-gnu.2.17", "manylinux_2_17_aarch64"),
    )
}


def chosen_target() -> Target:
    if name := os.environ.get(VARIABLE):
        return DESKTOPS[name]
    # Windows on ARM can run a Python for x86-64, and `platform` then names the wrong machine.
    if sysconfig.get_platform() == "win-amd64":
        return Target("Windows", "x86_64", DESKTOPS["win-64"].triple, Path(sys.base_prefix))
    return Target(platform.system(), platform.machine(), "native", Path(sys.base_prefix))
