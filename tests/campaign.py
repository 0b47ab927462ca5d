"""The differential campaign: python tests/campaign.py [--problems N] [--start SEED] [--kind K].

Problem number s is made from the seed s alone, so `--start s --problems 1` repeats a failure.
"""

import argparse
import json
import random
import sys
import time
import traceback
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import cache
from importlib import import_module
from inspect import isfunction, signature
from pathlib import Path

import checks
import forms
import problems
import pytest
import system_checks
from hypothesis.errors import HypothesisDeprecationWarning, UnsatisfiedAssumption

import ahgm
from ahgm._files.problem_file import read_problem, read_system
from ahgm._files.source import SourceFile

QUICK = 0.2  # estimated seconds for the exact side of a comparison


def exact(chance):
    matrix, beta, x = problems.any_problem(chance)
    small = len(x) <= 5 and ahgm.System(matrix).rank <= 6
    skipped = {"groebner"} if len(x) <= 9 else {"groebner", "macaulay"}
    checks.exact_against_naive(
        chance, matrix, beta, x, [m for m in checks.METHODS if small or m not in skipped]
    )


def long_paths(chance):
    """Past the reach of the naive sum, the methods must agree with each other."""
    problem = problems.any_problem(chance, largest=chance.choice((20, 60, 400)))
    return checks.methods_agree(problem, ("hgm", "macaulay", "enumerate", "series"), QUICK)


def singular(chance):
    if chance.random() < 0.5:
        with checks.structure_first():
            return checks.exact_against_naive(
                chance, *problems.singular(chance), ["auto", "macaulay"]
            )
    problem = problems.singular(chance, largest=chance.choice((6, 15, 40)))
    return checks.methods_agree(problem, ("hgm", "macaulay", "series"), QUICK)


def stratified(chance):
    with checks.structure_first():
        if chance.random() < 0.6:
            family = chance.choice(
                (problems.stratified, problems.stratified, problems.decomposable)
            )
            return checks.exact_against_naive(chance, *family(chance), ["auto"])
        problem = problems.stratified(chance, 5, ((5, 2, 2), (3, 2, 3), (2, 3, 3), (2, 2, 5)))
        return checks.methods_agree(problem, ("auto", "enumerate"), QUICK)


def higher_rank(chance):
    problem = problems.higher_rank(chance, largest=chance.choice((2, 3, 5)))
    peer = ahgm.distribution(*problem)
    if peer.explain().method == "macaulay":
        peer = ahgm.distribution(*problem, method="series")
    if peer.explain().seconds > QUICK:
        return False
    with checks.structure_first():
        ours = ahgm.distribution(*problem, method="macaulay")
        assert ours.normalizer() == peer.normalizer()
        assert not ours.normalizer() or (ours.mean(exact=True) == peer.mean(exact=True)).all()
    return True


def floats(chance):
    problem = problems.any_problem(chance, signed=False, largest=chance.choice((2, 5, 20, 150)))
    if ahgm.distribution(*problem).explain().seconds > QUICK / 4:
        return False
    return checks.floats_against_exact(chance, *problem)


def large_counts(chance):
    return checks.floats_against_draws(
        *problems.any_problem(chance, signed=False, largest=chance.choice((10**4, 10**9)))
    )


def statistics(chance):
    checks.odds_ratio_against_naive(problems.strata(chance))
    matrix, counts = problems.observed(chance)
    checks.pvalue_against_naive(matrix, counts)
    checks.cmle_against_naive(matrix, counts, problems.design(chance, len(counts)))


def algebra(chance):
    return system_checks.pfaffians_against_naive(chance, problems.matrix(chance, widest=5))


def symbols(chance):
    check = chance.choice(
        (system_checks.symbols_against_numbers, system_checks.transport_against_naive)
    )
    matrix = problems.matrix(chance, widest=4)
    return ahgm.System(matrix).rank <= 4 and check(chance, matrix)


def files(chance):
    """A good file is read right or called ambiguous; a damaged one raises nothing but our error."""
    counts, data = forms.saved(chance)
    problem = json.dumps({"A": problems.SQUARE, "beta": [3, 2, 1], "x": [1, 0.5, "1/3", 2]})
    for _ in range(5):
        with suppress(ahgm.InputError):
            forms.read(forms.damaged(chance, data))
    with suppress(ahgm.InputError):
        read_problem(SourceFile("problem", forms.damaged(chance, problem.encode())))
    with suppress(ahgm.InputError):
        read_system(SourceFile("matrix", forms.damaged(chance, b"2 3\n1 1 1\n0 1 2\n")))
    try:
        assert forms.read(data)[0].entries.tolist() == counts.tolist(), data
    except ahgm.InputError as error:
        assert "use --" in str(error), (data, error)
        return False
    return True


@cache
def _property_tests():
    """The bodies of the seeded tests that take nothing but their generator."""
    paths = sorted(Path(__file__).parent.rglob("test_*.py"))
    sys.path += {str(path.parent) for path in paths}  # as pytest does
    modules = (import_module(path.stem) for path in paths)
    tests = (test for module in modules for test in vars(module).values() if isfunction(test))
    bodies = (test.hypothesis.inner_test for test in tests if hasattr(test, "hypothesis"))
    return [body for body in bodies if list(signature(body).parameters) == ["chance"]]


def properties(chance):
    """The property tests of every topic, at seeds that the test suite does not reach."""
    warnings.simplefilter("ignore", HypothesisDeprecationWarning)  # of `assume` outside its runner
    try:
        chance.choice(_property_tests())(chance)
    except (UnsatisfiedAssumption, pytest.skip.Exception):
        return False
    return True


# Each kind, and its share of the problems.
SHARES = {
    exact: 3,
    long_paths: 1,
    singular: 2,
    stratified: 1,
    higher_rank: 1,
    floats: 3,
    large_counts: 1,
    statistics: 1,
    algebra: 1,
    symbols: 1,
    files: 1,
    properties: 4,
}
KINDS = {kind.__name__: kind for kind in SHARES}
ROTA = [kind.__name__ for kind, share in SHARES.items() for _ in range(share)]


def run(seed, name):
    warnings.simplefilter("error", RuntimeWarning)
    try:
        return name, "skipped" if KINDS[name](random.Random(seed)) is False else "passed", ""
    except (Exception, pytest.fail.Exception):
        return name, "FAILED", f"seed {seed}, {name}\n{traceback.format_exc(limit=-4)}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=24_000)
    parser.add_argument("--start", type=int, default=0)
    parser.add_argument("--kind", choices=KINDS)
    parser.add_argument("--workers", type=int, default=2)
    given = parser.parse_args()
    seeds = range(given.start, given.start + given.problems)
    names = [given.kind or ROTA[seed % len(ROTA)] for seed in seeds]
    tally, started = Counter(), time.monotonic()
    with ProcessPoolExecutor(given.workers) as pool:
        for name, outcome, report in pool.map(run, seeds, names, chunksize=10):
            tally[name, outcome] += 1
            print(report, end="", flush=True)
    for (name, outcome), count in sorted(tally.items()):
        print(f"{name:14}{outcome:8}{count:7}")
    print(f"{len(seeds)} problems in {time.monotonic() - started:.0f} s")
    sys.exit(any(outcome == "FAILED" for _, outcome in tally))


if __name__ == "__main__":
    main()
