"""The C kernels and their flags. They use the vector extensions of GCC and Clang."""

import os
from pathlib import Path

from setuptools import Extension

KERNELS = {
    "tv._float32": ("tv/_kernel.c", []),
    "tv._float64": ("tv/_kernel.c", ["-DDOUBLE"]),
    "core.arrays._scales": ("core/arrays/_scales.c", []),
    "core.arrays._dither": ("core/arrays/_dither.c", []),
    "core.transforms._passes": ("core/transforms/_passes.c", []),
    "restore.analysis.networks._convolve": ("restore/analysis/networks/_convolve.c", []),
    "restore.stages.detail._filter": ("restore/stages/detail/_filter.c", []),
    "restore.stages.nlbayes._groups": ("restore/stages/nlbayes/_groups.c", []),
    "restore.peaks._peaks": ("restore/peaks/_peaks.c", []),
    "restore.stages.jpeg._intervals": ("restore/stages/jpeg/_intervals.c", []),
}
# None of these changes a result. They let loops with a square root or a choice be vectorised.
FLAGS = ["-O3", "-g0", "-fno-wrapv", "-fno-math-errno", "-fno-trapping-math", "-fopenmp-simd"]
X86_WIDTHS = {
    128: [],
    256: ["-mavx2", "-mfma"],
    512: ["-mavx512f", "-mavx512bw", "-mavx512vnni", "-mfma", "-mprefer-vector-width=512"],
}
X86_NEEDS = {
    128: set(),
    256: {"avx2", "fma"},
    512: {"avx2", "fma", "avx512f", "avx512bw", "avx512_vnni"},
}
PROCESSOR_INFO = Path("/proc/cpuinfo")
FOR_THIS_PROCESSOR = "MTDENOISE_BUILD_NATIVE"
"""If this is set on Linux, only the width that will be used here is built."""
STABLE_ABI, STABLE_TAG = "-DPy_LIMITED_API=0x030B0000", "cp311"


def widths(machine: str) -> dict[int, list[str]]:
    """The flags for each vector width, in bits, that such a processor may have."""
    if machine.lower() not in ("x86_64", "amd64"):
        return {128: []}
    if os.environ.get(FOR_THIS_PROCESSOR) and PROCESSOR_INFO.exists():
        has = set(PROCESSOR_INFO.read_text().split())
        widest = max(bits for bits, needs in X86_NEEDS.items() if needs <= has)
        return {widest: X86_WIDTHS[widest]}
    return X86_WIDTHS


def extensions(machine: str, stable: bool) -> list[Extension]:
    """Each kernel at each width. `stable` ones load in every Python from 3.11 on."""

    def extension(name: str, source: str, flags: list[str]) -> Extension:
        module = f"-DMODULE={name.rpartition('.')[2]}"
        return Extension(
            f"mtdenoise.{name}",
            sources=[f"mtdenoise/{source}"],
            depends=[path.as_posix() for path in Path("mtdenoise").rglob("*.h")],
            extra_compile_args=[*FLAGS, *flags, module, *([STABLE_ABI] if stable else [])],
            py_limited_api=stable,
        )

    return [
        extension("core._processor", "core/_processor.c", []),
        *(
            extension(f"{name}_{bits}", source, flags + instructions)
            for name, (source, flags) in KERNELS.items()
            for bits, instructions in widths(machine).items()
        ),
    ]
