"""Build the C kernels. They are optional: NumPy takes the place of any that is not built.

They use the vector extensions of GCC and Clang. Any other compiler fails on them, with a warning.
"""

import platform
from pathlib import Path

from setuptools import Extension, setup

# None of these changes a result. They let loops with a square root or a choice be vectorised.
FLAGS = ["-O3", "-g0", "-fno-wrapv", "-fno-math-errno", "-fno-trapping-math", "-fopenmp-simd"]
WIDTHS = {128: []}
if platform.machine().lower() in ("x86_64", "amd64"):
    WIDTHS[256] = ["-mavx2", "-mfma"]
    WIDTHS[512] = ["-mavx512f", "-mavx512bw", "-mavx512vnni", "-mfma", "-mprefer-vector-width=512"]
KERNELS = {
    "tv._float32": ("tv/_kernel.c", []),
    "tv._float64": ("tv/_kernel.c", ["-DDOUBLE"]),
    "arrays._scales": ("arrays/_scales.c", []),
    "transforms._passes": ("transforms/_passes.c", []),
    "noise._convolve": ("noise/_convolve.c", []),
    "detail._filter": ("detail/_filter.c", []),
}
HEADERS = [str(path) for path in Path("mtdenoise").glob("*/*.h")]


def extension(name: str, source: str, flags: list[str]) -> Extension:
    return Extension(
        f"mtdenoise.{name}",
        sources=[f"mtdenoise/{source}"],
        depends=HEADERS,
        define_macros=[("MODULE", name.rpartition(".")[2])],
        extra_compile_args=FLAGS + flags,
        optional=True,
    )


setup(
    ext_modules=[
        extension("arrays._processor", "arrays/_processor.c", []),
        *(
            extension(f"{name}_{bits}", source, flags + instructions)
            for name, (source, flags) in KERNELS.items()
            for bits, instructions in WIDTHS.items()
        ),
    ]
)
