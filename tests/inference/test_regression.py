"""Exact logistic and Poisson regression, against a list of all responses."""

import copy
import itertools
import json
import math
import pickle
import shutil
import subprocess
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from gmpy2 import mpq
from problems import seeded
from scipy.special import logsumexp

import ahgm
from ahgm._inference.regression import sums
from ahgm._inference.regression.columns import DataColumn
from ahgm._inference.regression.covariates import Covariate
from ahgm._partial_sums.shifting.sums import ShiftPlan

# Goorin et al.: patients free of osteosarcoma after three years.
PATTERNS = list(itertools.product((0, 1), repeat=3))
FREE, PATIENTS = [3, 2, 4, 1, 5, 3, 5, 6], [3, 2, 4, 1, 5, 5, 9, 17]
# Dawson: survival on the Titanic, by first, second and third class, female, and child.
TITANIC = {
    "00000": (192, 862), "00010": (20, 23), "00100": (75, 462), "00101": (13, 48),
    "00110": (76, 165), "00111": (14, 31), "01000": (14, 168), "01001": (11, 11),
    "01010": (80, 93), "01011": (13, 13), "10000": (57, 175), "10001": (5, 5),
    "10010": (140, 144), "10011": (1, 1),
}  # fmt: skip
# Doll and Hill: coronary deaths and person-years of doctors, by age and smoking.
DOCTORS = pd.DataFrame(
    {
        "age": np.repeat(["35-44", "45-54", "55-64", "65-74", "75-84"], 2),
        "smoker": [False, True] * 5,
        "deaths": [2, 32, 12, 104, 28, 206, 28, 186, 31, 102],
        "years": [18790, 52407, 10673, 43248, 5710, 28612, 2585, 12663, 1462, 5317],
    }
)


def figures(fit, level=0.95):
    return np.array([fit.coefficients, *fit.confidence_interval(level), fit.pvalues]).T


def random_data(chance, is_logistic):
    rows, width = chance.randint(3, 6), chance.choice((1, 1, 2, 2, 3))
    pools = ((0, 1), (0, 1, 1, 1), (-2, 0, 1, 5), ("0.1", "0.25", "-1.5", "1/3"), (0, 3, 10**20))
    columns = [chance.choices(chance.choice(pools), k=rows) for _ in range(width)]
    if is_logistic:
        sizes = chance.choices((1, 1, 2, 3, 4), k=rows)
        y = [chance.randint(0, size) for size in sizes]
    else:
        sizes, y = chance.choices((1, 2, "0.5", 1000), k=rows), chance.choices((0, 0, 1, 2), k=rows)
    strata = chance.choices(chance.choice(("a", "a", "ab")), k=rows)
    return y, [list(map(Fraction, row)) for row in zip(*columns, strict=True)], sizes, strata


def responses(y, sizes, strata, is_logistic):
    """Return all responses with the same totals in the strata, and the weight of each."""
    left = {stratum: sum(np.compress([s == stratum for s in strata], y)) for stratum in strata}
    found = [((), Fraction(1), left)]
    for size, stratum in zip(sizes, strata, strict=True):
        found = [
            ((*counts, u), weight * term, left | {stratum: left[stratum] - u})
            for counts, weight, left in found
            for u in range(left[stratum] + 1)
            if (
                term := math.comb(size, u)
                if is_logistic
                else Fraction(size) ** u / math.factorial(u)
            )
        ]
    return [(counts, weight) for counts, weight, left in found if not any(left.values())]


