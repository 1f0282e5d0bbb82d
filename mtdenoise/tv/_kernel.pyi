from ..arrays.types import Array

LANES: int

def scratch_rows(channels: int, height: int, /) -> int: ...
def step(
    state: Array,
    scratch: Array,
    weights: Array,
    shape: tuple[int, ...],
    core_low: tuple[int, ...],
    core_high: tuple[int, ...],
    model: tuple[float, float, float, float, float],  # λ1, λ2, λ3, 1/λ4, 1 − slack
    s: float,
    growth: float,
    gamma: float,
    measure: bool,
    /,
) -> tuple[float, float, float, float, float]: ...
