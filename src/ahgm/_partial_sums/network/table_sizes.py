"""What the margins of a table say about the size of its network, before it is built."""

import math
from collections import Counter

import numpy as np

_WIDE = 3  # the standard deviation of a cell from which different counts seldom tie


def arranged(table: np.ndarray, sortable: bool) -> np.ndarray:
    """The table with its lines in the order that makes the network small.

    With falling column sums, the two ends meet where few counts are left, and so at few nodes.
    Where sorting rows merges no paths, large equal columns go first: they merge them in pairs.
    """
    if _log_nodes(table.sum(axis=0), sortable) < _log_nodes(table.sum(axis=1), sortable):
        table = table.T
    sums = table.sum(axis=0).tolist()
    largest = max(sums)
    twins = (own for own, times in Counter(sums).items() if times > 1 and 2 * own >= largest)
    first = 0 if sortable else max(twins, default=0)
    columns = sorted(range(len(sums)), key=lambda j: (sums[j] != first, -sums[j]))
    return np.asarray(table[np.argsort(table.sum(axis=1), kind="stable")][:, columns])


def _log_nodes(row_sums: np.ndarray, sortable: bool) -> float:
    """Roughly, the nodes half way: each row has a range, and rows that overlap are sorted."""
    total, alike, before = 0.0, 0.0, 0
    for own in sorted(row_sums.tolist()):
        width = min(own + 1, 4 * math.sqrt(own))
        overlap = max(1 - (own - before) / width, 0) if sortable else own == before
        alike = (1 + alike) * overlap * (before > 0)
        total, before = total + math.log((width + alike) / (1 + alike)), own
    return total - math.log(width)


def layers_ahead(height: int, column_sums: list[int], column: int) -> float:
    """How many layers like those of this column are to come. They shrink with what is left."""
    left = np.cumsum(column_sums[:column:-1])
    return float((height - 1) * ((left[1:-1] / left[-1]) ** (height / 2)).sum()) / 2


def least_entries(row_sums: list[int], column_sums: list[int], log_ratio: float) -> float:
    """A floor for the longest lists, where the observed table is e^log_ratio below the mode.

    The likelier tables fill an ellipsoid, and each is a pair of entries, one from each end. Only
    wide cells count, and of equal columns only one, since the others merge.
    """
    rows, columns = np.array(row_sums, float), np.array(sorted(set(column_sums)), float)
    shares = [own[:-1] * (1 - own[:-1] / own[::-1].cumsum()[:0:-1]) for own in (rows, columns)]
    spreads = np.sqrt(np.outer(*shares) / rows.sum())
    spreads = spreads[spreads >= _WIDE]
    half = len(spreads) / 2
    reaches = spreads * np.minimum(math.sqrt(2 * max(log_ratio, 1e-9)), spreads)
    log_tables = half * math.log(math.pi) - math.lgamma(half + 1) + float(np.log(reaches).sum())
    return math.exp(min(log_tables / 2 - math.lgamma(len(rows) + 1), 100))