def check_against_listing(y, X, sizes, strata, is_logistic):
    regression = ahgm.logistic_regression if is_logistic else ahgm.poisson_regression
    design = np.array(
        [[*row, *(s == level for level in set(strata))] for row, s in zip(X, strata, strict=True)],
        float,
    )
    design /= np.abs(design).max(0) + 1e-300
    try:
        fit = regression(y, X, sizes, strata)
    except ahgm.InputError as error:
        assert "collinear" in str(error)
        assert np.linalg.matrix_rank(design, 1e-9) < design.shape[1]
        return
    listed = [
        (np.dot(np.subtract(counts, y).astype(object), X).tolist(), weight)
        for counts, weight in responses(y, sizes, strata, is_logistic)
    ]
    low, high = fit.confidence_interval(0.9)
    for j, estimate in enumerate(fit.coefficients):
        law = defaultdict(Fraction)
        for gaps, weight in listed:
            if not any(gaps[:j] + gaps[j + 1 :]):
                law[gaps[j]] += weight
        gaps, logs = np.array(list(law), float), np.log(np.array(list(law.values()), float))

        def chances(theta, gaps=gaps, logs=logs):
            return np.exp(logs + theta * gaps - logsumexp(logs + theta * gaps))

        null, at_end = chances(0), [gaps.min() == 0, gaps.max() == 0]
        tails, tied = np.array([null @ (gaps <= 0), null @ (gaps >= 0)]), null @ (gaps == 0)
        assert fit.pvalues[j] == pytest.approx(min(1, 2 * tails.min()), rel=1e-9)
        assert fit.mid_pvalues[j] == pytest.approx(2 * tails.min() - tied, rel=1e-9)
        assert [low[j] == -math.inf, high[j] == math.inf] == at_end
        assert fit.estimable[j] == (len(law) > 1) != math.isnan(estimate)
        assert fit.median_unbiased[j] == (sum(at_end) == 1)
        if not at_end[0]:
            assert chances(low[j]) @ (gaps >= 0) == pytest.approx(0.05, rel=1e-8)
        if not at_end[1]:
            assert chances(high[j]) @ (gaps <= 0) == pytest.approx(0.05, rel=1e-8)
        if sum(at_end) == 1:
            assert chances(estimate) @ (gaps == 0) == pytest.approx(0.5, rel=1e-8)
        if not any(at_end):
            assert abs(chances(estimate) @ gaps) <= 1e-8 * chances(estimate) @ np.abs(gaps)


@pytest.mark.parametrize("is_logistic", [True, False])
@seeded
def test_against_all_responses(is_logistic, chance):
    with pytest.MonkeyPatch.context() as patch:
        if chance.random() < 0.3:  # the path of large problems, from a window that is too shallow
            patch.setattr(sums, "first_sum", lambda tilts, tilt, _: ShiftPlan(tilts, tilt, 0.0))
        check_against_listing(*random_data(chance, is_logistic), is_logistic)


def test_osteosarcoma_grouped_and_patient_by_patient():
    wanted = [
        [-1.886007329, -math.inf, 0.1614758002, 0.07418173446],
        [-1.547918089, -4.02384168, 0.362719435, 0.1391527133],
        [-1.156135906, -2.997237711, 0.5113621654, 0.2181540809],
    ]
    single = [k < free for free, size in zip(FREE, PATIENTS, strict=True) for k in range(size)]
    for fit in (
        ahgm.logistic_regression(FREE, PATTERNS, PATIENTS),
        ahgm.logistic_regression(single, np.repeat(PATTERNS, PATIENTS, 0)),
    ):
        np.testing.assert_allclose(figures(fit), wanted, rtol=1e-8)
        assert fit.median_unbiased.tolist() == [True, False, False]


def test_titanic_in_the_order_of_terms():
    y, trials = zip(*TITANIC.values(), strict=True)
    fit = ahgm.logistic_regression(
        y, [list(map(int, key)) for key in TITANIC], trials, terms=[4, 3]
    )
    wanted = [
        [1.058125149, 0.5524522821, 1.565509099, 2.399528584e-05],
        [2.410997676, 2.130049428, 2.698516222, 5.210111847e-78],
    ]
    np.testing.assert_allclose(figures(fit), wanted, rtol=1e-8)


