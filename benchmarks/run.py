"""The benchmark: python benchmarks/run.py [SECTION ...]. Run nothing else beside it."""

import sys

import algebra
import exact
import inference
import scaling
import sweep
from measure import machine

SECTIONS = {
    section.__name__: section
    for section in (
        exact.general,
        exact.tables,
        exact.urns,
        algebra.groebner,
        algebra.plot,
        inference.statistics,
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
