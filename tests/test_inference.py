"""Models, odds ratios, tests and estimates."""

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


class TestModel:
    def test_margins_are_those_that_numpy_sums(self):
        counts = np.arange(24).reshape(2, 3, 4)
        for margins, summed in (
            ("independence", [(1, 2), (0, 2), (0, 1)]),
            ("conditional-independence", [2, 1]),
            ("no-three-way", [2, 1, 0]),
            ([(2, 0), 1], [1, (0, 2)]),
        ):
            wanted = np.concatenate([counts.sum(axes).ravel() for axes in summed])
            assert (ahgm.model(counts.shape, margins) @ counts.ravel() == wanted).all()

    @pytest.mark.parametrize("zeros", [np.eye(3, dtype=bool), np.eye(3), [(0, 0), (1, 1), (2, 2)]])
    def test_structural_zeros_act_as_zero_weights(self, zeros):
        matrix, counts = (
            ahgm.model((3, 3), structural_zeros=zeros),
            np.array([[0, 3, 5], [2, 0, 4], [6, 1, 0]]),
        )
        table = ahgm.two_way(counts.sum(1), counts.sum(0), 1 - np.eye(3))
        assert ahgm.evaluate(matrix, matrix @ counts.ravel()) == table.normalizer()

    def test_models_of_square_tables(self):
        counts = np.arange(16).reshape(4, 4) ** 2
        pairs = (counts + np.triu(counts.T, 1))[np.triu_indices(4)]
        for name, sums, freedom in (
            ("symmetry", [pairs], 6),
            ("quasi-symmetry", [counts.sum(1), counts.sum(0), pairs], 3),
            ("quasi-independence", [counts.sum(1), counts.sum(0), counts.diagonal()], 5),
        ):
            matrix = ahgm.model((4, 4), name)
            assert (matrix @ counts.ravel() == np.concatenate(sums)).all()
            assert 16 - np.linalg.matrix_rank(matrix) == freedom

    def test_a_design_matrix(self):
        assert ahgm.model(design=[[1, 0], [1, 1], [1, 2]]).tolist() == [[1, 1, 1], [0, 1, 2]]

    @pytest.mark.parametrize(
        ("arguments", "cause"),
        [
            ({"shape": (2, 2), "margins": [(0, 2)]}, "axis 2"),
            ({"shape": (2, 2), "margins": "no-three-way"}, "three or more axes"),
            ({"shape": (2, 2), "structural_zeros": [[0, 1], [1, 0]]}, "mask or indices"),
            ({"shape": (2, 2), "structural_zeros": [(0, 5)]}, "outside the shape"),
            ({"shape": (2, 3), "margins": "symmetry"}, "square table, not 2×3"),
            ({"design": [[1], [-1]]}, "infinite"),
        ],
    )
    def test_bad_input(self, arguments, cause):
        with pytest.raises(ahgm.InputError, match=cause):
            ahgm.model(**arguments)


class TestOddsRatio:
    @seeded
    def test_against_the_naive_law(self, chance):
        checks.odds_ratio_against_naive(problems.strata(chance))

    def test_a_fibre_of_one_table(self):
        result = ahgm.odds_ratio([[0, 0], [3, 4]])
        assert math.isnan(result.statistic)
        assert (result.pvalue, result.confidence_interval()) == (1, (0, math.inf))

    def test_a_tie_between_the_tails_of_a_huge_table(self):
        table = [[10**9 + 30_000, 10**9 - 30_000], [2 * 10**9 - 30_000, 2 * 10**9 + 30_000]]
        one_sided = ahgm.odds_ratio(table, alternative="greater").pvalue
        assert ahgm.odds_ratio(table).pvalue == pytest.approx(2 * one_sided, rel=1e-10)

    def test_many_strata_by_fft_agree_with_cmle(self):
        strata = np.array([[[5, 4], [3, 6]], [[2, 7], [1, 9]]]) * 10**6
        result = ahgm.odds_ratio(strata)
        fit = ahgm.cmle(strata, design="common")
        assert result.statistic == pytest.approx(math.exp(fit.coefficients[0]), rel=1e-9)
        wald = np.exp(fit.confidence_interval(of="coefficients")).ravel()
        assert result.confidence_interval() == pytest.approx(wald, rel=1e-5)
        assert (result.pvalue, math.isfinite(result.log_pvalue)) == (0, True)

    def test_the_central_pvalue_agrees_with_the_interval(self):
        result = ahgm.odds_ratio([[7, 2], [3, 9]], method="central")
        assert result.confidence_interval(1 - result.pvalue).low == pytest.approx(1)
        assert result.confidence_interval(alternative="less") == (
            0,
            result.confidence_interval(0.9).high,
        )


