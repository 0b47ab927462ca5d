"""Numbers and symbols mixed in β and x; contiguity; the polynomial."""

import json
import math
import random
from fractions import Fraction

import naive
import numpy as np
import problems
import pytest
import sympy
import system_checks
from hypothesis import settings
from problems import CUBE, CUBE_X, GAPPED, SQUARE, seeded

import ahgm
from ahgm._algebra import macaulay_matrix, modular, polynomials, reconstruction
from ahgm._system import pfaffians

pytestmark = pytest.mark.normaliz
BETA, X = ["1 + eps", 2, 3], [1, 1, 1, "z"]


def test_text_and_sympy_give_the_substituted_matrix():
    system, (eps, z) = ahgm.System(SQUARE), sympy.symbols("eps z")
    whole = system.pfaffian(3)
    wanted = whole.to_sympy().subs(
        dict(zip(whole.variables, [1 + eps, 2, 3, 1, 1, 1, z], strict=True))
    )
    for method in ("auto", "macaulay", "groebner"):
        for beta, x in ((BETA, X), ([1 + eps, 2, 3], [1, 1.0, sympy.S.One, z])):
            result = system.pfaffian(3, beta, x, method)
            assert result.variables == ("eps", "z")
            assert (result.to_sympy() - wanted).applyfunc(sympy.cancel).is_zero_matrix


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("-z^2 + 2**-1*z", "-z**2 + z/2"),
        ("1 - -z/2/3*0.5e1", "1 + 5*z/6"),
        ("(z − 1)^2/(z^2 - 1)", "(z - 1)/(z + 1)"),
        ("z^2^3 - z - 1 - 1", "z**8 - z - 2"),
        ("m_b*ε", "m_b*ε"),
    ],
)
def test_text_has_the_usual_precedence(text, meaning):
    result = ahgm.System([[1]]).polynomial([1], [text])
    assert sympy.cancel(result.to_sympy() - sympy.sympify(meaning)) == 0


def test_names_in_latex():
    result = ahgm.System([[1]]).polynomial([1], ["eps*lambda2*m_b*ε*mass"])
    assert result.latex() == r"\epsilon \lambda_{2} m_{b} \mathit{mass} \varepsilon"


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("print('run')", r"'\(' is out of place"),
        ("z.real", "out of place"),
        ("2z", r"write \* for a product"),
        ("z +", "ends too early"),
        ("z^(1/2)", "no integer"),
        ("9^9^9", "too large"),
        ("1/(z - z)", "zero denominator"),
        ("(" * 5000, "nested too deeply"),
        ("nan", "no number or name"),
        (sympy.sqrt(2), "no integer"),
        (sympy.pi, "put a symbol"),
        (None, "missing"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_bad_entry_is_named(entry, cause):
    with pytest.raises(ahgm.InputError, match=rf"x\[3\] .*{cause}"):
        ahgm.System(SQUARE).pfaffian(3, BETA, [1, 1, 1, entry])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ahgm.System(SQUARE).pfaffian(3, BETA, [1, "z", 1, "z"]), "x is singular"),
        (lambda: ahgm.System(SQUARE).recurrence(["k", 2, 3], [1, 1, 1], X), "rename"),
        (lambda: ahgm.System([[1, 1], [2, 2]]).pfaffian(0, ["a", "a"]), "linear relation"),
        (lambda: ahgm.System(GAPPED).singular_polynomial([1, 2], [1, 2, 3, "z"]), "rank-jumping"),
    ],
)
def test_a_slice_without_an_answer_says_why(call, cause):
    with pytest.raises(ahgm.InputError, match=cause):
        call()


@pytest.mark.parametrize("first_try", [0, 60], ids=["reconstructed", "eliminated"])
@settings(max_examples=10)
@seeded
def test_symbols_agree_with_numbers(first_try, chance):
    while ahgm.System(matrix := problems.matrix(chance, widest=4)).rank > 4:
        pass
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pfaffians, "_FIRST_TRY_SECONDS", first_try)
        system_checks.symbols_against_numbers(chance, matrix)


def test_a_wrong_guess_is_not_returned(monkeypatch):
    guess, spoiled = modular.ProjectiveResidues.guess, []

    def wrong_at_first(self):
        if (result := guess(self)) and not spoiled:
            spoiled.append(place := min(result))
            result[place] = (result[place][0] + 1, 0)
        return result

    monkeypatch.setattr(modular.ProjectiveResidues, "guess", wrong_at_first)
    s, t = polynomials.ring_of("st").gens()
    ((above,),), below = reconstruction.PolynomialSystem(
        [{0: s * t + 7**40, 1: -(t**3)}], 1
    ).solve()
    assert spoiled
    assert above * (s * t + 7**40) == below * t**3


