"""How `ahgm regress` makes its model of the columns of a file."""

import json
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import ahgm
from ahgm._cli.main import main

ADMISSIONS = pd.read_csv(Path(__file__).parents[2] / "examples" / "admissions.csv")
GROUPS = ADMISSIONS.pivot(index=["department", "sex"], columns="decision", values="count")
DECISIONS = "--response decision --success admitted"


def regress(data, options):
    """The JSON of the command, or its error."""
    line = ["regress", "--json", *options.split()]
    result = CliRunner().invoke(main, line, data.to_csv(index=False), standalone_mode=False)
    return result.exception or json.loads(result.stdout)


def coefficients(report):
    return {term["name"]: term["coefficient"] for term in report["terms"]}


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (ADMISSIONS, f"{DECISIONS} --count count"),
        (GROUPS.reset_index(), "--response admitted --failures rejected"),
    ],
    ids=["count", "failures"],
)
def test_rows_that_stand_for_many(data, options):
    report = regress(data, f"{options} --terms sex --strata department")
    (term,) = report["terms"]
    # R's mantelhaen.test(UCBAdmissions, exact = TRUE) has the odds ratio 0.90507.
    assert (term["coefficient"], report["notes"]) == (pytest.approx(-0.099743, abs=1e-6), [])


@pytest.mark.parametrize("name", ["count", "Personen", "weight", "0"])
def test_unused_counts_get_a_word(name):
    report = regress(ADMISSIONS.rename(columns={"count": name}), f"{DECISIONS} --terms sex")
    assert f"use --count {name}" in str(report["notes"])


def test_unused_failures_get_a_word_though_events_are_rare():
    data = pd.DataFrame({"dose": [1, 2, 3], "dead": [0, 1, 1], "alive": [9, 2, 5]})
    assert "--failures alive" in str(regress(data, "--response dead --terms dose")["notes"])


def test_an_unused_exposure_gets_a_word():
    data = pd.DataFrame({"claims": [3, 9, 4], "urban": [0, 1, 1], "Halter": [80, 120, 45]})
    report = regress(data, "--response claims --family poisson --terms urban")
    assert "--exposure Halter" in str(report["notes"])


def test_other_variables_of_subjects_get_no_word():
    data = pd.DataFrame({"id": range(12), "y": [0, 1, 1] * 4, "x": [0, 1] * 6})
    data["plasma"] = [k * k % 37 for k in range(12)]
    assert regress(data, "--response y --terms x")["notes"] == []


@pytest.mark.parametrize(
    "terms", ["sex*department", "department:sex --adjust sex,department,sex:department"]
)
def test_interactions_are_those_of_the_formula(terms):
    report = regress(ADMISSIONS, f"{DECISIONS} --count count --method conditional --terms {terms}")
    fit = ahgm.logistic_regression(
        "decision ~ sex * department",
        ADMISSIONS,
        frequencies="count",
        success="admitted",
        method="conditional",
    )
    found = list(coefficients(report).values())
    assert len(found) == (11 if "*" in terms else 5)
    assert found == pytest.approx(fit.coefficients[-len(found) :])


def test_the_json_has_the_accuracy_of_terms_and_the_tests_of_factors():
    data = pd.DataFrame({"y": [1, 4, 7], "n": [8, 8, 8], "arm": [*"abc"]})
    report = regress(data, "--response y --trials n --terms arm --rtol 1e-8")
    assert [term["relative_error"] <= 1e-8 for term in report["terms"]] == [True, True]
    assert report["terms"][0]["way"] == "sums"
    pearson = ahgm.exact_test([[1, 7], [4, 4], [7, 1]], statistic="X2")
    assert report["factor_tests"]["arm"]["pvalue"] == pytest.approx(pearson.pvalue)


def test_names_are_never_evaluated():
    names = {"sex": "exit()", "department": "a:b"}
    options = f"{DECISIONS} --count count --method conditional --terms exit()*a:b"
    assert "exit()[male]:a:b[B]" in coefficients(regress(ADMISSIONS.rename(columns=names), options))
    assert "it names 'exit()'" in str(regress(ADMISSIONS, options))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--terms x: --count k", "is no term"),
        ("--terms x --count w", "line 3: w is 0.5"),
        ("--terms x --failures k --trials k", "in place of --trials"),
        ("--terms x --count y", "other than the response"),
    ],
)
def test_bad_models(options, message):
    data = pd.DataFrame({"y": [0, 1, 1], "x": [0, 1, 0], "k": [2, 3, 4], "w": [1, 0.5, 2]})
    assert message in str(regress(data, f"--response y {options}"))
