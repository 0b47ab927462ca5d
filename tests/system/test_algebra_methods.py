"""Each form of the system, and each way to a Pfaffian matrix, on a problem that calls for it."""

import naive
import numpy as np
import pytest
import system_checks
from gmpy2 import mpq
from problems import GAPPED, SQUARE

import ahgm
from ahgm._algebra import forms
from ahgm._algebra.macaulay_matrix import Subsystem
from ahgm._algebra.reconstruction import Reconstruction
from ahgm._base import deadline
from ahgm._geometry.lattice import lattice_of
from ahgm._system import connection, pfaffians

pytestmark = pytest.mark.normaliz
WAYS = {
    "connection": (connection, "coordinates"),
    "normal forms": (pfaffians.PfaffianSystem, "_by_normal_forms"),
    "elimination": (Subsystem, "coordinates"),
    "reconstruction": (Reconstruction, "coordinates"),
}


@pytest.mark.parametrize(
    ("matrix", "form"),
    [(naive.table_matrix(2, 3), forms.MomentForm), (GAPPED, forms.LatticeForm)],
    ids=["a small kernel", "not normal"],
)
def test_the_form_that_suits_a_matrix_moves_the_naive_sums(matrix, form):
    x = [2, 3, 5, 7, 11, 13][: len(matrix[0])]
    elimination = forms.eliminate(lattice_of(tuple(map(tuple, matrix))).matrix, tuple(map(mpq, x)))
    assert isinstance(elimination.relations, form)
    system = ahgm.System(matrix)
    beta = np.dot(matrix, [2] * len(x))
    here, below = (
        system_checks.derivatives(matrix, system.standard_monomials(), point, x)
        for point in (beta, beta - np.array(matrix)[:, 0])
    )
    assert (system.pfaffian(0, beta, x) @ here).tolist() == below


@pytest.mark.parametrize(
    ("way", "beta", "x", "values"),
    [
        ("connection", [7, 3, 4], [2, 3, 5, 7], []),
        ("normal forms", None, None, [7, 3, 4, 2, 3, 5, 7]),
        ("elimination", None, [2, 3, 5, 7], [7, 3, 4]),
        ("reconstruction", [7, 3, 4], [2, 3, 5, "z"], [7]),
    ],
)
def test_each_way_alone_gives_the_pfaffian_of_its_slices(way, beta, x, values, monkeypatch):
    def give_up(*arguments):
        raise deadline.GaveUp

    for other in WAYS.keys() - {way}:
        monkeypatch.setattr(*WAYS[other], give_up)
    system = ahgm.System(SQUARE)
    here, below = (
        system_checks.derivatives(SQUARE, system.standard_monomials(), point, [2, 3, 5, 7])
        for point in ([7, 3, 4], [6, 2, 3])
    )
    assert (system.pfaffian(3, beta, x)(*values) @ here).tolist() == below
