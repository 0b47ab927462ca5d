"""Counts the work of a dynamic program, in estimated seconds and in bytes.

No clock is read, so whether a sum is given up never depends on the load of the machine, and a
seeded test always takes the same course.
"""

import math

from ahgm._base import deadline
from ahgm._base.budget import Cost
from ahgm._base.jobs import Job


class OutOfReach(Exception):
    """The sum needs more than it may use."""

    def __init__(self, cost: Cost) -> None:
        self.cost = cost


class WorkCounter:
    """The seconds that a sum has `spent`, and the bytes that it has `held` on to.

    All the work may take `seconds`. Work is speculative while the total cannot yet be estimated,
    so that it may turn out to be wasted; such work may take only `speculative_seconds`.
    """

    def __init__(self, seconds: float, job: Job, speculative_seconds: float = math.inf) -> None:
        self.job = job
        self.memory_limit = job.budget.gigabytes * 1e9
        self._seconds, self._speculative_seconds = seconds, speculative_seconds
        self.spent = self.held = 0.0

    def check_budget(self, seconds: float, memory: float = 0.0, floor: bool = True) -> None:
        """Raise OutOfReach unless this much more work fits. With `floor`, yet more may follow."""
        if self.spent + seconds > self._seconds or self.held + memory > self.memory_limit:
            raise OutOfReach(Cost(self.spent + seconds, self.held + memory, floor))

    def check_speculative_work(
        self, seconds: float, memory: float = 0.0, safety_factor: float = 1.0
    ) -> None:
        """Raise OutOfReach unless this much more work fits the limit on speculative work too."""
        self.check_budget(seconds, memory)
        self.require((self.spent + seconds) * safety_factor <= self._speculative_seconds)

    def require(self, is_possible: bool) -> None:
        """Raise OutOfReach, without an estimate of the cost, unless a condition holds."""
        if not is_possible:
            raise OutOfReach(Cost(math.inf))

    def spend(self, seconds: float, memory: float = 0.0) -> None:
        """Count speculative work that is about to be done, and the memory that it keeps."""
        deadline.check()
        self.check_speculative_work(seconds, memory)
        self.spent += seconds
        self.held += memory

    def finish(self, seconds: float) -> None:
        """Count the last of the work, which is not speculative."""
        self.check_budget(seconds, floor=False)
        self.spent += seconds