def test_doctors_with_age_as_a_factor_and_as_strata():
    frame = DOCTORS
    for fit in (
        ahgm.poisson_regression(
            frame.deaths, frame[["age", "smoker"]], frame.years, terms="smoker"
        ),
        ahgm.poisson_regression(frame.deaths, frame[["smoker"]], frame.years, frame.age),
    ):
        wanted = [[0.3545356373, 0.1426429361, 0.5751484335, 0.0007214331021]]
        np.testing.assert_allclose(figures(fit), wanted, rtol=1e-8)


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
@pytest.mark.parametrize(
    "strata",
    [
        [[[9000, 400], [7000, 5000]], [[30, 2], [5, 40]]],  # p is far below the range of floats
        [[[900, 0], [700, 500]], [[800, 0], [600, 900]]],  # large, and at an end of the support
        [[[k % 3, 2], [1, k % 4]] for k in range(60)],
    ],
)
def test_one_indicator_agrees_with_odds_ratio(strata, alternative):
    rows = np.array(strata).reshape(-1, 2)
    x, labels = [1, 0] * len(strata), np.arange(len(rows)) // 2
    fit = ahgm.logistic_regression(rows[:, 0], x, rows.sum(1), labels, alternative=alternative)
    ratio = ahgm.odds_ratio(strata, alternative=alternative, method="central")
    estimate = ratio.median_unbiased_estimate if fit.median_unbiased[0] else ratio.statistic
    assert fit.median_unbiased[0] == (ratio.statistic == math.inf)
    found = np.exp(figures(fit, 0.999999)[0, :3])
    np.testing.assert_allclose(found, [estimate, *ratio.confidence_interval(0.999999)], rtol=1e-9)
    assert fit.log_pvalues[0] == pytest.approx(ratio.log_pvalue, abs=1e-9)


@pytest.mark.parametrize("method", ["exact", "conditional"])
def test_a_covariate_in_other_units_and_reversed(method):
    y, doses = [0, 1, 3, 6], np.array([0, 1, 3, 3])
    fit = ahgm.logistic_regression(y, doses, 50, method=method, alternative="greater")
    other = ahgm.logistic_regression(y, 20 - doses / 8, 50, method=method, alternative="less")
    np.testing.assert_allclose(figures(other), figures(fit)[:, [0, 2, 1, 3]] * [-8, -8, -8, 1])
    assert fit.pvalues[0] < 0.05
    assert figures(fit)[0, 2] == math.inf


def test_a_term_whose_law_is_one_point_leaves_the_others():
    X = {"dose": [0, 1, 0, 1, 0, 1], "site": [0, 0, 0, 0, 1, 0]}
    fit = ahgm.logistic_regression([1, 3, 2, 4, 0, 0], X, 5, strata=list("aabbcc"))
    assert fit.estimable.tolist() == [True, False]
    assert fit.coefficients[0] > 0
    np.testing.assert_equal(figures(fit)[1], [math.nan, -math.inf, math.inf, 1])
    assert "not estimable" in str(fit).splitlines()[3]


