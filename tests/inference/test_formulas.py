"""A formula gives the fit that its columns give as arrays, and says how it read them."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import ahgm
from ahgm._base.model_terms import ModelTerms

pytestmark = pytest.mark.filterwarnings("error::ahgm.ReadingWarning")

COLUMNS = {
    "heat": [36.6, 36.9, 37.1, 37.4, 38.0] * 2,
    "dose": [1, 2, 4, 8, 16] * 2,
    "arm": ["b"] * 5 + ["a"] * 5,
    "y": [0, 1, 1, 3, 4, 1, 0, 2, 2, 5],
    "size": [5] * 10,
}
DATA = pd.DataFrame(COLUMNS)
# The breaks of R's `warpbreaks` (Tippett, 1950), summed over the nine looms of each kind.
LOOMS = {"wool": list("AAABBB"), "tension": list("LMHLMH"), "y": [401, 216, 221, 254, 259, 169]}


def grouped(formula, data=DATA, **keywords):
    return ahgm.logistic_regression(formula, data, "size", **keywords)


def assert_same(fit, other):
    np.testing.assert_allclose(fit.coefficients, other.coefficients, rtol=1e-8, atol=1e-12)
    np.testing.assert_allclose(fit.pvalues, other.pvalues, rtol=1e-8)


@pytest.mark.parametrize("make", [dict, pd.DataFrame, pl.DataFrame, pa.table])
def test_a_formula_is_its_columns(make):
    fit = grouped("y ~ dose * arm", make(COLUMNS))
    is_b = 1 * (DATA.arm == "b")
    X = np.c_[DATA.dose, is_b, DATA.dose * is_b]
    assert_same(fit, ahgm.logistic_regression(DATA.y, X, DATA["size"]))
    assert (fit.terms, fit.references) == (["dose", "arm[b]", "dose:arm[b]"], {"arm": "a"})


def test_crossed_factors_have_the_coefficients_of_r():
    fit = ahgm.poisson_regression(
        "y ~ wool * tension", data=LOOMS, reference={"tension": "L"}, method="conditional"
    )
    names = ["wool[B]", "tension[M]", "tension[H]", "wool[B]:tension[M]", "wool[B]:tension[H]"]
    in_r = [-0.4566272, -0.6186830, -0.5957987, 0.6381768, 0.1883632]
    np.testing.assert_allclose(fit.coefficients[names], in_r, atol=1e-7)


@pytest.mark.parametrize(
    ("transform", "plain"),
    [
        ("I(heat - 37)", "heat"),
        ("center(heat)", "heat"),
        ("scale(heat)", "heat"),
        ("I(heat / 3)", "heat"),
        ("log(dose)", "log2(dose)"),
    ],
)
def test_rounding_in_a_transform_does_not_change_the_exact_law(transform, plain):
    fit, other = (grouped(f"y ~ {term} + arm") for term in (transform, plain))
    np.testing.assert_allclose(fit.mid_pvalues, other.mid_pvalues, rtol=1e-9)
    assert fit.estimable.all()


@pytest.mark.parametrize("term", ["C(dose, contr.treatment(4))", "dose"])
def test_terms_take_a_factor_by_either_name(term):
    fit = grouped("y ~ arm + C(dose, contr.treatment(4))", DATA.astype({"dose": float}), terms=term)
    assert fit.terms == ["dose[1]", "dose[2]", "dose[8]", "dose[16]"]
    assert_same(fit, grouped("y ~ arm + dose", reference={"dose": 4}, terms="dose"))


@pytest.mark.parametrize("formula", ["cbind(y, size - y) ~ dose", "y + rest ~ ."])
def test_successes_and_failures_make_the_trials(formula):
    data = DATA.assign(rest=5 - DATA.y)
    data = data[["y", "rest", "dose", "arm"]] if "." in formula else data
    fit = ahgm.logistic_regression(formula, data, strata="arm")
    assert_same(fit, grouped("y ~ dose", strata=["arm"]))


@pytest.mark.parametrize("method", ["exact", "conditional"])
@pytest.mark.parametrize("regression", [ahgm.logistic_regression, ahgm.poisson_regression])
def test_frequencies_repeat_rows(regression, method):
    data = DATA.assign(times=[2, 0, 1, 3, 1, 1, 2, 1, 4, 1])
    repeated = data.loc[data.index.repeat(data.times)]
    expected = regression("y ~ dose", repeated, "size", "arm", method=method)
    for fit in (
        regression("y ~ dose", data, "size", "arm", frequencies="times", method=method),
        regression(data.y, data.dose, 5, data.arm, frequencies=data.times, method=method),
    ):
        assert_same(fit, expected)
        assert fit.log_likelihood == pytest.approx(expected.log_likelihood)


@pytest.mark.parametrize(
    ("response", "success", "level"),
    [
        (["No", "Yes"], None, "Yes"),
        (pd.Categorical(["no", "yes"], ["yes", "no"]), None, "yes"),
        (pd.Categorical(["well", "ill"], ["well", "ill"]), None, "ill"),
        (["well", "ill"], "ill", "ill"),
        ([1, 2], 2, "2"),
    ],
)
def test_the_success_is_stated(response, success, level):
    data = pd.DataFrame({"y": response}).iloc[[0, 1, 0, 1]].assign(x=[0, 0, 1, 1], n=[9, 2, 3, 7])
    fit = ahgm.logistic_regression("y ~ x", data, frequencies="n", success=success)
    assert np.exp(fit.coefficients["x"]) == pytest.approx(
        ahgm.odds_ratio([[9, 2], [3, 7]]).statistic
    )
    assert fit.success == level
    assert f"Success: y = {level}" in str(fit)


def test_a_table_is_data_too():
    table = ahgm.Table([[9, 2], [3, 7]], ["arm", "cured"], [["placebo", "drug"], ["no", "yes"]])
    fit = ahgm.logistic_regression("cured ~ arm", table)
    assert np.exp(fit.coefficients["arm[drug]"]) == pytest.approx(ahgm.odds_ratio(table).statistic)


def test_incomplete_rows_are_left_out_openly():
    data = DATA.assign(arm=DATA.arm.mask(DATA.index == 1), dose=DATA.dose.mask(DATA.index == 7))
    with pytest.warns(ahgm.ReadingWarning, match="2 of 10 rows: missing dose, arm"):
        fit = grouped("y ~ center(dose)", data.assign(unused=None), strata="arm")
    assert_same(fit, grouped("y ~ dose", data.dropna(), strata="arm"))
    assert fit.notes[0] in str(fit)
    with pytest.warns(ahgm.ReadingWarning), pytest.raises(ahgm.InputError, match=r"\[9\] is 6"):
        grouped("y ~ dose", data.replace({"y": {5: 6}}))


def test_an_empty_cell_of_an_interaction_is_left_out_openly():
    fit = ahgm.poisson_regression("y ~ wool * tension", pd.DataFrame(LOOMS).drop(4))
    assert len(fit.terms) == 4
    assert fit.notes == ["Left out, as the other terms determine them: wool[B]:tension[M]"]


def test_a_forgotten_count_is_pointed_out():
    with pytest.warns(ahgm.ReadingWarning, match="frequencies='Freq'"):
        ahgm.logistic_regression(
            "y ~ x", {"y": [0, 1, 0, 1], "x": [0, 0, 1, 1], "Freq": [9, 2, 3, 7]}
        )


def test_model_terms_evaluate_no_text():
    odd = "`1 / 0` + print(1)"
    fit = grouped(
        ModelTerms("y", [[odd], ["arm"], [odd, "arm"]]), DATA.rename(columns={"dose": odd})
    )
    assert_same(fit, grouped("y ~ dose * arm"))


@pytest.mark.parametrize(
    "band",
    [
        "np.where(dose > 3, 'High', 'a little')",
        "{['High' if d > 3 else 'a little' for d in dose]}",
        "I((dose > 3).astype(str))",
        "as.factor(dose > 3)",
        "np.where(Q('dose') > 3, 'b', 'a')",
    ],
)
def test_a_transform_that_gives_text_makes_a_factor(band):
    fit = grouped(f"y ~ {band} * arm", method="conditional")
    by_hand = grouped("y ~ high * arm", DATA.assign(high=DATA.dose > 3), method="conditional")
    assert fit.coefficients == pytest.approx(np.asarray(by_hand.coefficients))


def test_an_interaction_of_indicators_may_have_an_empty_cell():
    data = DATA.assign(low=DATA.dose == 1, top=(DATA.dose == 16).astype(int))
    fit = grouped("y ~ low * top", data, method="conditional")
    assert fit.terms == ["low", "top"]
    assert "low:top" in str(fit.notes)


def test_counts_beside_a_row_for_each_cell_are_pointed_out_under_any_name():
    cells = {"a": list("uuuuvvvv"), "b": list("xxzzxxzz"), "y": [0, 1] * 4}
    data = cells | {"gens": [3, 9, 4, 4, 12, 1, 7, 5]}
    with pytest.warns(ahgm.ReadingWarning, match="frequencies='gens'"):
        ahgm.logistic_regression("y ~ a", data)
    for factors in (["a", "y"], None):
        with pytest.warns(ahgm.ReadingWarning, match="count='gens'"):
            ahgm.crosstab(data, factors)
    ahgm.crosstab(cells | {"id": range(8)}, ["a", "y"])


def test_a_formula_sees_the_callers_functions():
    def doubled(x):
        return 2 * x

    fit = ahgm.logistic_regression("y ~ doubled(dose)", DATA, "size")
    assert 2 * fit.coefficients[0] == pytest.approx(grouped("y ~ dose").coefficients[0])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ does", "use one of heat, dose"),
        ("y ~ log(does)", "use one of heat, dose"),
        ("y ~ I(dose - DATA.heat)", "'DATA'"),
        ("y ~ I(dose^2)", r"\*\*"),
        ("y ~ log(dose - 1)", "in row 0 is -inf"),
        ("y ~ pd.cut(dose, [0, 2, 8])", "no level to 2 of the rows"),
        ("y ~ C(dose, levels=[1, 2])", "leaves out"),
        ("y ~ dose - 1", "intercept"),
        ("y ~ dose + offset(log(heat))", "exposure="),
        ("y ~ dose | arm", "strata="),
        ("y ~ dose + y", "both sides"),
        ("y ~ dose +", "cannot be evaluated"),
        ("y ~ 1", "no term"),
        ("dose", "not a formula"),
        ("arm ~ dose", "success="),
    ],
)
def test_a_bad_formula_is_explained(formula, message):
    with pytest.raises(ahgm.InputError, match=message):
        grouped(formula)
