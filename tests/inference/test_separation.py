"""Problems that need each of the searches for the face, against a list of the whole fibre."""

import random

import likelihoods
import pytest

from ahgm._inference.separation import programs
from ahgm._inference.separation.general_stratum import GeneralStratum
from ahgm._inference.separation.row_column_graph import RowColumnGraph

CURVE = [[1] * 14, [i % 5 for i in range(14)], [i * i % 7 for i in range(14)]]


def sparse_tables(seed):
    chance = random.Random(seed)
    counts, matrix = likelihoods.sparse_strata(chance)
    return matrix, counts.ravel().tolist(), likelihoods.covariates(chance, counts.size, 14)


PROBLEMS = {
    "improving_steps": (RowColumnGraph, sparse_tables(159)),
    "_as_simple_fractions": (programs, sparse_tables(9)),
    "_as_long_integers": (programs, sparse_tables(0)),
    "_improving_move_by_highs": (GeneralStratum, (CURVE, [0, 1, *[0] * 10, 1, 1])),
    "_improving_move_exactly": (
        GeneralStratum,
        (CURVE, [1, 1, 0, 1, 0, 1, 1, 0, 1, 0, 0, 1, 0, 1]),
    ),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_search_finds_something_and_the_fit_is_right(name, monkeypatch):
    owner, problem = PROBLEMS[name]
    search, results = getattr(owner, name), []

    def recorded(*arguments):
        results.append(search(*arguments))
        return results[-1]

    monkeypatch.setattr(owner, name, recorded)
    likelihoods.cmle_against_listing(*problem)
    assert any(result is not None and len(result) for result in results)