def test_factors_have_a_stated_reference():
    frame = pd.DataFrame({"arm": ["b", "c", "A", "b", "c", "A"], "male": [0, 0, 0, 1, 1, 1]})
    y = [3, 5, 1, 4, 8, 2]
    fit = ahgm.logistic_regression(y, frame, 10)
    assert (fit.terms, fit.references) == (["arm[b]", "arm[c]", "male"], {"arm": "A"})
    assert "arm = A" in str(fit)
    turned = ahgm.logistic_regression(y, frame, 10, terms="arm", reference={"arm": "c"})
    assert turned.terms == ["arm[A]", "arm[b]"]
    assert turned.coefficients[0] == pytest.approx(-fit.coefficients[1])
    ordered = frame.assign(arm=pd.Categorical(frame.arm, ["unused", "c", "A", "b"]))
    again = ahgm.logistic_regression(y, ordered, 10, terms=["arm[b]"])
    assert again.coefficients == pytest.approx(turned.coefficients[1:])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"y": [1, None, 0, 1]}, r"y\[1\] is missing"),
        ({"y": [1, 2, 0, 1]}, r"y\[1\] is 2, but without trials"),
        ({"y": [1, 0, 4, 1], "trials": [3] * 4}, r"y\[2\] is 4, more successes than its 3 trials"),
        ({"y": [1, 0, 1]}, "X has 4 rows, but y has 3"),
        ({"X": np.array([[0], [1], [math.nan], [2]])}, r"X\[2, 0\] is missing"),
        ({"X": pd.DataFrame({"g": ["a", None, "b", "a"]}, list("pqrs"))}, r"'g'.*'q'.*missing"),
        ({"X": {"g": [1, "high", 2, 3]}}, r"X\['g'\]\[1\] is 'high'"),
        ({"X": [[1, 0], [1, 1], [1, 2], [1, 3]]}, "'x0' is constant.*collinear"),
        ({"X": {"a": [0, 1] * 2, "b": range(4), "c": [5, 3] * 2}}, "'c' is collinear with 'a' and"),
        ({"X": [[a, b, a + b] for a, b in [(0.1, 0.2), (0, 1), (0.7, 0.1), (2, 2)]]}, "'x2' is co"),
        ({"X": [0, 0, 1, 1], "strata": list("aabb")}, "constant within each stratum"),
        ({"strata": [1, 1, math.nan, 2]}, r"strata\[2\] is missing"),
        ({"terms": ["dose"]}, "'dose', which is no column"),
        ({"terms": [1]}, "index below 1"),
        ({"X": {"g": list("abab")}, "reference": {"g": "c"}}, "no level 'c'"),
        ({"y": pd.Series([1, 0, 0, 1], [3, 2, 1, 0]), "X": pd.Series(range(4))}, "another order"),
    ],
)  # fmt: skip
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(ahgm.InputError, match=cause):
        ahgm.logistic_regression(**({"y": [1, 0, 0, 1], "X": [0, 1, 2, 3]} | arguments))


@pytest.mark.parametrize(
    "values",
    [
        [0.1, 2.675, -3e-7],
        [1e15, 0.5],
        [1e22, 3e22],
        [0.1 + 0.2, 0.3],
        [1 / 3, 2 / 3],
        [1e-30, 7e-31],
    ],
)
def test_floats_are_their_shortest_decimals(values):
    covariate = Covariate.of_column(DataColumn.of(np.array(values), "x"), 0)
    assert [value / covariate.scale for value in covariate.values] == [mpq(str(v)) for v in values]


def test_an_exposure_of_zero():
    fit = ahgm.poisson_regression([11, 0, 23], [0, 0, 1], [800, 0, 3011])
    assert fit.coefficients[0] == pytest.approx(math.log(23 / 3011 * 800 / 11))
    with pytest.raises(ahgm.InputError, match=r"y\[1\] is 1, with exposure 0"):
        ahgm.poisson_regression([11, 1, 23], [0, 0, 1], [800, 0, 3011])


def test_continuous_covariates_by_either_method():
    rng = np.random.default_rng(0)
    y, X, sets = [1, 0, 0] * 60, rng.normal(size=(180, 2)), np.arange(180) // 3
    exact = ahgm.logistic_regression(y, X.round(6), strata=sets, rtol=1e-2)
    fit = ahgm.logistic_regression(y, X, strata=sets, method="conditional")
    np.testing.assert_allclose(figures(exact), figures(fit), atol=0.02)
    odds = np.exp(X @ fit.coefficients).reshape(60, 3)
    chances = (odds / odds.sum(1, keepdims=True)).ravel()
    deviations = X - np.repeat((chances[:, None] * X).reshape(60, 3, 2).sum(1), 3, 0)
    np.testing.assert_allclose((y - chances) @ X, 0, atol=1e-6)
    np.testing.assert_allclose(
        np.linalg.inv(fit.covariance), chances * deviations.T @ deviations, 1e-6
    )
    np.testing.assert_allclose(fit.standard_errors**2, fit.covariance.diagonal())
    assert fit.confidence_interval(1 - fit.pvalues[0]).low[0] * np.sign(fit.coefficients[0]) <= 1e-9


