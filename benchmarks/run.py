"""The benchmark: python benchmarks/run.py [SECTION ...]. Run nothing else beside it."""

import sys

import algebra
import batches
import command
import draws
import estimates
import exact
import exact_tests
import floats
import high_rank
import inference
import rare_events
import reading
import regression
import scaling
import score_tests
import sweep
from measure import machine

SECTIONS = {
    section.__name__: section
    for section in (
        exact.general,
        exact.singular,
        exact.stratified,
        exact.higher_rank,
        high_rank.high_rank,
        high_rank.rank_500,
        exact.tables,
        exact.urns,
        algebra.groebner,
        algebra.plot,
        algebra.symbols,
        algebra.transport,
        exact_tests.fisher,
        exact_tests.tails,
        rare_events.rare_events,
        exact_tests.frontier,
        batches.batches,
        batches.small_calls,
        inference.statistics,
        score_tests.score_tests,
        floats.large_models,
        estimates.estimates,
        regression.regression,
        draws.draws,
        reading.files,
        command.report,
        command.many_tables,
        command.budgets,
        scaling.growth,
        scaling.workers,
        scaling.startup,
        sweep.sweep,
    )
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]).difference(SECTIONS):
        sys.exit(f"unknown section {min(unknown)}; the sections are {', '.join(SECTIONS)}")
    print(machine())
    for name in sys.argv[1:] or SECTIONS:
        SECTIONS[name]()