def test_the_singular_polynomial_of_a_slice():
    system = ahgm.System(SQUARE)
    assert str(system.singular_polynomial(BETA, [1, 2, 3, "z"])) == "z*(z - 6)"
    assert system.singular_polynomial([3, 2, 1], [1, 2, 3, 4]) == 1


@pytest.mark.parametrize(
    ("matrix", "x"),
    [
        (SQUARE, None),
        (GAPPED, [2, 3, 5, "z"]),
        ([[1, 0, 1, 2], [0, 1, 1, 1]], None),
        ([[2, 2, 2], [0, 2, 4], [2, 4, 6]], None),
        ([[2, 3]], None),
        (CUBE, CUBE_X),
    ],
)
def test_contiguity_moves_the_naive_sums(matrix, x):
    system, width = ahgm.System(matrix), len(matrix[0])
    beta = np.dot(matrix, [2 if width < 8 else 1] * width)
    free = [Fraction(3 + k * k, 7) for k in range(width if x is None else x.count("z"))]
    weights = free if x is None else [free[0] if w == "z" else w for w in x]
    for i in (0, width - 1):
        down, up, b = system.contiguity(i, x)
        here, below = (
            system_checks.derivatives(matrix, system.standard_monomials(), point, weights)
            for point in (beta, beta - np.array(matrix)[:, i])
        )
        assert (down(*beta, *free) @ here).tolist() == below
        assert (up(*beta, *free) @ below).tolist() == [b(*beta, *free) * y for y in here]
        assert b(*beta, *free) != 0
        if system.is_normal():  # b is then what clears the poles in c
            poles = {f for entry in up.flat for f, times in entry.factors() if times < 0}
            assert not any(pole.diff(f"c{j + 1}") for pole in poles for j in range(len(matrix)))


def test_b_functions():
    relation = ahgm.System(SQUARE).contiguity(3)
    assert str(relation.b_function) == "c2*c3"
    assert (relation.up @ relation.down == np.eye(2, dtype=object) * relation.b_function).all()
    assert str(ahgm.System([[2, 3]]).contiguity(0).b_function) == "c1*(c1 - 3)"


@settings(max_examples=25)
@seeded
def test_the_polynomial_has_the_naive_terms(chance):
    matrix = problems.matrix(chance, widest=5)
    beta = problems.beta(chance, matrix, 2)
    wanted = {u: Fraction(1, math.prod(map(math.factorial, u))) for u in naive.fibre(matrix, beta)}
    assert ahgm.System(matrix).polynomial(beta).terms() == wanted


def test_the_command(command):
    asked = ("--pfaffian", 3, "--contiguity", 3, "--singular", "--json")
    problem = json.dumps({"A": SQUARE, "beta": BETA, "x": X})
    result = json.loads(command("system", *asked, stdin=problem).stdout)
    options = ("--beta", "(1) + eps, 2, (3)", "--x", "[1 1 1 z]")
    assert json.loads(command("system", "examples/square.mat", *asked, *options).stdout) == result
    assert result["pfaffians"]["3"][1][0] == "-6/(z*(z - 1))"
    assert result["contiguity"]["3"]["b_function"] == "c2*c3"
    assert result["singular_polynomial"] == "z*(z - 1)"


def test_only_the_rows_that_matter_are_solved(monkeypatch):
    monkeypatch.setattr(macaulay_matrix, "_MOST_ROWS_UNPRUNED", 0)
    for first_try in (0, 60):
        monkeypatch.setattr(pfaffians, "_FIRST_TRY_SECONDS", first_try)
        system_checks.symbols_against_numbers(random.Random(1), [[1, 0, 1, 2], [0, 1, 1, 1]])


def test_a_matrix_without_a_pole_on_a_slice_in_the_singular_locus():
    # The first minor of the table is 0, and the last weight is not in it.
    system, beta = ahgm.System(naive.table_matrix(2, 3)), ["4 + eps", 5, "3 + eps", 2, 4]
    result = system.pfaffian(5, beta, [1, 1, 1, 1, 1, "z"])
    beside = system.pfaffian(5, beta, [1, 1, 1, 1, "w", "z"])
    assert result("1/3", 7).tolist() == beside("1/3", 1, 7).tolist()
    with pytest.raises(ahgm.InputError, match="column 4 has a pole"):
        system.pfaffian(4, beta, [1, 1, 1, 1, 1, "z"])
