"""Any of the three solvers, run to its stopping rule on one block."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from mtdenoise.core.arrays import Array, Region, everywhere
from mtdenoise.splitting import Run, drive
from . import kernel
from .fast import FIRST_REVIEW, fast_steps, next_review
from .model import Iterate, Lambdas, Problem, error_bound
from .paper import paper_steps

PAPER_GAMMA, FAST_GAMMA = 0.99, 1.8
USUAL_RATE = 0.33
"""About how far the bound's logarithm falls in an iteration on a volume, before that is known."""
SLOWING = 1.15
"""Convergence slows as it goes, so the end is expected this much later than the rate says."""


@dataclass(frozen=True, eq=False)
class Model:
    """The paper's model and how to solve it. λ2, `tol` and `seam` are in the units of the data.

    Attributes:
        weights: What multiplies each difference, (axis, channel).
        tol: The limit of the error bound, or under the "paper" rule, of the residual.
        seam: Two blocks that differ by more than this where they meet are solved again.
        first_check: The iteration at which the fast solver first looks at the bound.
        apart: Whether each channel is a problem of its own, with `weights` for one.
        constrained: If the picture must lie in a set, what gives the iterates. It needs float64.
    """

    lambdas: Lambdas
    weights: Array
    tol: float = 0.0
    seam: float = math.inf
    solver: str = "fast"
    gamma: float = FAST_GAMMA
    max_iter: int = 1
    stop: str = "bound"
    start: str = "input"
    first_check: int = FIRST_REVIEW
    apart: bool = False
    constrained: Callable[[Problem, "Model"], Iterator[Iterate]] | None = None

    @property
    def accuracy(self) -> float:
        """The error that is good enough. Under the paper's rule, which limits no error, none is."""
        return self.tol if self.stop == "bound" else 0.0

    def problem(self, b: Array, core: Region | None = None) -> Problem:
        return Problem(b, self.lambdas, self.weights, core or everywhere(b.shape[1:]))


class IterationSums(NamedTuple):
    """One measured iteration. All but the first field add up over blocks."""

    iteration: int
    imbalance: float
    fenchel: float
    penalty: float
    fidelity: float
    change: float
    distance: float
    seconds: float


def steps(problem: Problem, model: Model) -> Iterator[Iterate]:
    """Return the iterates of the model's solver: from the C kernel where it serves,
    else from NumPy.
    """
    if model.constrained:
        return model.constrained(problem, model)
    compiled = kernel.suits(problem, model.solver)
    if model.solver == "fast":
        return (kernel.fast_steps if compiled else fast_steps)(problem, model.gamma, model.start)
    solver = kernel.paper_steps if compiled else paper_steps
    return solver(problem, model.solver, model.gamma, model.start)


def solve_block(
    problem: Problem,
    model: Model,
    *,
    callback: Callable[[IterationSums], object] | None = None,
    check_cancelled: Callable[[], object] = lambda: None,
) -> Run[Iterate, IterationSums]:
    """Iterate until the block's core meets the tolerance.

    With a `callback` every iteration is measured, but the stopping point stays the same.
    `check_cancelled` is called at each iteration, and may raise to abandon the solve.
    """
    started = time.perf_counter()
    # The paper's solvers are checked at every iteration, unless the picture is large.
    hurried = model.solver == "fast" or problem.samples < problem.b.size
    checks = _Checks(model, sparse=hurried and model.stop == "bound")

    def measure(iteration: int, iterate: Iterate) -> IterationSums:
        sums = problem.with_rounding(iterate.sums())
        return IterationSums(iteration, *sums, time.perf_counter() - started)

    def stop(sums: IterationSums) -> bool:
        if sums.iteration < min(checks.next, model.max_iter):
            return False
        if model.stop == "paper":
            value = math.sqrt(sums.change) / problem.samples
        else:
            lambda1 = problem.lambdas.lambda1
            value = error_bound(sums.imbalance, sums.fenchel, problem.samples, lambda1)
        checks.record(sums.iteration, value)
        return model.tol > 0 and value <= model.tol

    def due(iteration: int) -> bool:
        check_cancelled()
        return callback is not None or iteration >= checks.next

    return drive(
        steps(problem, model), measure, stop, max_iter=model.max_iter, callback=callback, due=due
    )


class _Checks:
    """When to look at the gap next. A look costs the fast solver one or two iterations."""

    def __init__(self, model: Model, sparse: bool) -> None:
        self.tol, self.sparse = model.tol, sparse
        self.axes = len(model.weights) if model.solver == "fast" else 2
        self.next, self.review = (model.first_check, FIRST_REVIEW) if sparse else (1, 1)
        self.previous = (0, 0.0)

    def record(self, iteration: int, value: float) -> None:
        if not self.sparse:
            return
        if iteration >= self.review:
            self.review = next_review(self.review, self.axes)
        # The fast solver's reviews measure the gap anyway, so those looks are free.
        self.next = self.review
        before, larger = self.previous
        rate = USUAL_RATE if self.axes == 3 and not before else 0.0
        if 0 < value < larger:
            rate = math.log(larger / value) / (iteration - before)
        if rate and 0 < self.tol < value:
            ahead = math.ceil(SLOWING * math.log(value / self.tol) / rate)
            self.next = min(self.next, iteration + ahead)
        self.previous = (iteration, value)
