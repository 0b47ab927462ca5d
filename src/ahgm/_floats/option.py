"""One step that the planner can take."""

from collections.abc import Callable
from dataclasses import dataclass

from ahgm._base.budget import Cost
from ahgm._base.estimate import Estimate


@dataclass(frozen=True)
class Option:
    """A method and its cost. `advance` runs it or, where that cost is a floor, refines it."""

    name: str
    cost: Cost
    advance: Callable[[], "Results"]
    runs: bool = True
    handicap: float = 0.0  # seconds that another method may take longer, and still go first


Results = list[Estimate | Option]


def planned(name: str, floor: Cost, refine: Callable[[], Results]) -> Option:
    """An option whose cost is not known yet."""
    return Option(name, Cost(floor.seconds, floor.bytes, floor=True), refine, runs=False)
