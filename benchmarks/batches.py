"""Many small tables in one call, and small single calls, beside the peers that are installed."""

import importlib
import importlib.util
import time
from typing import NamedTuple

import numpy as np
from measure import table, timed

import ahgm
from ahgm._base.heap import reuse_freed_memory

PEER_TABLES = 500  # of a batch, which a peer takes in a loop
WORKSPACE = 200_000  # fisher-rxc is quickest with the least one that suffices, as this does here


def fourfold(kind, count, rng):
    """2×2 tables near independence, of the sizes that each field has."""
    if kind == "enrichment, N = 20,000":
        in_set = rng.integers(10, 500, count)
        hits = rng.hypergeometric(in_set, 20_000 - in_set, 300)
        cells = [hits, in_set - hits, 300 - hits, 19_700 - in_set + hits]
    elif kind == "alleles, N = 10,000":
        cases, controls = rng.binomial(5000, rng.uniform(0.05, 0.5, count), (2, count))
        cells = [cases, 5000 - cases, controls, 5000 - controls]
    else:
        cells = rng.multinomial(48, [0.25] * 4, count).T
    return np.transpose(cells).reshape(count, 2, 2)


class Tables(NamedTuple):
    """Seeded tables: 2×2 ones of a kind, or ones of a shape and a total."""

    kind: str | tuple
    total: int = 0

    def make(self, count):
        rng = np.random.default_rng(0)
        if isinstance(self.kind, str):
            return fourfold(self.kind, count, rng)
        chances = {(2,): [1, 3], (3,): [9, 42, 49]}.get(self.kind)
        chances = chances or np.outer(*(np.linspace(1, 2, side) for side in self.kind)).ravel()
        return rng.multinomial(self.total, chances / np.sum(chances), count).reshape(-1, *self.kind)

    def __str__(self):
        if isinstance(self.kind, str):
            return f"2×2, {self.kind}"
        return f"{'×'.join(map(str, self.kind))}, N = {self.total:,}"


def _estimates(tables):
    result = ahgm.odds_ratio(tables, axis=(1, 2))
    return result.statistic, result.confidence_interval()


def _loop(function):
    return lambda tables: [function(one) for one in tables]


CALLS = {
    "p-value": lambda t: ahgm.exact_test(t, axis=(1, 2)).pvalue,
    "estimate and interval": _estimates,
    "McNemar": lambda t: ahgm.exact_test(t, "symmetry", axis=(1, 2)).pvalue,
    "binomial": lambda t: ahgm.exact_test(t, [[1, 1]], [1, 3], axis=1).pvalue,
    "Hardy–Weinberg": lambda t: ahgm.exact_test(t, "hardy-weinberg", axis=1).pvalue,
    "trend": lambda t: ahgm.trend_test(t, axis=(1, 2)).pvalue,
    "single calls": _loop(lambda one: ahgm.exact_test(one).pvalue),
    "draws": _loop(lambda one: ahgm.exact_test(one, method="monte-carlo", draws=200_000, rng=0)),
}
# For each peer, its module and what makes its call for one table.
PEERS = {
    "fast-fisher": ("fast_fisher", lambda m: lambda t: m.fast_fisher_exact(*t[0], *t[1])),
    "fisher-rxc": ("fisher", lambda m: lambda t: m.exact(t, WORKSPACE)),
    "fisher-rxc's draws": ("fisher", lambda m: lambda t: m.sim(t, 200_000)),
    "SciPy": ("scipy.stats", lambda m: m.fisher_exact),
}


class Run(NamedTuple):
    """Its result is the processor time for each table, without making the tables or importing."""

    call: str
    tables: Tables
    count: int

    def run(self):
        tables = self.tables.make(self.count)
        reuse_freed_memory()  # for the peers too: a workspace would otherwise be paged in each time
        if self.call in PEERS:
            module, function = PEERS[self.call]
            call, tables = _loop(function(importlib.import_module(module))), tables.tolist()
        else:
            call = CALLS[self.call]
        call(tables[:1] if "draws" not in self.call else [[[1, 2, 3], [3, 2, 1]]])
        started = time.process_time()
        call(tables)
        return (time.process_time() - started) / self.count

    def digest(self, seconds):
        return seconds


def _text(seconds):
    return f"{seconds * 1e6:.3g} µs" if seconds < 9.995e-4 else f"{seconds * 1e3:.3g} ms"


def _row(call, tables, count, target=None, peer=None):
    """Our time, and the target: a time, or else that of the peer."""
    ours, theirs = timed(Run(call, tables, count), repeats=1).result, None
    if peer and importlib.util.find_spec(PEERS[peer][0].split(".")[0]):
        theirs = timed(Run(peer, tables, min(count, PEER_TABLES)), repeats=1).result
    target = target or theirs
    shown = _text(target) + " MISSED" * (ours > target) if target else ""
    beside = f"{_text(theirs)} in {peer}" if theirs else f"{peer} is not installed" if peer else ""
    return call, tables, f"{count:,}", _text(ours), shown, beside


SMALL, ENRICHMENT, ALLELES = map(
    Tables, ("N = 48", "enrichment, N = 20,000", "alleles, N = 10,000")
)
HEADER = ("job", "tables", "how many", "time for each", "target", "peer")


def batches():
    """The time for each table of a batch, checks included, and the memory of ten million."""
    rows = [
        ("p-value", SMALL, 10**6, 0.5e-6, "fast-fisher"),
        ("p-value", ENRICHMENT, 10**6, 0.7e-6, "fast-fisher"),
        ("p-value", ALLELES, 10**6, 3e-6, "fast-fisher"),
        *(("estimate and interval", kind, 10**5, 30e-6) for kind in (SMALL, ENRICHMENT, ALLELES)),
    ]
    for call, shape in (("McNemar", (2, 2)), ("binomial", (2,)), ("Hardy–Weinberg", (3,))):
        rows += [
            (call, Tables(shape, 48), 10**6, 0.5e-6),
            (call, Tables(shape, 10**4), 10**6, 3e-6),
        ]
    for call in ("p-value", "trend"):
        rows += [(call, Tables((2, 3), total), 20_000, None, "fisher-rxc") for total in (48, 1800)]
    for shape, total in (((2, 5), 50), ((3, 3), 36), ((3, 4), 36), ((4, 4), 32), ((3, 5), 40)):
        rows.append(("p-value", Tables(shape, total), 10_000, None, "fisher-rxc"))
    table(HEADER, (_row(*row) for row in rows))
    megabytes = timed(Run("p-value", SMALL, 10**7), repeats=1).megabytes
    missed = " MISSED" * (megabytes > 1500)
    print(
        f"\nTen million 2×2 tables take {megabytes:,.0f} MB, input included (target 1,500{missed})."
    )


def small_calls():
    """Single calls, and 200,000 draws, which give the same standard error here and in the peer."""
    rows = [("single calls", kind, 500, None, "SciPy") for kind in (SMALL, ENRICHMENT, ALLELES)]
    shapes = ((2, 3), 48), ((2, 3), 1800), ((3, 3), 36), ((4, 4), 32)
    rows += [("single calls", Tables(*shape), 200) for shape in shapes]
    shapes = ((8, 8), 320), ((8, 8), 6400), ((4, 5), 200)
    rows += [("draws", Tables(*shape), 1, None, "fisher-rxc's draws") for shape in shapes]
    table(HEADER, (_row(*row) for row in rows))
