"""Random calls of every size on a small budget: python tests/budget_campaign.py [FIRST [COUNT]].

Each must answer, or raise an AhgmError, within the promised time and memory. It reads the clock,
so run nothing beside it. A failure prints its seed, and where the call was when its time was up.
"""

import faulthandler
import multiprocessing
import resource
import sys
import time
import traceback

import numpy as np

import ahgm

BUDGET = ahgm.Budget(0.5, 1)
PROMISED = 1.5 * BUDGET.seconds + 1


def counts_of(rng, shape):
    mean = 10 ** rng.choice([-0.5, 0, 0.5, 1, 2, 4, 8])
    return rng.poisson(mean * np.exp(rng.choice([0, 0.3, 2]) * rng.normal(size=shape)))


def two_way_shape(rng):
    return tuple(rng.choice([2, 2, 3, 4, 6, 9, 15, 40, 150], 2))


def model_and_counts(rng):
    kind = rng.integers(5)
    if kind == 0:
        shape, name = two_way_shape(rng), "independence"
        shape = tuple(min(side, 40) for side in shape)
    elif kind == 1:
        shape = (rng.choice([3, 5, 8, 14]),) * 2
        name = rng.choice(["symmetry", "quasi-symmetry", "quasi-independence"])
    elif kind == 2:
        shape = (rng.choice([2, 3, 6, 40]), *rng.choice([2, 2, 3, 5], 2))
        name = rng.choice(["independence", "conditional-independence", "no-three-way"])
    elif kind == 3:
        shape = (2,) * rng.integers(4, 8)
        name = [(k, (k + 1) % len(shape)) for k in range(len(shape))]
    else:
        size = rng.integers(1, 5), rng.choice([6, 9, 14, 30, 200])
        rows = rng.integers(0, rng.choice([2, 3, 6, 100, 10**6]), size)
        return np.vstack((np.ones(size[1], int), rows)), counts_of(rng, size[1])
    return ahgm.model(shape, name), counts_of(rng, shape)


def weights_of(rng, shape):
    kinds = None, rng.integers(1, 9, shape), np.exp(5 * rng.normal(size=shape))
    return kinds[rng.integers(3)]


def calls_on_stacks(rng, options):
    """Returns the calls that take many tables, strata or a statistic of the user's own."""
    sides = [(2, 2), (2, 2), (2, 3), (3, 3), (4, 6)][rng.integers(5)]
    stack = counts_of(rng, (rng.choice([1, 5, 300, 100_000]), *sides))
    square = counts_of(rng, (rng.choice([2, 4, 10, 40]),) * 2)
    design, each = rng.choice(["general", "row-means"]), {"axis": (-2, -1), **options}
    return {
        "many tests": lambda: ahgm.exact_test(stack, **each),
        "many trends": lambda: ahgm.trend_test(stack, **each),
        "many odds ratios": lambda: ahgm.odds_ratio(stack[:, :2, :2], **each).confidence_interval(),
        "score test": lambda: ahgm.score_test(stack[:300], design, **options),
        "homogeneity": lambda: ahgm.score_test(square, "marginal-homogeneity", **options),
        "Hardy-Weinberg": lambda: ahgm.exact_test(square, "hardy-weinberg", **options),
        "own statistic": lambda: ahgm.exact_test(
            square, statistic=lambda tables: np.trace(tables, axis1=1, axis2=2), **options
        ),
    }


