"""Build the C kernel. It is optional: without a compiler, the NumPy solver takes its place."""

from setuptools import Extension, setup

# None of these changes a result. They let loops with a square root or a choice be vectorised.
FLAGS = ["-O3", "-fno-math-errno", "-fno-trapping-math", "-fopenmp-simd"]

setup(
    ext_modules=[
        Extension(
            f"mtdenoise.tv.{name}",
            sources=[f"mtdenoise/tv/{name}.c"],
            depends=["mtdenoise/tv/_kernel.c", "mtdenoise/tv/_sweep.h"],
            extra_compile_args=FLAGS,
            optional=True,
        )
        for name in ("_kernel", "_kernel64")
    ]
)
