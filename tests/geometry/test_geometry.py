"""Lattices, linear programs and cones, against FLINT, Normaliz and listing."""

from itertools import combinations

import naive
import numpy as np
import problems
import pytest
from flint import fmpz_mat
from gmpy2 import mpq
from problems import seeded

import ahgm
from ahgm._base import deadline
from ahgm._geometry import double_description, hermite, lattice, normaliz, reduction, rounding
from ahgm._geometry.blocks import Problem
from ahgm._geometry.fibre_size import fibre_size
from ahgm._geometry.reduction import split
from ahgm._geometry.simplex import Simplex
from ahgm._geometry.tables import TableMargins


def random_matrix(chance, height, width, entries=(0, 0, 1, 1, 2, 3, -1)):
    rest = (tuple(chance.choice(entries) for _ in range(width)) for _ in range(height - 1))
    return (tuple(chance.choice((1, 1, 2)) for _ in range(width)), *rest)


@seeded
def test_the_hermite_form_in_words_is_that_of_flint(chance):
    matrix = random_matrix(chance, chance.randint(1, 6), chance.randint(1, 12))
    form, transform = hermite._in_words(matrix, True)
    assert form.tolist() == hermite._by_flint(matrix, False)[0].tolist()
    moved = transform @ np.array(matrix).T
    assert (moved[: len(form)] == form).all()
    assert not moved[len(form) :].any()
    assert abs(fmpz_mat(transform.tolist()).det()) == 1


@pytest.mark.parametrize("entries", [(0, 0, 1, 1, 2, 3, -1), (0, 0, 1, 50_000, 10**12)])
@seeded
def test_the_simplex_method_agrees_with_the_best_basis(entries, chance):
    matrix = random_matrix(chance, chance.randint(1, 4), chance.randint(2, 7), entries)
    width = len(matrix[0])
    beta = lattice.apply(matrix, [chance.choice((0, 0, 0, 1, 10**15)) for _ in range(width)])
    rows = lattice.independent_rows(matrix)
    vertices = []
    for cells in combinations(range(width), len(rows)):
        square = fmpz_mat(lattice.select_columns([matrix[row] for row in rows], cells))
        if square.det():
            values = square.solve(fmpz_mat([[beta[row]] for row in rows])).entries()
            vertices += [dict(zip(cells, values, strict=True))] * (min(values) >= 0)
    gains = [chance.randint(-3, 3) for _ in range(width)]
    best = max(sum(gains[cell] * u for cell, u in vertex.items()) for vertex in vertices)
    program = Simplex(matrix, beta)
    assert program.support() == sorted({i for vertex in vertices for i, u in vertex.items() if u})
    assert str(program.maximize(gains)) == str(best)


@pytest.mark.normaliz
@seeded
def test_extreme_rays_are_those_of_normaliz(chance):
    matrix = lattice.Lattice(
        random_matrix(chance, chance.randint(2, 5), chance.randint(5, 10))
    ).matrix
    cone = normaliz.Cone(cone=lattice.transposed(matrix))
    forms = double_description.facets(matrix)
    assert set(forms) == set(cone.rows("SupportHyperplanes"))
    *_, rays = double_description.nonnegative_solutions(lattice.kernel(matrix), len(matrix[0]))
    assert sorted(rays) == sorted(lattice.apply(lattice.transposed(matrix), f) for f in forms)


@seeded
def test_blocks_hold_every_point_of_the_fibre(chance):
    matrix, beta, _ = problems.general(chance)
    parts = split(Problem.checked(matrix, beta, None)) or []
    used = {cell for u in naive.fibre(matrix, beta) for cell, count in enumerate(u) if count}
    assert used <= {cell for part in parts for cells in part.cells for cell in cells}


@pytest.mark.parametrize(
    ("shape", "name", "mean"),
    [
        ((90, 2, 2), "no-three-way", 12),
        ((4, 4, 4), "no-three-way", 10**9),
        ((5, 5, 5), "no-three-way", 1),
        ((8, 8), "quasi-symmetry", 2),
    ],
)
def test_a_point_of_a_large_fibre_is_found(shape, name, mean):
    matrix = ahgm.model(shape, name)
    beta = matrix @ np.random.default_rng(0).poisson(mean, matrix.shape[1])
    for part in split(Problem.checked(matrix, beta, None)):
        assert min(part.block.point) >= 0
        assert lattice.apply(part.block.rows, part.block.point) == part.block.values


