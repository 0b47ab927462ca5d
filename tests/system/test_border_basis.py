"""The standard monomials from a border modulo primes."""

import problems
import pytest
from hypothesis import settings
from problems import seeded

import ahgm
from ahgm._geometry import lattice
from ahgm._geometry.polytope import polytope_of
from ahgm._system.basis import basis_by_border, standard_basis

pytestmark = pytest.mark.normaliz


@settings(max_examples=15)
@seeded
def test_it_finds_the_basis_that_the_elimination_finds(chance):
    columns = dict.fromkeys(lattice.transposed(problems.matrix(chance)))
    matrix = lattice.transposed(columns)
    polytope = polytope_of(lattice.lattice_of(matrix).matrix)
    if polytope.volume > 1:
        assert basis_by_border(matrix, polytope).monomials == standard_basis(matrix).monomials


def test_the_basis_is_found_where_the_elimination_is_refused():
    matrix = problems.grid(3, 3, 3)
    system = ahgm.System(matrix, budget=ahgm.Budget(gigabytes=0.05))
    assert len(system.standard_monomials()) == system.rank == 48
    with pytest.raises(ahgm.BudgetError, match="The elimination"):
        system.pfaffian(0, [9, 5, 4, 3], range(1, 28))
