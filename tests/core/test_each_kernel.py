"""A kernel that is not found falls back to NumPy in silence, so each is looked for here."""

import os
from pathlib import Path

import pytest
from pictures import BUILT_WIDTHS, needs_kernel

import mtdenoise
from mtdenoise.core import native

pytestmark = needs_kernel


@pytest.mark.parametrize("name", native.KERNELS)
def test_each_loads_at_each_width(every_width, name):
    assert native.kernel(name).__name__.endswith(f"_{native.width()}")


def test_none_is_built_that_nothing_asks_for():
    package = Path(mtdenoise.__file__).parent
    built = {
        ".".join([*path.relative_to(package).parts[:-1], path.name.partition(".")[0]])
        for path in package.rglob(f"*_{native.width()}.*")
    }
    assert built == {f"{module}_{native.width()}" for module in native.KERNELS.values()}


@pytest.mark.skipif(not os.environ.get("MTDENOISE_EVERY_WIDTH"), reason="make installed runs this")
def test_a_wheel_has_every_width_that_runs_here():
    assert BUILT_WIDTHS == native.widths() != []
    assert "site-packages" in Path(mtdenoise.__file__).parts
