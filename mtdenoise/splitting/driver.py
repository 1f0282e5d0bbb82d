"""The one loop that stops, records and reports for every algorithm."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

State = TypeVar("State")
Entry = TypeVar("Entry")


@dataclass(frozen=True)
class Run(Generic[State, Entry]):
    """How a run ended: its `last` step, and a `history` entry for each step measured."""

    last: State
    iterations: int
    converged: bool
    history: list[Entry]


def drive(
    steps: Iterable[State],
    measure: Callable[[int, State], Entry],
    stop: Callable[[Entry], bool],
    *,
    max_iter: int,
    callback: Callable[[Entry], object] | None = None,
    due: Callable[[int], bool] | None = None,
) -> Run[State, Entry]:
    """Take steps until `stop` accepts one or `max_iter` are taken.

    Args:
        steps: An algorithm, such as `malitsky_tam(...)`.
        measure: Makes a history entry from the iteration number (from 1) and the step.
        stop: Says whether an entry is good enough.
        max_iter: The most steps to take, at least 1.
        callback: Receives each entry as it is made.
        due: Says which iterations to measure, where that is costly. The last always is.
    """
    if max_iter < 1:
        raise ValueError(f"max_iter must be at least 1, got {max_iter}")
    history: list[Entry] = []
    for iteration, step in enumerate(steps, 1):
        if iteration < max_iter and due is not None and not due(iteration):
            continue
        history.append(measure(iteration, step))
        if callback is not None:
            callback(history[-1])
        converged = bool(stop(history[-1]))
        if converged or iteration >= max_iter:
            return Run(step, iteration, converged, history)
    raise ValueError("the steps ran out before max_iter")