class TestExactTest:
    @seeded
    def test_against_the_naive_sum(self, chance):
        checks.pvalue_against_naive(*problems.observed(chance))

    @pytest.mark.parametrize(
        "margins", ["independence", "conditional-independence", "no-three-way"]
    )
    def test_three_way_models(self, margins):
        checks.pvalue_against_naive(
            ahgm.model((2, 2, 3), margins).tolist(), [2, 0, 1, 1, 2, 0, 0, 1, 1, 1, 0, 2]
        )

    @pytest.mark.parametrize("statistic", ["probability", "G2", "X2"])
    def test_draws_agree_with_the_sum(self, statistic, monkeypatch):
        exact = ahgm.exact_test(FRAME, statistic=statistic)
        monkeypatch.setattr("ahgm._stats.exact_tests._SECONDS_TO_SUM", -1)
        drawn = ahgm.exact_test(FRAME, statistic=statistic, draws=50_000, rng=0)
        assert (exact.method, drawn.method) == ("exact", "monte-carlo")
        assert abs(drawn.pvalue - exact.pvalue) < 4 * drawn.standard_error

    def test_a_drawn_pvalue_is_never_0(self):
        result = ahgm.exact_test(10 + 500 * np.eye(5), draws=999, rng=0)
        assert result.pvalue == pytest.approx(1 / 1000)
        assert result.standard_error > 0
        assert "Monte Carlo" in str(result)

    @pytest.mark.parametrize("table", [[[0, 0], [0, 0]], [[1, 2, 3]], [[0, 0], [5, 2]]])
    def test_a_fibre_of_one_table(self, table):
        assert ahgm.exact_test(table).pvalue == 1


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


class TestFrames:
    def test_labels_appear_in_the_results(self):
        fit = ahgm.cmle(FRAME)
        assert list(fit.weights.columns) == list(FRAME.columns)
        assert fit.log_odds_ratios.loc["placebo", "same"] > 0
        for result in (fit, ahgm.exact_test(FRAME), ahgm.odds_ratio(FRAME.iloc[:, :2])):
            assert "placebo" in str(result)
        assert ahgm.two_way(FRAME.sum(axis=1), FRAME.sum(axis=0)).mean().loc[
            "drug", "better"
        ] == pytest.approx(24 * 15 / 44)

    @pytest.mark.parametrize("call", [ahgm.cmle, ahgm.exact_test, ahgm.odds_ratio])
    @pytest.mark.parametrize(
        ("entry", "cause"),
        [(-1, "negative"), (1.5, "not an integer"), (None, "missing"), (math.nan, "missing")],
    )
    def test_a_bad_count_is_named(self, call, entry, cause):
        rows = [[1, 2], [entry, 4]]
        with pytest.raises(ahgm.InputError, match=rf"\[1, 0\].*{cause}"):
            call(rows)
        with pytest.raises(ahgm.InputError, match=rf"\(b, x\).*{cause}"):
            call(pd.DataFrame(rows, ["a", "b"], ["x", "y"]))

    def test_totals_and_shuffled_labels_are_not_misread(self):
        with pytest.raises(ahgm.InputError, match="totals"):
            ahgm.exact_test(FRAME.assign(All=FRAME.sum(axis=1)))
        with pytest.raises(ahgm.InputError, match="another order"):
            ahgm.two_way(FRAME.sum(axis=1)[::-1], FRAME.sum(axis=0), FRAME)
