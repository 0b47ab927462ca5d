"""Counts the work of the network. It reads no clock, so a seeded test always takes one course."""

import math

from ahgm._base import deadline
from ahgm._base.budget import Cost
from ahgm._base.jobs import Job


class OutOfReach(Exception):
    """The network needs more than it may use."""

    def __init__(self, cost: Cost) -> None:
        self.cost = cost


class Effort:
    """The seconds that are spent, and the bytes that the graph holds.

    All the work may take `seconds`, but only `ventured` of them before its end is in sight.
    """

    def __init__(self, seconds: float, job: Job, ventured: float = math.inf) -> None:
        self.job, self.memory = job, job.budget.gigabytes * 1e9
        self._seconds, self._ventured = seconds, ventured
        self.spent = self.held = 0.0

    def foresee(self, seconds: float, memory: float = 0.0, floor: bool = True) -> None:
        """Give up now if work that lies ahead does not fit."""
        if self.spent + seconds > self._seconds or self.held + memory > self.memory:
            raise OutOfReach(Cost(self.spent + seconds, self.held + memory, floor))

    def require(self, possible: bool) -> None:
        """Give up where the numbers are too large for the network's arithmetic."""
        if not possible:
            raise OutOfReach(Cost(math.inf))

    def venture(self, seconds: float, memory: float = 0.0, times: float = 1.0) -> None:
        """Foresee work whose end is not in sight, and may well take so many times longer."""
        self.foresee(seconds, memory)
        self.require((self.spent + seconds) * times <= self._ventured)

    def spend(self, seconds: float, memory: float = 0.0) -> None:
        """Count work that is about to be done, and memory that it keeps."""
        deadline.check()
        self.venture(seconds, memory)
        self.spent += seconds
        self.held += memory

    def finish(self, seconds: float) -> None:
        """Count the last of the work."""
        self.foresee(seconds, floor=False)
        self.spent += seconds
