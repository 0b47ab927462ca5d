"""Refits the cost constants to this machine: python benchmarks/refit.py [--write] [LAYER ...].

Each file of `probes/` times small jobs beside their estimates. The constants of its layer are moved
so that the logarithms of both agree, each no further than the probes give reason to. Without
--write it only prints them. Run nothing else beside it.
"""

import argparse
import importlib
import re
import time
from pathlib import Path

import numpy as np
from measure import machine, seconds_text, table
from scipy.optimize import least_squares

LAYERS = sorted(path.stem for path in Path(__file__).with_name("probes").glob("[!_]*.py"))
CONSTANT = re.compile(r"^([A-Z][A-Z_0-9]*) = (\d+(?:\.\d+)?e-?\d+|\d+\.\d+)(?=\s)", re.MULTILINE)
STIFFNESS = 0.25  # moving a constant by a factor counts as much as this share of such a miss


def measured(probes):
    seconds = []
    for _, _, run in probes:
        started = time.perf_counter()
        run()
        seconds.append(time.perf_counter() - started)
    return np.array(seconds)


def refit(layer, write):
    own = importlib.import_module(f"probes.{layer}")
    module = importlib.import_module(own.MODULE)
    source = Path(module.__file__)
    old = {name: float(value) for name, value in CONSTANT.findall(source.read_text("utf-8"))}
    probes = list(own.probes())
    seconds = measured(probes)

    def estimates(logs):
        for name, log in zip(old, logs, strict=True):
            setattr(module, name, old[name] * float(np.exp(log)))
        return np.array([estimate() for _, estimate, _ in probes])

    def misses(logs):
        return np.r_[np.log(estimates(logs) / seconds), STIFFNESS * logs]

    unmoved = np.zeros(len(old))
    fit = least_squares(lambda at: misses(at - 1), unmoved + 1, diff_step=0.02, max_nfev=6)
    before, after = estimates(unmoved), estimates(fit.x - 1)
    rows = zip(probes, seconds, before, after, strict=True)
    table(
        (f"probe of {layer}", "measured", "estimated", "refitted"),
        ((probe[0], *map(seconds_text, times)) for probe, *times in rows),
    )
    new = {name: f"{getattr(module, name):.1e}".replace("e-0", "e-") for name in old}
    moved = {
        name: value for name, value in new.items() if abs(np.log(float(value) / old[name])) > 0.1
    }
    table(("constant", "is", "refitted"), ((name, old[name], moved[name]) for name in moved))
    estimates(unmoved)
    if write:
        text = CONSTANT.sub(
            lambda m: f"{m[1]} = {moved.get(m[1], m[2])}", source.read_text("utf-8")
        )
        source.write_text(text, "utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("layers", nargs="*", metavar="LAYER", help=", ".join(LAYERS))
    parser.add_argument("--write", action="store_true", help="change the constants in the source")
    given = parser.parse_args()
    if unknown := set(given.layers).difference(LAYERS):
        parser.error(f"unknown layer {min(unknown)}; the layers are {', '.join(LAYERS)}")
    print(machine())
    for name in given.layers or LAYERS:
        refit(name, given.write)
