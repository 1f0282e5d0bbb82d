"""Restoring a whole array: plan the blocks, solve them, check the seams, redo what falls short.

The same tasks run on threads or on a cluster, and keep their results in memory or on disk.
"""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..splitting.algorithms import Array
from ..tv.solver import Reading
from .blocks import Output, copied, restore_block
from .grid import Index
from .history import Record, merged, rescaled
from .layout import Source, in_array_order
from .plan import Plan
from .runner import Runner
from .seams import Mismatch, mismatch, stitched_bound
from .values import read_block

Key = tuple[int, Index]
"""A block: the number of its part, and its place in the grid."""
Seam = tuple[Key, Key, int]
"""Two neighbouring blocks, and the axis along which they meet."""

BLOCK_SHARE = 0.9
"""The share of the tolerance that a block may use. The rest is left for the seams."""
RETRIES = 4


class Ledger(Protocol):
    """Where the records of finished blocks are kept. A dict will do."""

    def get(self, key: Key, /) -> Any: ...
    def pop(self, key: Key, default: None, /) -> Any: ...
    def __setitem__(self, key: Key, record: dict[str, Array], /) -> None: ...


class Solved(NamedTuple):
    level: int
    history: Array
    converged: bool


@dataclass(frozen=True)
class Outcome:
    """How a restoration ended, in the units of the settings.

    `distances` has, for each record of `history`, the squared distance to the reference.
    """

    iterations: int = 0
    converged: bool = True
    error_bound: float = 0.0
    history: tuple[Record, ...] = ()
    distances: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Work:
    """The tasks of one restoration. It pickles if its arrays and ledger do.

    Attributes:
        sink: Takes each block's core by assignment to a tuple of slices.
        every_iteration: Whether to measure iterations that the stopping rule would skip.
        dtype: The precision to work in, if each block is not to choose.
    """

    plan: Plan
    source: Source
    sink: Any
    output: Output
    ledger: Ledger
    reference: Source | None = None
    reference_factor: float = 1.0
    every_iteration: bool = False
    dtype: type[np.floating] | None = None

    def solve(
        self, task: tuple[Key, int], callback: Callable[[Reading], object] | None = None
    ) -> Solved:
        """Solve a block, unless the ledger has it. A level doubles the overlap and tightens tol."""
        key, level = task
        record = self.ledger.get(key)
        if record is None or record["level"] < level:
            # Struck off first, so that the ledger never vouches for pixels it has not seen.
            self.ledger.pop(key, None)
            record = self._solve(key, level, callback) | {"level": np.array(level)}
            self.ledger[key] = record
        return Solved(int(record["level"]), record["history"], bool(record["converged"]))

    def _solve(
        self, key: Key, level: int, callback: Callable[[Reading], object] | None
    ) -> dict[str, Array]:
        (number, index), plan = key, self.plan
        part, layout, grid = plan.parts[number], plan.layout, plan.grid
        recipe = plan.recipe(number)
        if recipe is None:
            values = copied(
                read_block(self.source, layout, part, grid.core(index)), layout, self.output
            )
            record = {"history": np.empty((0, len(Reading._fields))), "converged": np.array(True)}
        else:
            outer, core = grid.padded(index, level)
            tol = recipe.method.tol
            if recipe.method.stop == "paper":
                # The block's share, by size, of the whole picture's squared step.
                tol *= math.sqrt(math.prod(plan.space) / math.prod(s.stop - s.start for s in core))
            elif outer != core:
                tol *= BLOCK_SHARE * 0.7**level
            reference = None
            if self.reference is not None:
                reference = (
                    read_block(self.reference, layout, part, outer).floats() * self.reference_factor
                )
            values, record = restore_block(
                read_block(self.source, layout, part, outer),
                core,
                recipe,
                layout,
                self.output,
                tol=tol,
                dtype=self.dtype,
                reference=reference,
                callback=callback or ((lambda _: None) if self.every_iteration else None),
            )
        self.sink[part.place(layout, grid.core(index))] = in_array_order(values, layout)
        return record

    def compare(self, seams: list[Seam]) -> list[Mismatch]:
        return [self._compare(*seam) for seam in seams]

    def _compare(self, before: Key, after: Key, axis: int) -> Mismatch:
        recipe = self.plan.recipe(before[0])
        assert recipe is not None
        faces = self.ledger.get(before), self.ledger.get(after)
        return mismatch(*faces, axis, recipe.weights[axis], recipe.lambdas.lambda2)


