"""The Poisson fit of a block, and proportional fitting."""

import checks
import numpy as np
import pytest

import ahgm
from ahgm._poisson.chart import Chart, _by_echelon, first_basis
from ahgm._poisson.fit import FixedMargin, PoissonFit, proportional_fitting, rough_table_means


def block_of(d):
    return max((part.block for part in d._solution.parts), key=lambda block: block.kernel_dimension)


def test_proportional_fitting_meets_the_margins_by_tilts_alone():
    log_weights = np.random.default_rng(0).normal(0, 1, (4, 3)) + np.array([0, 900, -900])
    log_weights[0, 0] = -np.inf
    rows, columns = np.array([3.0, 5, 7, 9]), np.array([4.0, 8, 12])
    margins = [FixedMargin(rows, axis=1), FixedMargin(columns, axis=0)]
    fit = proportional_fitting(log_weights, margins, 500, 1e-20)
    assert fit.converged
    checks.close(np.exp(fit.log_means).sum(axis=1), rows, 1e-9)
    checks.close(np.exp(fit.log_means).sum(axis=0), columns, 1e-9)
    np.testing.assert_allclose(fit.log_means, log_weights + np.add.outer(*fit.tilts), atol=1e-9)
    assert not proportional_fitting(log_weights, margins, 1, 1e-20).converged


def test_rough_means_are_near_those_of_the_full_fit():
    weights = np.random.default_rng(0).integers(0, 9, (12, 20))
    block = block_of(ahgm.two_way([500] * 12, [300] * 20, weights))
    checks.close(rough_table_means(block), PoissonFit(block).means, 1e-3)


@pytest.mark.parametrize("fit", [PoissonFit, rough_table_means])
def test_huge_counts_are_refused(fit):
    with pytest.raises(ahgm.AccuracyError, match="2\\^50"):
        fit(block_of(ahgm.two_way([10**20] * 2, [10**20] * 2, [[2, 1], [1, 1]])))


@pytest.mark.parametrize("shape", [(25, 20), (6, 5, 5)])
def test_a_large_chart_is_that_of_exact_elimination(shape):
    matrix, rng = ahgm.model(shape, "no-three-way" if shape[2:] else None), np.random.default_rng(0)
    block = block_of(ahgm.distribution(matrix, matrix @ rng.integers(1, 9, matrix.shape[1])))
    for order in (rng.permutation(len(block.x)).tolist(), range(len(block.x))):
        chart, (basis, divisor, numerators, values) = Chart(block, order), _by_echelon(block, order)
        assert (chart.basis, chart.divisor) == (basis, divisor)
        assert (chart.numerators == numerators).all()
        assert (chart.values == values).all()
    assert first_basis(np.array([[0, 1, 2, 1.0], [0, 1, 2, 3]])) == [1, 3]


@pytest.mark.parametrize("spread", [1, 30])
@pytest.mark.parametrize("shape", [(30, 12), (3, 90), (6, 5, 5)])
def test_a_large_fit_has_its_margins(shape, spread):
    matrix, rng = ahgm.model(shape, "no-three-way" if shape[2:] else None), np.random.default_rng(0)
    counts, logs = rng.integers(1, 99, matrix.shape[1]), rng.normal(0, spread, matrix.shape[1])
    fit = PoissonFit(block := block_of(ahgm.distribution(matrix, matrix @ counts, np.exp(logs))))
    checks.close(np.dot(block.rows, fit.means), block.values, 1e-3)
    fit.refine()
    checks.close(np.dot(block.rows, fit.means), block.values, 1e-14)
