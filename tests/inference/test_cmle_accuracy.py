"""What `cmle` promises of its numerical error."""

import numpy as np
import pytest

import ahgm
from ahgm._inference.likelihood import newton

TABLE = np.random.default_rng(1).poisson(12 + 20 * np.eye(4, 6))


@pytest.mark.parametrize("design", [None, "linear-by-linear"])
def test_rtol_is_met_and_reported(design):
    precise, rough = (ahgm.cmle(TABLE, design=design, rtol=r) for r in (1e-10, 1e-3))
    assert precise.rtol == 1e-10 < rough.rtol <= 1e-3
    for name in ("weights", "standard_errors", "expected"):
        np.testing.assert_allclose(getattr(rough, name), getattr(precise, name), rough.rtol)
    errors = np.abs(rough.log_odds_ratios - precise.log_odds_ratios) / precise.standard_errors
    assert errors.max() <= rough.numerical_error
    assert f"{rough.numerical_error:.2g} of a standard error" in str(rough)


def test_a_large_table_is_fitted_to_a_thousandth_of_an_error_reproducibly():
    table = np.random.default_rng(2).poisson(30, (9, 9))
    fit = ahgm.cmle(table)
    assert 1e-10 < fit.numerical_error <= 1e-3
    assert (ahgm.cmle(table).covariance == fit.covariance).all()
    means = ahgm.two_way(table.sum(1), table.sum(0), fit.weights, rtol=1e-4).mean()
    np.testing.assert_allclose(means, table, 5e-4)


def test_costly_expected_counts_stay_rough_and_say_so(monkeypatch):
    table = np.random.default_rng(0).poisson(np.outer([1, 3, 9, 30, 60], [0.05, 0.5, 1, 2, 3]))
    precise = ahgm.cmle(table, design="linear-by-linear", rtol=1e-10)
    monkeypatch.setattr(newton, "_SECONDS_FOR_PRECISE", 0)
    monkeypatch.setattr(newton, "_SECONDS_FOR_MEANS", 1e-9)
    rough = ahgm.cmle(table, design="linear-by-linear")
    assert rough.numerical_error <= 1e-3 < rough.rtol
    np.testing.assert_allclose(rough.expected, precise.expected, rough.rtol)
    assert ahgm.cmle(table, design="linear-by-linear", rtol=1e-3).rtol <= 1e-3


def test_a_polynomial_of_the_year_keeps_its_digits():
    counts, years = np.random.default_rng(3).poisson(9, (2, 12)), np.arange(12)
    errors = []
    for origin in (0, 2000):
        design = np.zeros((2, 12, 3), int)
        design[0] = (origin + years[:, None]) ** np.arange(1, 4)
        fit = ahgm.cmle(counts, design=design)
        errors.append([fit.coefficients[2], fit.coefficient_errors[2]])
    np.testing.assert_allclose(*errors, rtol=1e-8)


def test_columns_that_differ_by_rounding_are_named():
    first, second = np.random.default_rng(4).normal(size=(2, 12))
    with pytest.raises(ahgm.InputError, match="design 2 is a combination"):
        ahgm.cmle(np.full((2, 6), 3), design=np.c_[first, second, first + second])


def test_a_job_past_its_budget_is_refused():
    with pytest.raises(ahgm.BudgetError, match=r"or more.*design="):
        ahgm.cmle(np.full((150, 150), 5))
    with pytest.raises(ahgm.BudgetError, match=r"would take about .* or more"):
        ahgm.cmle(np.full((34, 34), 5), budget=ahgm.Budget(2, 1))
    with pytest.raises(ahgm.BudgetError, match=r"rtol=\S+ would fit"):
        ahgm.cmle(30 + 9 * np.eye(7), rtol=1e-10, budget=ahgm.Budget(2, 1))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_the_stated_errors_hold_on_random_models(seed):
    rng = np.random.default_rng(seed)
    shape, name = (
        ((5, 5), None),
        ((4, 7), None),
        ((2, 4, 5), None),
        ((2, 3, 3), "no-three-way"),
        ((4, 4), "quasi-symmetry"),
    )[seed % 5]
    counts = rng.poisson(rng.choice((2, 5, 30)) * np.exp(rng.normal(0, 0.7, shape)))
    design = rng.integers(3, size=(counts.size, 2)) if seed % 2 else None
    matrix, rtol = name and ahgm.model(shape, name), rng.choice((1e-2, 1e-3))
    precise, rough = (ahgm.cmle(counts, matrix, design=design, rtol=r) for r in (1e-10, rtol))
    assert rough.rtol <= rtol
    for part in ("standard_errors", "expected"):
        np.testing.assert_allclose(getattr(rough, part), getattr(precise, part), rough.rtol + 1e-9)
    finite = np.isfinite(precise.log_odds_ratios)
    errors = np.abs(rough.log_odds_ratios[finite] - precise.log_odds_ratios[finite])
    assert (errors <= rough.rtol + 1e-9).all()
    assert (errors <= rough.numerical_error * precise.standard_errors[finite] + 1e-9).all()
