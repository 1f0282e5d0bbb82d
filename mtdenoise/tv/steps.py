"""The fast solver's automatic step."""

import math

import numpy as np

from .model import Iterate, Problem

FIRST_REVIEW, THINNING = 4, 1.6
# The step starts at FIRST_STEP over the number of axes. A review multiplies it by the ratio of the
# gap's halves, against BALANCE, to the power RESPONSE, within FACTORS. It stays within STEPS.
FIRST_STEP, BALANCE, RESPONSE = 1.2, 0.75, 0.3
FACTORS, STEPS = (0.5, 3), (0.01, 300)


def next_review(iteration: int, axes: int) -> int:
    """Reviews cost a gap each, so they thin out geometrically. In a volume they cost more."""
    return max(iteration + (6 if axes == 3 else 3), int(THINNING * iteration))


class DualStep:
    """The step s, steered to keep the two halves of the gap level.

    The best step runs from 0.2 to 20 with the smoothing, the image and the tolerance. Too long a
    step leaves the sweep behind, which shows as imbalance; too short a one starves the dual
    variable, which shows in the Fenchel term. A change takes one iteration to come into force,
    because that iteration's update has to move z to match.
    """

    def __init__(self, problem: Problem) -> None:
        self._axes = len(problem.weights)
        self._unit = 1 / math.sqrt(float(np.mean(np.square(problem.weights))))
        self.now = self.next = FIRST_STEP / self._axes * self._unit
        self._iteration, self._review = 0, FIRST_REVIEW

    def advance(self, iterate: Iterate) -> None:
        self.now = self.next
        self._iteration += 1
        if self._iteration == self._review:
            self._review = next_review(self._review, self._axes)
            sums = iterate.sums()
            if sums.imbalance > 0 and sums.fenchel > 0:
                factor = (sums.fenchel / (BALANCE * sums.imbalance)) ** RESPONSE
                step = self.now * min(max(factor, FACTORS[0]), FACTORS[1])
                self.next = min(max(step, STEPS[0] * self._unit), STEPS[1] * self._unit)