def call_of(rng):
    """A description, and the call."""
    matrix, counts = model_and_counts(rng)
    flat, table, options = counts.ravel(), counts_of(rng, two_way_shape(rng)), {"budget": BUDGET}
    x, grid = weights_of(rng, flat.shape), weights_of(rng, table.shape)
    rtol, statistic = rng.choice([1e-10, 1e-3]), rng.choice(["probability", "G2", "X2"])
    rows, columns = rng.choice([12, 60, 3000]), rng.integers(1, 6)
    design = rng.integers(0, rng.choice([2, 5, 1000]), (rows, columns))
    strata = [None, np.arange(rows) // 4][rng.integers(2)]
    how = rng.choice(["exact", "conditional"])
    forced = rng.choice(
        ["auto", "auto", "hgm", "macaulay", "groebner", "series", "enumerate", "modular"]
    )
    small = matrix[:, :12]

    def law(two_way):
        if two_way:
            return ahgm.two_way(table.sum(1), table.sum(0), grid, rtol=rtol, **options)
        return ahgm.distribution(matrix, matrix @ flat, x, rtol=rtol, **options)

    def system():
        return ahgm.System(small, **options)

    calls = {
        "evaluate": lambda: ahgm.evaluate(matrix, matrix @ flat, x, forced, **options),
        "test of a model": lambda: ahgm.exact_test(counts, matrix, statistic=statistic, **options),
        "test of a table": lambda: ahgm.exact_test(table, statistic=statistic, **options),
        "exact test": lambda: ahgm.exact_test(table, weights=grid, method="exact", **options),
        "cmle of a model": lambda: ahgm.cmle(flat, matrix, **options),
        "cmle of a table": lambda: ahgm.cmle(table, **options),
        "trend": lambda: ahgm.trend_test(table, **options),
        "odds ratio": lambda: repr(ahgm.odds_ratio(counts_of(rng, (rows, 2, 2)), **options)),
        "logistic": lambda: ahgm.logistic_regression(
            rng.integers(0, 2, rows), design, strata=strata, method=how, **options
        ),
        "Poisson": lambda: ahgm.poisson_regression(
            counts_of(rng, rows), design, strata=strata, method=how, **options
        ),
        "Pfaffian": lambda: system().pfaffian(0),
        "toric basis": lambda: system().toric_basis(),
        "contiguity": lambda: system().contiguity(0),
        "polynomial": lambda: system().polynomial(small @ flat[:12]),
    }
    calls |= calls_on_stacks(rng, options)
    for two_way, point in ((True, table), (False, flat)):
        for name, arguments in {
            **dict.fromkeys(("explain", "normalizer", "log_normalizer", "mean", "cov"), ()),
            "logpmf": (point,),
            "rvs": (100,),
            "law": (rng.integers(0, 3, point.shape),),
        }.items():
            calls[f"{name} of a {'table' if two_way else 'model'}"] = (
                lambda t=two_way, n=name, a=arguments: getattr(law(t), n)(*a)
            )
    name = rng.choice(list(calls))
    return (
        f"{name} (A {matrix.shape}, N {flat.sum()}; table {table.shape}, N {table.sum()})",
        calls[name],
    )


def check(seed):
    name, call = call_of(np.random.default_rng(seed))
    faulthandler.dump_traceback_later(PROMISED, exit=False)
    started, fault = time.perf_counter(), ""
    try:
        call()
    except ahgm.AhgmError:
        pass
    except Exception:
        fault = traceback.format_exc(limit=-3)
    faulthandler.cancel_dump_traceback_later()
    seconds = time.perf_counter() - started
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    if fault or seconds > PROMISED or gigabytes > BUDGET.gigabytes + 0.2:
        sys.exit(f"seed {seed}: {name}: {seconds:.1f} s, {gigabytes:.1f} GB\n{fault}")


if __name__ == "__main__":
    import scipy.optimize
    import scipy.stats  # noqa: F401 (once, for all the children)

    first, count = (*map(int, sys.argv[1:]), *(0, 1000)[len(sys.argv) - 1 :])
    failed = []
    for seed in range(first, first + count):
        child = multiprocessing.get_context("fork").Process(target=check, args=(seed,))
        child.start()
        child.join(2 * PROMISED)
        if child.is_alive():
            child.kill()
            print(
                f"seed {seed}: {call_of(np.random.default_rng(seed))[0]}: killed", file=sys.stderr
            )
        child.join()
        failed += [seed] * (child.exitcode != 0)
    print(f"{count - len(failed)} passed, {len(failed)} failed", *failed)
    sys.exit(bool(failed))
