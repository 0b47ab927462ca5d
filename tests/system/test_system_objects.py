"""`System` and its results under a deadline, in pickles and threads, and without Normaliz."""

import copy
import itertools
import pickle
import random
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import problems
import pytest
import sympy
from problems import CUBE, GAPPED, SQUARE

import ahgm
from ahgm._algebra import costs, polynomials, toric
from ahgm._base import deadline
from ahgm._geometry.polytope import polytope_of

CALLS = {
    "rank": lambda s: s.rank,
    "is_normal": lambda s: s.is_normal(),
    "toric_basis": lambda s: s.toric_basis(),
    "standard_monomials": lambda s: s.standard_monomials(),
    "macaulay_matrix": lambda s: s.macaulay_matrix(),
    "pfaffian": lambda s: s.pfaffian(3),
    "pfaffian on a slice": lambda s: s.pfaffian(3, ["ε", 2], [1, 2, 3, "z"], "macaulay"),
    "singular_polynomial": lambda s: s.singular_polynomial(),
    "contiguity": lambda s: s.contiguity(0, [1, 2, 3, 7]),
    "polynomial": lambda s: s.polynomial([5, 9]),
    "transport": lambda s: s.transport(["1/2", 3], [[1, 2, 3, 7], [1, 2, 3, 8]], [1, 2, 3, 4]),
    "decompose": lambda s: s.decompose([3, 7]),
    "recurrence": lambda s: s.recurrence([12, 24], [1, 4], [9, 7, 8, 7]),
    "groebner_basis": lambda s: s.groebner_basis(),
    "path": lambda s: s.path([9, 17]),
    "nonnegative": lambda s: s.nonnegative([9, 17]),
}


def copies(value):
    return pickle.loads(pickle.dumps(value)), copy.copy(value), copy.deepcopy(value)


@pytest.mark.normaliz
def test_a_system_and_its_results_pickle_and_copy():
    system = ahgm.System(GAPPED)
    for call in CALLS.values():
        result = call(system)
        assert all(type(clone) is type(result) for clone in copies(result))
        assert {repr(clone) for clone in copies(result)} == {repr(result)}
    assert all(clone.path([9, 17]) == system.path([9, 17]) for clone in copies(system))
    through_holes = ahgm.System([[1, 1, 1], [0, 2, 3]]).recurrence([0, 1], [1, 0], [2, 3, 5])
    assert all((clone(5) == through_holes(5)).all() for clone in copies(through_holes))


@pytest.mark.normaliz
def test_a_result_is_the_callers_own():
    basis = [[0, 0, 0, 0], [1, 0, 0, 0]]
    system = ahgm.System(SQUARE, basis)
    names = ("standard_monomials", "toric_basis", "groebner_basis", "macaulay_matrix", "pfaffian")
    before = [repr(CALLS[name](system)) for name in names]
    matrix = system.macaulay_matrix()
    matrix.copy().row_labels.clear()
    matrix.diff("x1").column_labels.clear()
    assert repr(matrix) == before[3]
    for owned in (
        basis[1],
        system.standard_monomials(),
        system.toric_basis(),
        matrix.column_labels,
    ):
        owned.clear()
    system.groebner_basis()[0].clear()
    system.pfaffian(3)[...] = 0
    for clone in (system, *copies(system)):
        assert [repr(CALLS[name](clone)) for name in names] == before


@pytest.mark.normaliz
def test_threads_share_a_system():
    system, calls = ahgm.System(GAPPED), [CALLS[n] for n in ("transport", "pfaffian", "recurrence")]
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    try:
        with ThreadPoolExecutor(6) as pool:
            results = list(pool.map(lambda call: repr(call(system)), calls * 2))
    finally:
        sys.setswitchinterval(interval)
    assert results == [repr(call(ahgm.System(GAPPED))) for call in calls] * 2


