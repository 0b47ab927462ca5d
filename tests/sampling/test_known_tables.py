"""The search for likely extreme tables, and the check of an estimate against them."""

import math
from itertools import combinations

import numpy as np
import pytest

from ahgm._poisson.statistic import FittedCounts
from ahgm._sampling.known_tables import KnownTables, TailRegion
from ahgm._sampling.short_moves import ShortMoves
from ahgm._sampling.tail_estimate import TailEstimate, missed_tables


def star_basis(rows, columns):
    def contrasts(size):
        return np.eye(size)[1:] - np.eye(size)[0]

    return np.kron(contrasts(rows), contrasts(columns))


def two_tails(observed, mean):
    """Return the known tables (u, 2·mean − u) with u at least as far from its mean as observed."""
    region = TailRegion(
        observed=np.array([observed, 2.0 * mean - observed]),
        basis=np.array([[1.0, -1.0]]),
        fitted=FittedCounts(np.full(2, float(mean)), np.full(2, math.log(mean))),
        scores=lambda counts, cells: np.abs(counts - mean),
        needed=0.0,
        is_extreme=lambda tables: np.abs(tables[0] - mean) >= abs(observed - mean),
    )
    known = KnownTables(region)
    known.search(thorough=False)
    return known


def test_short_moves_keep_the_margins_and_hold_every_minor():
    moves = ShortMoves(star_basis(4, 4)).vectors.reshape(-1, 4, 4)
    assert not moves.sum(axis=1).any()
    assert not moves.sum(axis=2).any()
    supports = {tuple(np.flatnonzero(move)) for move in moves}
    for rows in combinations(range(4), 2):
        for columns in combinations(range(4), 2):
            assert tuple(4 * i + j for i in rows for j in columns) in supports


@pytest.mark.parametrize(("observed", "mean"), [(2, 20), (9_000, 10_000)])
def test_the_search_finds_the_edge_of_the_opposite_tail(observed, mean):
    assert sorted(two_tails(observed, mean).counts[0, :2]) == [observed, 2 * mean - observed]


def test_an_estimate_that_lacks_a_known_table_is_refuted():
    known = two_tails(0, 20)  # the tail is two tables of equal mass
    (log_mass, _), light = known.log_masses, known.log_masses - math.log(1000)
    whole, half = (TailEstimate(log, log, 0.02, 2000) for log in (known.log_floor, log_mass))
    assert not len(missed_tables(whole, known, light, known.log_masses))
    assert len(missed_tables(half, known, light))
    assert half.at_least(known.log_floor).log_pvalue == pytest.approx(whole.log_pvalue)


def test_a_table_out_of_reach_refutes_an_estimate_only_if_its_mass_matters():
    known = two_tails(0, 20)
    log_weights = known.log_masses + np.array([-10, 30])
    for times_larger, expected in (20, [1]), (20_000, []):
        log_pvalue = known.log_floor + math.log(times_larger)
        estimate = TailEstimate(log_pvalue, log_pvalue, 0.02, 2000)
        assert missed_tables(estimate, known, log_weights).tolist() == expected
