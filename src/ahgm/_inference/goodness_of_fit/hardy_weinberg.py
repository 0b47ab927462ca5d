"""The null hypothesis of Hardy–Weinberg equilibrium, given the count of each allele.

The cells (i, j) and (j, i) of a square table are one genotype. With h heterozygotes, the genotype
counts u have a probability in proportion to 2^h / u!. That is a log-linear model on one triangle of
the table, with the weight 2 off the diagonal.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from gmpy2 import mpfr, mpq

from ahgm._base import inputs
from ahgm._base.caching import cached_property
from ahgm._base.containers import is_instance
from ahgm._base.counts import Counts
from ahgm._base.jobs import Job
from ahgm._inference.goodness_of_fit.hypotheses import Hypothesis
from ahgm._inference.goodness_of_fit.log_linear import LogLinear
from ahgm._partial_sums.network.pvalue import FibreFactor
from ahgm._partial_sums.work import WorkCounter
from ahgm._poisson.statistic import FittedCounts, Statistic

if TYPE_CHECKING:
    from ahgm._inference.goodness_of_fit.fibre_sum import FibreSum
    from ahgm._sampling.sampler import TableSampler
    from ahgm._sampling.tail_estimate import TailEstimate

_MOST_ALLELES_TO_SUM = 20  # with more, only to set up a sum takes longer than the draws
_MOST_ALLELES_TO_WEIGHT = 50  # the same for weighted draws, which need the dense matrix too


def as_square(table: Any) -> Any:
    """Return a triangle of genotype counts as a square table with zeros, and anything else as is.

    A triangle has rows of rising or falling length, or has blanks on one side of the diagonal.
    """
    if isinstance(table, list | tuple) and all(map(inputs.is_sequence, table)):
        rows, side = [list(row) for row in table], len(table)
        lengths = list(map(len, rows))
        if lengths == list(range(1, side + 1)):
            return [row + [0] * (side - len(row)) for row in rows]
        if lengths == list(range(side, 0, -1)):
            return [[0] * (side - len(row)) + row for row in rows]
        if set(lengths) != {side}:
            return table
    is_frame = is_instance(table, "pandas", "DataFrame")
    if not (is_frame or isinstance(table, list | tuple | np.ndarray)):
        return table
    shape, entries = inputs.nested(table.to_numpy(object) if is_frame else table, "table")
    if len(shape) != 2 or shape[0] != shape[1]:
        return table
    is_blank = np.reshape(list(map(_is_blank, entries)), shape)
    below = np.tri(shape[0], k=-1, dtype=bool)
    if not ((is_blank == below).all() or (is_blank == below.T).all()):
        return table
    return table.fillna(0) if is_frame else np.where(is_blank, 0, np.reshape(entries, shape))


def _is_blank(entry: Any) -> bool:
    is_nan = isinstance(entry, float | np.floating) and np.isnan(entry)
    return is_nan or entry is None or entry is np.ma.masked or type(entry).__name__ == "NAType"


def genotype_counts(table: np.ndarray) -> np.ndarray:
    """Return each genotype's count in one cell: in the upper triangle if only that is in use."""
    lower: np.ndarray = np.tril(table) + np.tril(table.T, -1)
    return lower.T if _uses_only_upper_triangle(table) else lower


def _uses_only_upper_triangle(table: np.ndarray) -> bool:
    return bool(np.triu(table, 1).any() and not np.tril(table, -1).any())


class HardyWeinberg(Hypothesis):
    """Hardy–Weinberg equilibrium in a square table of genotype counts."""

    def __init__(self, counts: Counts, statistic: str, job: Job) -> None:
        table = np.array(counts.values, np.int64).reshape(counts.shape)
        genotypes, side = genotype_counts(table), len(table)
        self.genotypes = replace(counts, values=tuple(genotypes.ravel().tolist()))
        self._job = job
        alleles = table.sum(axis=0) + table.sum(axis=1)
        self._allele_counts, total = alleles[alleles > 0], int(alleles.sum())
        is_upper = _uses_only_upper_triangle(table)
        ordered = np.outer(alleles / max(2 * total, 1), alleles)  # expected, of ordered pairs
        expected = genotype_counts(ordered).T if is_upper else genotype_counts(ordered)
        uses_both_triangles = (genotypes != table).any()
        self.expected = (ordered if uses_both_triangles else expected).ravel()

        # A lone allele is fitted exactly. With two, even a fixed table adds to G² and X².
        present = np.flatnonzero(alleles) if len(self._allele_counts) > 1 else np.zeros(0, np.intp)
        rows, columns = (present[indices] for indices in np.tril_indices(len(present)))
        self.cells = columns * side + rows if is_upper else rows * side + columns
        pairs = zip(alleles[rows].tolist(), alleles[columns].tolist(), rows != columns, strict=True)
        class_of: dict[int, int] = {}  # by the numerator of the fitted count
        classes = [class_of.setdefault(a * b * (1 + bool(h)), len(class_of)) for a, b, h in pairs]
        numerators, means = list(class_of), expected.ravel()[self.cells]
        self.statistic = Statistic(
            statistic,
            genotypes.ravel()[self.cells],
            FittedCounts(means, np.log(means)),
            np.array(classes, np.int64),
            lambda cell_class: mpfr(numerators[cell_class]) / (2 * total),
        )

    @cached_property
    def as_log_linear(self) -> LogLinear:
        """Return the same hypothesis in its general form."""
        side, weights = self.genotypes.shape[0], [mpq(0)] * len(self.genotypes.values)
        for cell in self.cells.tolist():
            weights[cell] = mpq(1 if cell // side == cell % side else 2)
        name = self.statistic.name
        return LogLinear(self.genotypes, "hardy-weinberg", tuple(weights), name, self._job)

    @property
    def _has_few_alleles(self) -> bool:
        return len(self._allele_counts) <= _MOST_ALLELES_TO_SUM

    def factors(self, work: WorkCounter) -> list[FibreFactor]:
        """Return the network of the genotypes."""
        work.require(self._has_few_alleles)
        return self.as_log_linear.factors(work)

    def fibre_sum(self) -> FibreSum | None:
        """Return the loops over all genotype counts, which win for few alleles."""
        return self.as_log_linear.fibre_sum() if self._has_few_alleles else None

    def sampler(self, size: int) -> TableSampler:
        """Return draws by pairing the alleles at random."""
        from ahgm._sampling.samplers.genotypes import genotype_sampler

        return genotype_sampler(self._allele_counts)

    def tail(self, rng: np.random.Generator, draws: int | None) -> TailEstimate | None:
        """Return the weighted estimate or the bound."""
        if len(self._allele_counts) > _MOST_ALLELES_TO_WEIGHT:
            return None
        return self.as_log_linear.tail(rng, draws)
