"""The conditional maximum likelihood estimate."""

import copy
import math
import pickle

import checks
import likelihoods
import naive
import numpy as np
import pandas as pd
import problems
import pytest
from hypothesis import settings
from problems import seeded

import ahgm

FRAME = pd.DataFrame([[12, 5, 7], [3, 9, 8]], ["drug", "placebo"], ["better", "same", "worse"])


class TestCmle:
    @seeded
    def test_against_the_naive_likelihood(self, chance):
        matrix, counts = problems.observed(chance)
        likelihoods.cmle_against_listing(matrix, counts, problems.design(chance, len(counts)))

    def test_a_design_that_the_margins_absorb(self):
        likelihoods.cmle_against_listing(
            naive.table_matrix(2, 2), [2, 1, 1, 2], [[1], [1], [0], [0]]
        )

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


class TestStrata:
    @settings(max_examples=20)
    @seeded
    def test_sparse_strata_against_listing(self, chance):
        counts, matrix = likelihoods.sparse_strata(chance)
        design = likelihoods.covariates(chance, counts.size, chance.choice((3, 14)))
        likelihoods.cmle_against_listing(matrix, counts.ravel().tolist(), design)
        as_tables, by_matrix = (ahgm.cmle(counts, A, design=design) for A in (None, matrix))
        likelihoods.agree(as_tables.coefficients, by_matrix.coefficients)

    @settings(max_examples=15)
    @seeded
    def test_many_way_models_against_listing(self, chance):
        matrix, counts = likelihoods.many_way(chance)
        likelihoods.cmle_against_listing(matrix, counts, problems.design(chance, len(counts)))

    def test_each_stratum_has_its_own_odds_ratios(self):
        counts = np.random.default_rng(0).poisson(3, (30, 2, 3))
        fit = ahgm.cmle(counts)
        alone = [ahgm.cmle(table, reference=(0, 0)) for table in counts]
        for name in ("log_odds_ratios", "standard_errors"):
            likelihoods.agree(getattr(fit, name), [getattr(one, name) for one in alone])

    def test_matched_pairs_have_a_closed_form(self):
        pairs = [[[1, 0], [0, 1]]] * 700 + [[[0, 1], [1, 0]]] * 200 + [[[1, 0], [1, 0]]] * 100
        fit = ahgm.cmle(pairs, design="common")
        assert fit.coefficients[0] == pytest.approx(math.log(3.5), rel=1e-10)
        assert fit.coefficient_errors[0] == pytest.approx(math.sqrt(1 / 700 + 1 / 200), rel=1e-10)

    def test_equal_strata_share_their_sums(self):
        table = [[3, 1, 2], [1, 2, 2], [1, 1, 4]]
        one, many = ahgm.cmle(table), ahgm.cmle([table] * 400, design="common")
        likelihoods.agree(many.coefficients, one.log_odds_ratios)
        likelihoods.agree(20 * many.coefficient_errors, one.standard_errors)
        likelihoods.agree(many.log_likelihood, 400 * one.log_likelihood)

    def test_a_regression_with_a_weight_for_each_of_forty_cells(self):
        matrix, counts = ahgm.model(design=[[1, i] for i in range(40)]), np.array([1, 0] * 20)
        fit = ahgm.cmle(counts, matrix, budget=ahgm.Budget(2, 1))
        assert fit.on_boundary
        assert np.isnan(fit.log_odds_ratios).tolist() == [False, True] * 19
        on_face = ahgm.cmle(counts[::2], matrix[:, ::2])
        assert fit.log_likelihood == pytest.approx(on_face.log_likelihood)
        means = ahgm.distribution(matrix[:, ::2], matrix @ counts, on_face.weights).mean()
        np.testing.assert_allclose(means, 1, 1e-8)


class TestResult:
    def test_pvalues_agree_with_the_intervals(self):
        fit = ahgm.cmle(FRAME, design="linear-by-linear")
        ends = fit.confidence_interval(1 - fit.coefficient_pvalues[0], "coefficients")
        assert ends.low[0] == pytest.approx(0, abs=1e-12)
        np.testing.assert_allclose(fit.pvalues, [[fit.coefficient_pvalues[0]] * 2])
        assert fit.coefficient_covariance[0] == pytest.approx(fit.coefficient_errors**2)
        assert math.isnan(ahgm.cmle([[5, 0], [3, 2]]).pvalues[0, 0])

    def test_a_pvalue_below_the_range_of_floats_is_printed(self):
        from scipy.special import log_ndtr

        fit = ahgm.cmle([[9000, 1000], [1000, 9000]])
        z = fit.log_odds_ratios[0, 0] / fit.standard_errors[0, 0]
        exponent = (math.log(2) + log_ndtr(-z)) / math.log(10)
        assert f"{10 ** (exponent % 1):.3f}e{math.floor(exponent)}" in str(fit)

    @pytest.mark.parametrize("table", [FRAME, FRAME.to_numpy()])
    def test_it_hands_out_copies_and_pickles(self, table):
        fit = ahgm.cmle(table, design="linear-by-linear")
        names = [name for name in dir(fit) if np.ndim(getattr(fit, name)) and name[0] != "_"]
        before = {name: copy.deepcopy(getattr(fit, name)) for name in names}
        assert {"weights", "expected", "log_odds_ratios", "coefficients"} < set(names)
        for name in names:
            handed = getattr(fit, name)
            handed[:] = 7
        for other in (fit, pickle.loads(pickle.dumps(fit)), copy.deepcopy(fit)):
            for name in names:
                assert repr(getattr(other, name)) == repr(before[name])
