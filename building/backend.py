"""setuptools' build backend, which also asks pip for Zig where the kernels need it."""

from typing import Any

from setuptools import build_meta
from setuptools.build_meta import *  # noqa: F403

from .compilers import ZIG, kernels_are_wanted, needs_zig
from .targets import chosen_target


def _compiler() -> list[str]:
    return [ZIG] if kernels_are_wanted() and needs_zig(chosen_target()) else []


def get_requires_for_build_wheel(config_settings: Any = None) -> list[str]:
    return build_meta.get_requires_for_build_wheel(config_settings) + _compiler()


def get_requires_for_build_editable(config_settings: Any = None) -> list[str]:
    return build_meta.get_requires_for_build_editable(config_settings) + _compiler()
