"""Build the C kernels that building/kernels.py lists. NumPy takes the place of any that fails."""

import copy
import os
import subprocess
import sysconfig
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError

from building.compilers import build_with_zig, kernels_are_wanted, needs_zig
from building.kernels import STABLE_TAG, extensions
from building.targets import chosen_target

TARGET = chosen_target()
STABLE = not sysconfig.get_config_var("Py_GIL_DISABLED")
"""A free-threaded Python has no stable ABI."""


class BuildKernels(build_ext):
    def get_ext_filename(self, fullname: str) -> str:
        stem = os.path.join(*fullname.split("."))
        if TARGET.system == "Windows":
            return f"{stem}.pyd"
        # Python 3.15 would add the platform to this name, and older ones would not find it.
        if STABLE:
            return f"{stem}.abi3.so"
        return super().get_ext_filename(fullname)

    def build_extension(self, extension: Extension) -> None:
        # Several are built at once from one source, so each needs a folder of its own.
        scratch = Path(self.build_temp, extension.name)
        if not needs_zig(TARGET):
            alone = copy.copy(self)
            alone.build_temp = str(scratch)
            build_ext.build_extension(alone, extension)
            return
        try:
            build_with_zig(extension, TARGET, Path(self.get_ext_fullpath(extension.name)), scratch)
        except subprocess.CalledProcessError as error:
            raise CompileError(error) from error


kernels = extensions(TARGET.machine, STABLE) if kernels_are_wanted() else []
options = {"build_ext": {"parallel": os.cpu_count()}, "bdist_wheel": {}}
if STABLE:
    options["bdist_wheel"]["py_limited_api"] = STABLE_TAG
if TARGET.tag:
    options["bdist_wheel"]["plat_name"] = TARGET.tag
    options["build"] = {"build_base": f"build/wheels/{TARGET.python.name}"}
for kernel in kernels:
    # A wheel for others must be whole.
    kernel.optional = TARGET.tag is None

setup(ext_modules=kernels, cmdclass={"build_ext": BuildKernels}, options=options)
