"""The former name of `work`."""

from ahgm._partial_sums.work import OutOfReach as OutOfReach  # ALIAS
from ahgm._partial_sums.work import WorkCounter

Effort = WorkCounter  # ALIAS