@seeded
def test_flows_split_a_table_as_the_simplex_method_does(chance):
    height, width = chance.randint(1, 6), chance.randint(1, 6)
    counts = np.array([[chance.choice((0, 0, 1, 5)) for _ in range(width)] for _ in range(height)])
    table = TableMargins.full(
        tuple(counts.sum(axis=1).tolist()), tuple(counts.sum(axis=0).tolist())
    )
    x = tuple(mpq(chance.random() < (0.9 if count else 0.3)) for count in counts.flat)
    problem = Problem.of_table(table, x)

    def cells_and_sums(parts):
        return parts and sorted((part.cells, part.block.largest_total) for part in parts)

    by_simplex = split(Problem(problem.rows, problem.values, x))
    assert cells_and_sums(reduction._split_by_flows(problem, table)) == cells_and_sums(by_simplex)


def test_a_point_is_found_under_large_covariates():
    rng = np.random.default_rng(0)
    matrix = np.vstack(([1] * 40, rng.integers(0, 10**4, (3, 40))))
    (part,) = split(Problem.checked(matrix, matrix @ rng.poisson(30, 40), None))
    point = rounding.rounded_centre(part.block.matrix, part.block.beta)
    assert min(point) >= 0
    assert lattice.apply(part.block.rows, point) == part.block.values


@seeded
def test_connected_columns_are_those_of_one_component(chance):
    width = chance.randint(3, 9)
    rows = [[chance.choice((0, 0, 0, 1, 1, 2)) for _ in range(width)] for _ in range(3)]
    rows[0] = [entry or int(not any(column)) for entry, *column in zip(*rows, strict=True)]
    matrix = lattice.lattice_of(tuple(map(tuple, rows))).matrix
    components = Simplex(matrix, lattice.apply(matrix, [1] * width)).components()
    assert lattice.is_connected(matrix) == (len(components) == 1)


def is_in_fibre(point, block):
    return bool(point) and min(point) >= 0 and lattice.apply(block.matrix, point) == block.beta


@pytest.mark.parametrize("is_long", [False, True])
def test_branch_and_bound_finds_a_sparse_point_that_rounding_misses(is_long, monkeypatch):
    if is_long:
        monkeypatch.setattr(rounding, "_LONGEST_IN_PROCESS", 1e-9)
    rng = np.random.default_rng(3)
    matrix = np.vstack(([1] * 20, rng.integers(0, 10, (4, 20))))
    (part,) = split(Problem.checked(matrix, matrix @ rng.poisson(0.2, 20), None))
    block = part.block
    assert not is_in_fibre(rounding.rounded_centre(block.matrix, block.beta), block)
    assert not is_in_fibre(rounding._vertex(block.matrix, block.beta), block)
    with deadline.within(ahgm.Budget(), "It"):
        assert is_in_fibre(rounding.guessed_point(block.matrix, block.beta), block)
        assert len(deadline.spare_workers()) == is_long


def test_a_lattice_reduction_that_fits_the_budget_starts_no_worker():
    moves = lattice.kernel(
        lattice.lattice_of(tuple(map(tuple, ahgm.model((10, 10)).tolist()))).matrix
    )
    with deadline.within(ahgm.Budget(), "It"):
        assert len(lattice.lll_reduce(moves, [1] * 100)) == 81
        assert not deadline.spare_workers()


def test_a_vertex_is_guessed_where_the_margins_are_too_large_for_floats():
    (part,) = split(Problem.checked(ahgm.model((5, 5), "independence"), [10**30] * 10, None))
    block = part.block
    assert rounding.rounded_centre(block.matrix, block.beta) is None
    assert is_in_fibre(rounding.guessed_point(block.matrix, block.beta), block)


def test_the_greedy_descent_finds_a_point_where_the_moves_are_too_many_for_lll():
    matrix = ahgm.model((8, 8, 8), "no-three-way")
    beta = matrix @ np.random.default_rng(0).poisson(3, matrix.shape[1])
    (part,) = split(Problem.checked(matrix, beta, None))
    assert part.block.kernel_dimension > rounding._MAX_LLL_MOVES
    assert is_in_fibre(rounding.rounded_centre(part.block.matrix, part.block.beta), part.block)


@pytest.mark.parametrize("total", [100, 10**9], ids=["by entropy", "by the bounding box"])
def test_the_size_of_a_fibre_is_estimated(total):
    (part,) = split(Problem.checked([[1, 1, 1], [0, 1, 2]], [total, total], None))
    assert fibre_size(part.block).points == pytest.approx(total // 2 + 1, rel=0.2)
