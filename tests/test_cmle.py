"""The conditional maximum likelihood estimate."""

import math

import checks
import naive
import numpy as np
import pandas as pd
import problems
import pytest
from problems import seeded

import ahgm

FRAME = pd.DataFrame([[12, 5, 7], [3, 9, 8]], ["drug", "placebo"], ["better", "same", "worse"])


class TestCmle:
    @seeded
    def test_against_the_naive_likelihood(self, chance):
        matrix, counts = problems.observed(chance)
        checks.cmle_against_naive(matrix, counts, problems.design(chance, len(counts)))

    def test_a_design_that_the_margins_absorb(self):
        checks.cmle_against_naive(naive.table_matrix(2, 2), [2, 1, 1, 2], [[1], [1], [0], [0]])

    def test_weights_against_a_last_row_of_ones(self):
        weights = ahgm.cmle([[1, 1, 2, 3], [1, 3, 1, 1]]).weights
        np.testing.assert_allclose(
            weights, [[1, 0.36534, 1.87696, 2.73104], [1, 1, 1, 1]], rtol=1e-5
        )

    def test_a_zero_count_is_on_the_boundary(self):
        counts = np.array([[1, 3, 4], [2, 0, 5], [3, 1, 3]])
        fit = ahgm.cmle(counts)
        assert fit.on_boundary
        assert "boundary" in str(fit)
        assert (fit.weights == 0).tolist() == (counts == 0).tolist()
        assert fit.log_odds_ratios[0, 0] == -math.inf
        checks.close(ahgm.two_way(counts.sum(1), counts.sum(0), fit.weights).mean(), counts, 1e-9)

    @pytest.mark.parametrize(
        "table", [[[7, 2], [3, 9]], [[5, 0], [3, 2]], [[0, 5], [3, 2]], [[10**9, 3], [5, 10**9]]]
    )
    def test_2x2_agrees_with_odds_ratio(self, table):
        assert np.exp(ahgm.cmle(table).log_odds_ratios[0, 0]) == pytest.approx(
            ahgm.odds_ratio(table).statistic, rel=1e-9
        )

    def test_the_covariance_inverts_the_information(self):
        fit = ahgm.cmle(FRAME.to_numpy())
        cov = ahgm.two_way(FRAME.sum(axis=1), FRAME.sum(axis=0), fit.weights).cov()
        np.testing.assert_allclose(fit.covariance @ cov[1, 1:, 1, 1:], np.eye(2), atol=1e-6)
        low, high = fit.confidence_interval()
        np.testing.assert_allclose(high - low, 2 * 1.959964 * fit.standard_errors, rtol=1e-6)

    def test_an_empty_margin_is_undetermined(self):
        ratios = ahgm.cmle([[0, 0, 0], [3, 0, 1], [1, 0, 4]]).log_odds_ratios
        assert np.isnan(ratios).tolist() == [[True, True], [True, False]]

    def test_linear_by_linear(self):
        fit = ahgm.cmle(FRAME, design="linear-by-linear", scores=([0, 1], [0, 1, 2.5]))
        np.testing.assert_allclose(fit.log_odds_ratios, fit.coefficients * [[1, 2.5]])
        np.testing.assert_allclose(fit.standard_errors, fit.coefficient_errors * [[1, 2.5]])
        assert fit.expected.iloc[1] @ [0, 1, 2.5] == pytest.approx(FRAME.iloc[1] @ [0, 1, 2.5])
        assert (
            ahgm.cmle([[3, 0, 0], [1, 2, 0], [0, 1, 4]], design="common").coefficients[0]
            == math.inf
        )
