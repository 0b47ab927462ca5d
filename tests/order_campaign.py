"""Checks that no call's reach depends on the order of axes, rows or columns.

    python tests/order_campaign.py [COUNT [FIRST_SEED]]

Each lopsided problem is put to one call in several orders. The answers must agree, and no order may
be refused if another takes a small part of the budget. It prints the seed of each failure.
"""

import itertools
import sys
import time
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

import ahgm
from ahgm._base import deadline

BUDGET = ahgm.Budget(2, 1)
QUICK_SECONDS = 0.2
CPU_CLOCK = SimpleNamespace(monotonic=time.process_time)  # so that load decides nothing
SHAPES = [(2, 12), (3, 3), (3, 8), (4, 4), (4, 6), (2, 2, 8), (2, 3, 4), (3, 3, 3), (7,), (10,)]


class Problem(NamedTuple):
    """Counts and weights of one shape, with the name or the matrix of their model."""

    counts: np.ndarray
    weights: np.ndarray
    model: str | np.ndarray

    def law(self):
        matrix = self.model if self.counts.ndim == 1 else ahgm.model(self.counts.shape, self.model)
        beta = matrix @ self.counts.ravel()
        return ahgm.distribution(matrix, beta, self.weights.ravel(), budget=BUDGET)

    def test(self, weights, method, **keywords):
        return ahgm.exact_test(self.counts, self.model, weights, method, budget=BUDGET, **keywords)

    def orders(self, rng):
        """Yields the problem with its axes in each order, and its levels or equations shuffled."""
        rounds = {1: 4, 2: 2, 3: 1}[self.counts.ndim]
        for axes in rounds * list(itertools.permutations(range(self.counts.ndim))):
            levels = np.ix_(*map(rng.permutation, self.counts.shape))
            model = self.model
            if not isinstance(model, str):
                model = rng.permutation(model)[:, levels[0]]
            counts, weights = (a[levels].transpose(axes) for a in (self.counts, self.weights))
            yield Problem(counts, weights, model)


# Each returns what is the same in any order. Of random draws, that is little.
CALLS = {
    "exact test": lambda p: p.test(None, "exact").log_pvalue,
    "exact X2": lambda p: p.test(None, "exact", statistic="X2").log_pvalue,
    "weighted exact test": lambda p: p.test(p.weights, "exact").log_pvalue,
    "Monte Carlo test": lambda p: p.test(p.weights, "monte-carlo", draws=500, rng=0).pvalue <= 1,
    "log Z": lambda p: p.law().log_normalizer(),
    "means": lambda p: p.law().mean() @ p.weights.ravel(),
    "exact Z": lambda p: p.law().normalizer().numerator % 1_000_003,
    "draws": lambda p: p.law().rvs(100, rng=0).sum(),
    "cmle": lambda p: ahgm.cmle(p.counts, p.model, budget=BUDGET).log_likelihood,
}


def lopsided_problem(rng, shape, excess):
    """Returns small counts, of which one cell, line or layer is larger by `excess`."""
    counts = rng.poisson(rng.choice([0.7, 2, 5]), shape)
    counts[tuple(slice(None) if rng.random() < 0.4 else rng.integers(n) for n in shape)] += excess
    matrix = np.vstack(([1] * counts.size, rng.integers(0, 4, (2, counts.size))))
    model = {1: matrix, 2: "independence", 3: "no-three-way"}[len(shape)]
    return Problem(counts, rng.integers(1, 6, shape), model)


def outcome(call, problem):
    """Returns the seconds of a call and its answer, or infinite seconds and its refusal."""
    started = time.process_time()
    try:
        answer = call(problem)
    except ahgm.AhgmError as error:
        return np.inf, str(error)
    return time.process_time() - started, answer


def fault(seed):
    """Returns how the orders of one random problem differ, or "" if they do not."""
    rng = np.random.default_rng(seed)
    name = list(CALLS)[seed % len(CALLS)]
    shape, excess = SHAPES[rng.integers(len(SHAPES))], 10 ** int(rng.choice([0, 1, 2, 4, 8]))
    problem = lopsided_problem(rng, shape, excess)
    outcomes = [outcome(CALLS[name], ordered) for ordered in problem.orders(rng)]
    seconds = np.array([seconds for seconds, _ in outcomes])
    answers = [float(answer) for _, answer in outcomes if not isinstance(answer, str)]
    tolerance = 1e-2 if name == "cmle" else 1e-6  # by default, it may settle for a looser accuracy
    if not np.allclose(answers, answers[:1], rtol=tolerance, atol=tolerance):
        return f"{name} of {problem} gives {answers}"
    if seconds.min() < QUICK_SECONDS and seconds.max() == np.inf:
        return f"{name} of {problem} takes {seconds.round(2)} s: {outcomes[seconds.argmax()][1]}"
    return ""


def main(count=200, first=0):
    deadline.time = CPU_CLOCK
    failures = 0
    for seed in range(first, first + count):
        if found := fault(seed):
            failures += 1
            print(f"seed {seed}: {found}", flush=True)
    print(f"{failures} of {count} problems depend on their order")
    return failures


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])) > 0)
