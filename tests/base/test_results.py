"""Every result becomes a frame, JSON and escaped HTML."""

import copy
import json
import pickle

import numpy as np
import pandas as pd
import pytest

import ahgm

TAG = "<script>&"
FRAME = pd.DataFrame([[8, 0], [1, 5]], ["a", TAG], ["b", TAG])
RESULTS = {
    "table": lambda: ahgm.Table(FRAME),
    "exact_test": lambda: ahgm.exact_test(FRAME),
    "odds_ratio": lambda: ahgm.odds_ratio(FRAME),
    "trend_test": lambda: ahgm.trend_test(ahgm.Table(FRAME)),
    "cmle": lambda: ahgm.cmle(FRAME),
    "sub-model": lambda: ahgm.cmle([FRAME, FRAME], design="common"),
    "distribution": lambda: ahgm.two_way(FRAME.sum(axis=1), FRAME.sum(axis=0)),
    "regression": lambda: ahgm.logistic_regression([1, 4], {TAG: [0, 1]}, 5),
}


@pytest.mark.parametrize("make", RESULTS.values(), ids=RESULTS)
def test_labels_stay_text_in_every_form(make):
    result = make()
    assert "&lt;script&gt;&amp;" in result._repr_html_()
    assert "<script" not in result._repr_html_()
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False)) == result.to_dict()
    assert len(result.to_frame()) > 0


def test_frames_and_dicts_hold_the_figures():
    fit = ahgm.cmle(FRAME + 1)
    row = fit.to_frame(0.9).loc[(TAG, TAG)]
    assert row.log_odds_ratio == fit.to_dict()["log_odds_ratios"][0][0]
    assert row.high == fit.confidence_interval(0.9).high.iloc[0, 0]
    law = ahgm.two_way([3, 4], [2, 5])
    assert law.to_frame()["mean"].tolist() == law.mean().ravel().tolist()
    first_cell = law.law([[1, 0], [0, 0]])
    assert first_cell.to_frame().pmf[1] == first_cell.to_dict()["pmf"][1] == pytest.approx(4 / 7)
    regression = RESULTS["regression"]()
    assert regression.to_frame().low[TAG] == regression.confidence_interval().low[TAG]


def test_coefficients_are_arrays_with_names():
    data = {"u": [0, 1, 0, 1], "v": [0, 0, 1, 1]}
    coefficients = ahgm.poisson_regression([4, 19, 3, 9], data).coefficients
    for same in (
        coefficients,
        copy.deepcopy(coefficients),
        pickle.loads(pickle.dumps(coefficients)),
    ):
        assert (same["v"], same.names) == (coefficients[1], ["u", "v"])
    assert type(np.exp(coefficients)) is type(coefficients[::-1]) is np.ndarray
    assert type(coefficients.sum()) is np.float64
    with pytest.raises(KeyError):
        np.sort(coefficients)["u"]


@pytest.mark.parametrize("seed", [7.0, np.float64(7)])
def test_a_whole_float_is_a_seed(seed):
    law = ahgm.two_way([30, 40], [20, 50])
    assert np.array_equal(law.rvs(5, seed), law.rvs(5, 7))
    with pytest.raises(ahgm.InputError, match="rng"):
        law.rvs(5, 7.5)
