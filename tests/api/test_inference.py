"""Models, and frames as the input of every analysis."""

import math

import numpy as np
import pandas as pd
import pytest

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