def with_a_racing_clock(call, monkeypatch):
    hours = itertools.count(step=3600.0)
    with monkeypatch.context() as patch:
        patch.setattr(deadline, "time", SimpleNamespace(monotonic=lambda: next(hours)))
        with pytest.raises(ahgm.BudgetError, match="budget of 61 s"):
            call()


@pytest.mark.normaliz
@pytest.mark.parametrize("name", [name for name in CALLS if name != "nonnegative"])
def test_each_call_and_its_printing_stop_at_the_deadline(name, monkeypatch):
    toric.toric_basis.cache_clear()
    polytope_of.cache_clear()
    system = ahgm.System(GAPPED, budget=ahgm.Budget(61))
    with_a_racing_clock(lambda: CALLS[name](system), monkeypatch)
    result = CALLS[name](system)
    if isinstance(result, ahgm.ExactMatrix | ahgm.RationalFunction | ahgm.Operators):
        for writing in (result.__repr__, result.latex, result.to_sympy):
            with_a_racing_clock(writing, monkeypatch)


@pytest.mark.normaliz
def test_large_coefficients_are_factored():
    recurrence = CALLS["recurrence"](ahgm.System(GAPPED))
    assert (
        sympy.Matrix(np.vectorize(str)(recurrence)) - recurrence.to_sympy()
    ).expand() == sympy.zeros(4)
    assert recurrence.latex().count(r"\frac") >= 4
    entry = ahgm.System([[1]]).polynomial([1], ["1/((2^40*z + 1)*(3^50*z + 1))"])
    assert str(entry) == f"1/(({2**40}*z + 1)*({3**50}*z + 1))"
    with pytest.raises(ahgm.InputError, match="vanishes"):
        entry(f"-1/{2**40}")


def test_what_cannot_be_factored_in_time_is_printed_expanded(monkeypatch):
    def too_slow(polynomial):
        raise deadline.GaveUp

    entry = ahgm.System([[1]]).polynomial([1], ["-6*(z + 1)^2/(5*z)"])
    monkeypatch.setattr(polynomials, "factorization", too_slow)
    assert str(entry) == "-6*(z^2 + 2*z + 1)/(5*z)"


def test_a_long_operation_on_polynomials_gives_the_same_from_a_child(monkeypatch):
    entry = ahgm.System([[1]]).polynomial([1], ["(ε + 1)^2*(ε - w)/3"])
    wanted = entry.factors()
    monkeypatch.setattr(costs, "TERM_FACTOR", 1e9)
    assert entry.factors() == wanted


def test_toric_bases_of_large_entries():
    n = 10**20
    assert ahgm.System([[1, 1, 1], [0, 1, n]]).toric_basis() == [((0, n, 0), (n - 1, 0, 1))]
    assert ahgm.System([[n, n, n], [0, 1, 2]]).toric_basis() == [((0, 2, 0), (1, 0, 1))]


@pytest.mark.normaliz
def test_toric_bases_by_saturation_are_those_of_normaliz(monkeypatch):
    matrices = [CUBE, [[1, -1]], [[1, 0]], *(problems.matrix(random.Random(k)) for k in range(30))]
    wanted = [ahgm.System(matrix).toric_basis() for matrix in matrices]
    toric.toric_basis.cache_clear()
    monkeypatch.setattr(toric, "_LARGEST_FOR_NORMALIZ", 0)
    assert [ahgm.System(matrix).toric_basis() for matrix in matrices] == wanted


@pytest.mark.parametrize("name", CALLS)
def test_without_normaliz_a_call_works_or_names_the_install(name, monkeypatch):
    toric.toric_basis.cache_clear()
    polytope_of.cache_clear()
    monkeypatch.setitem(sys.modules, "PyNormaliz_cpp", None)
    if name in ("toric_basis", "polynomial", "decompose", "nonnegative"):
        assert CALLS[name](ahgm.System(GAPPED))
    else:
        with pytest.raises(ahgm.AhgmError, match="pip install PyNormaliz"):
            CALLS[name](ahgm.System(GAPPED))
