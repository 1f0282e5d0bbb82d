"""The fast solver's automatic step."""

import math

import numpy as np

from .model import Iterate, Problem

FIRST_REVIEW = 4


def next_review(iteration: int) -> int:
    """Reviews cost a gap each, so they thin out geometrically."""
    return max(iteration + 3, int(1.6 * iteration))


class DualStep:
    """The step s, steered to keep the two halves of the gap level.

    The best step runs from 0.2 to 20 with the smoothing, the image and the tolerance. Too long a
    step leaves the sweep behind, which shows as imbalance; too short a one starves the dual
    variable, which shows in the Fenchel term. A change takes one iteration to come into force,
    because that iteration's update has to move z to match.
    """

    def __init__(self, problem: Problem) -> None:
        self._unit = 1 / math.sqrt(float(np.mean(np.square(problem.weights))))
        self.now = self.next = 1.2 / len(problem.weights) * self._unit
        self._iteration, self._review = 0, FIRST_REVIEW

    def advance(self, iterate: Iterate) -> None:
        self.now = self.next
        self._iteration += 1
        if self._iteration == self._review:
            self._review = next_review(self._review)
            sums = iterate.sums()
            if sums.imbalance > 0 and sums.fenchel > 0:
                factor = min(max((sums.fenchel / (0.75 * sums.imbalance)) ** 0.3, 0.5), 3)
                self.next = min(max(self.now * factor, 0.01 * self._unit), 300 * self._unit)