def restore(
    work: Work,
    runner: Runner,
    *,
    callback: Callable[[Record], object] | None = None,
    progress: Callable[[float], object] = lambda _: None,
) -> Outcome:
    """Fill `work.sink`.

    `callback` gets each record: as it is made if there is one block, else once all are merged.
    `progress` gets the fraction done.
    """
    started = time.perf_counter()
    plan = work.plan
    tasks = [
        ((number, index), 0) for number in range(len(plan.parts)) for index in plan.grid.indices
    ]
    solve, live = work.solve, False
    if callback is not None and len(tasks) == 1 and (recipe := plan.recipe(0)) is not None:
        factor, lambda1 = recipe.scale / plan.unit, recipe.lambdas.lambda1

        def report(reading: Reading) -> None:
            scaled = Reading(*rescaled(np.array(reading), factor).tolist())
            callback(Record.of(scaled, plan.samples(0), lambda1))

        solve, live = partial(work.solve, callback=report), True

    solved: dict[Key, Solved] = {}
    verdicts: dict[int, _Verdict] = {}
    while tasks:
        for done, result in enumerate(runner.map(solve, tasks)):
            solved[tasks[done][0]] = result
            progress((done + 1) / len(tasks))
        numbers = sorted({number for (number, _), _ in tasks if plan.recipe(number) is not None})
        seams = {number: _seams(plan, number) for number in numbers}
        every = [seam for number in numbers for seam in seams[number]]
        batches = [every[at : at + 256] for at in range(0, len(every), 256)]
        results = chain.from_iterable(list(runner.map(work.compare, batches)))
        for number in numbers:
            found = {seam: next(results) for seam in seams[number]}
            verdicts[number] = _judge(plan, number, solved, found)
        tasks = [(key, solved[key].level + 1) for n in numbers for key in verdicts[n].redo]

    outcome = _summarise(plan, solved, verdicts, time.perf_counter() - started)
    if callback is not None and not live:
        for record in outcome.history:
            callback(record)
    return outcome


def _seams(plan: Plan, number: int) -> list[Seam]:
    return [
        ((number, index), (number, after), axis)
        for index in plan.grid.indices
        for axis in range(len(index))
        if (after := plan.grid.next_along(index, axis)) is not None
    ]


class _Verdict(NamedTuple):
    bound: float
    """In the units of the settings"""
    converged: bool
    redo: list[Key]


def _judge(
    plan: Plan, number: int, solved: dict[Key, Solved], seams: dict[Seam, Mismatch]
) -> _Verdict:
    """The bound of one part, and the blocks to solve again if it or a seam is too large."""
    recipe = plan.recipe(number)
    assert recipe is not None
    blocks = [solved[number, index] for index in plan.grid.indices]
    total = Reading(*np.sum([block.history[-1] for block in blocks], axis=0).tolist())

    def bound(found: Iterable[Mismatch]) -> float:
        return stitched_bound(
            total, list(found), recipe.lambdas, plan.samples(number), len(plan.space)
        )

    whole = bound(seams.values())
    converged = all(block.converged for block in blocks)
    faulty = []
    if converged and recipe.method.stop == "bound":
        faulty = [seam for seam, found in seams.items() if found.jump > recipe.seam]
        if whole > recipe.method.tol:
            costs = {seam: bound([found]) - bound([]) for seam, found in seams.items()}
            mean = sum(costs.values()) / max(len(costs), 1)
            faulty += [seam for seam, cost in costs.items() if cost >= mean / 2]
        converged = whole <= recipe.method.tol and not faulty
    redo = sorted({key for seam in faulty for key in seam[:2] if solved[key].level < RETRIES})
    return _Verdict(whole * recipe.scale / plan.unit, converged, redo)


def _summarise(
    plan: Plan, solved: dict[Key, Solved], verdicts: dict[int, _Verdict], seconds: float
) -> Outcome:
    recipes = {n: recipe for n in verdicts if (recipe := plan.recipe(n)) is not None}
    if not recipes:
        return Outcome()
    histories = [
        rescaled(block.history, recipes[number].scale / plan.unit)
        for (number, _), block in solved.items()
        if number in recipes
    ]
    readings = merged(histories)
    samples = sum(map(plan.samples, recipes))
    bound = math.hypot(
        *(v.bound * math.sqrt(plan.samples(n) / samples) for n, v in verdicts.items())
    )
    lambda1 = next(iter(recipes.values())).lambdas.lambda1
    # Blocks run side by side, so their times are scaled to add up to the time on the clock.
    clock = seconds / readings[-1].seconds if len(histories) > 1 else 1.0
    history = [Record.of(r._replace(seconds=r.seconds * clock), samples, lambda1) for r in readings]
    history[-1] = replace(history[-1], error_bound=bound)
    return Outcome(
        history[-1].iteration,
        all(verdict.converged for verdict in verdicts.values()),
        bound,
        tuple(history),
        tuple(reading.distance for reading in readings),
    )
