"""Values that were computed elsewhere."""

import json
import math
from fractions import Fraction
from pathlib import Path

import checks
import gmpy2
import pytest
from problems import CUBE, CUBE_X, cube_beta

import ahgm

PRIME = 2**61 - 1
ONLY_BY_RECURRENCES = ("cube-k1000", "cube-k10000", "cube-k100000", "not-normal-large")
REFERENCE = json.loads(Path(__file__).parent.with_name("reference_values.json").read_text())


def cases(kind):
    return [
        pytest.param(case, id=name, marks=[pytest.mark.normaliz] * (name in ONLY_BY_RECURRENCES))
        for k, case in enumerate(REFERENCE[kind])
        for name in [case.get("name", str(k))]
    ]


def residue(value):
    return value.numerator * gmpy2.invert(value.denominator, PRIME) % PRIME


@pytest.mark.parametrize("case", cases("evaluate"))
def test_evaluate(case):
    z = ahgm.evaluate(case["A"], case["beta"], case["x"])
    assert residue(z) == case["z_mod"]
    assert "z" not in case or z == Fraction(case["z"])


@pytest.mark.normaliz
@pytest.mark.parametrize("method", ["auto", "macaulay"])
@pytest.mark.parametrize("case", cases("singular"))
def test_singular_weights(case, method):
    d = ahgm.distribution(case["A"], case["beta"], case["x"], method)
    assert "interpolation" not in d.explain().method
    assert residue(d.normalizer()) == case["z_mod"]
    assert list(case["A"] @ d.mean(exact=True)) == case["beta"]


@pytest.mark.parametrize("case", cases("two_way"))
def test_two_way(case):
    d = ahgm.two_way(case["rows"], case["columns"], case["weights"])
    assert d.mean()[0, 1] == pytest.approx(case["mean_0_1"], rel=1e-10)
    assert residue(d.mean(exact=True)[0, 1]) == case["mean_0_1_mod"]
    assert residue(d.normalizer()) == case["z_mod"]


@pytest.mark.parametrize("case", cases("odds_ratio"))
def test_odds_ratio(case):
    result = ahgm.odds_ratio(case["strata"])
    wanted = case["estimate"], case["low"], case["high"]
    assert (result.statistic, *result.confidence_interval()) == pytest.approx(
        wanted, rel=1e-10, abs=0
    )
    assert result.log_pvalue == pytest.approx(
        float(gmpy2.log(gmpy2.mpfr(case["pvalue"]))), abs=1e-10
    )


@pytest.mark.parametrize("case", cases("independence"))
def test_independence(case):
    result = ahgm.exact_test(case["table"])
    assert result.method == "exact"
    assert math.isclose(result.pvalue, case["pvalue"], rel_tol=1e-7)  # R merges near ties


@pytest.mark.parametrize("method", checks.marked(*checks.METHODS))
def test_the_published_mean_at_k_10(method):
    d = ahgm.distribution(CUBE, cube_beta(10), CUBE_X, method=method)
    assert d.mean(exact=True)[7] == Fraction(52047189429143224956864, 30318066527332447242457)