def test_a_result_is_copied_and_shared_and_keeps_its_state():
    fit = ahgm.poisson_regression(
        DOCTORS.deaths, DOCTORS[["age", "smoker"]], DOCTORS.years, terms=0
    )
    wanted = figures(copy.deepcopy(fit), 1 - 1e-12)
    fit.coefficients[:] = fit.confidence_interval().low[:] = 0
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(figures, [fit] * 4, [1 - 1e-12] * 4))
    found.append(figures(pickle.loads(pickle.dumps(fit)), 1 - 1e-12))
    np.testing.assert_allclose(found, [wanted] * 5, rtol=1e-9)


class TestCommand:
    TERMS = "--response", "free", "--trials", "patients", "--terms", "sex,infiltration"

    def test_json_and_the_picture(self, command, tmp_path):
        picture = tmp_path / "intervals.svg"
        given = "--adjust", "osteoid", "--reference", "sex=male", "--json", "--plot", picture
        report = json.loads(
            command("regress", "examples/osteosarcoma.csv", *self.TERMS, *given).stdout
        )
        sex, infiltration = report["terms"]
        assert (sex["name"], sex["high"]) == ("sex[female]", pytest.approx(4.02384168))
        assert (infiltration["median_unbiased"], infiltration["low"]) == (True, "-inf")
        assert "infiltration[low]" in picture.read_text(encoding="utf-8")

    def test_poisson_with_strata(self, command):
        options = (
            "--response",
            "deaths",
            "--exposure",
            "years",
            "--strata",
            "age",
            "--terms",
            "smoker",
        )
        printed = command("regress", *options, stdin=DOCTORS.to_csv(index=False)).stdout
        assert "731 events in 5 strata" in printed
        assert "1.153 to 1.777" in printed

    @pytest.mark.parametrize(
        ("text", "cause"),
        [
            ("y,x\n1,0\n0,1\n3,1\n", "line 4: y is 3, not 0 or 1; give --trials"),
            ("y,x\ndead,0\nalive,1\ndead,1\n", "say with --success"),
        ],
    )
    def test_a_response_that_is_not_binary(self, command, text, cause):
        assert cause in command("regress", "--response", "y", "--terms", "x", stdin=text).stderr


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_against_clogit_and_poisson_test_in_r():
    script = """
    library(survival); options(digits = 15)
    fit <- clogit(case ~ spontaneous + factor(induced) + strata(stratum), infert)
    rate <- poisson.test(c(11, 23), c(800, 3011))
    cat(t(cbind(coef(fit), confint(fit), coef(summary(fit))[, 5])), "\\n", rate$conf.int, "\\n")
    cat(t(infert[c("case", "spontaneous", "induced", "stratum")]))
    """
    printed = subprocess.run(["Rscript", "-e", script], capture_output=True, text=True, check=True)
    wanted, ends, data = (np.array(line.split(), float) for line in printed.stdout.splitlines())
    case, *X, sets = data.reshape(-1, 4).astype(int).T
    fit = ahgm.logistic_regression(
        case, np.transpose(X), strata=sets, method="conditional", reference={"x1": 0}
    )
    np.testing.assert_allclose(figures(fit).ravel(), wanted, rtol=1e-5)
    rates = ahgm.poisson_regression([11, 23], [1, 0], [800, 3011])
    np.testing.assert_allclose(np.exp(rates.confidence_interval()).ravel(), ends, rtol=1e-9)
