"""The p-value of a fibre that is a product of pieces, whose graphs stand in series."""

from collections.abc import Callable, Sequence
from typing import Protocol

from ahgm._partial_sums.network.effort import Effort
from ahgm._partial_sums.network.fixed_point import LARGEST_ROOM, Frame
from ahgm._partial_sums.network.graph import Layer, trimmed
from ahgm._partial_sums.network.kernels import keep_freed_memory
from ahgm._partial_sums.network.meeting import log_masses


class FibreFactor(Protocol):
    """Some cells that are independent of all others."""

    cells: int
    depth: int  # how many layers it has
    excess: float  # of the observed statistic over a lower bound
    log_observed: float  # a lower bound of the log probability of the observed counts

    def layers(self, frame: Frame, advance: Callable[[int], object]) -> tuple[list[Layer], int]:
        """The layers from a single node to a single node, and the value of the observed counts."""


def log_tail(pieces: Sequence[FibreFactor], effort: Effort) -> tuple[float, float]:
    """log of the probability of a table at least as extreme as the observed one, and of a tie."""
    frame = Frame(
        sum(piece.excess for piece in pieces),
        sum(piece.log_observed for piece in pieces),
        sum(piece.cells for piece in pieces),
        len(pieces) == 1,
    )
    effort.require(frame.room < LARGEST_ROOM)
    keep_freed_memory()
    layers: list[Layer] = []
    observed = 0
    with effort.job.stage("network", sum(piece.depth for piece in pieces)) as advance:
        for piece in pieces:
            own, value = piece.layers(frame, advance)
            layers += own
            observed += value
    del own
    graph = trimmed(layers, observed, frame.tolerance, frame.masses)
    return log_masses(graph, frame.masses, effort)


Piece = FibreFactor  # ALIAS
