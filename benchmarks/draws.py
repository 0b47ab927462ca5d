"""Exact draws: each sampler at sizes that are near its reach."""

from typing import NamedTuple

import numpy as np
from measure import table, timed

import ahgm

CYCLE = [(0, 1), (1, 2), (2, 3), (0, 3)]


class Drawn(NamedTuple):
    shape: tuple
    model: object
    mean: float
    size: int = 1000

    def run(self):
        rng = np.random.default_rng(0)
        if self.model == "weighted":
            weights = rng.integers(1, 10, self.shape)
            counts = rng.poisson(self.mean * weights / 5)
            return ahgm.two_way(counts.sum(1), counts.sum(0), weights).rvs(self.size, rng=0)
        matrix = ahgm.model(self.shape, self.model)
        counts = rng.poisson(self.mean, matrix.shape[1])
        return ahgm.distribution(matrix, matrix @ counts).rvs(self.size, rng=0)

    def digest(self, draws):
        return len(draws)


JOBS = [
    *(Drawn((side, side), "weighted", mean) for side in (8, 30) for mean in (1, 20, 1000)),
    Drawn((100, 100), "weighted", 10, 100),
    Drawn((30, 30), "quasi-independence", 1),
    *(Drawn((8, 8), "quasi-symmetry", mean) for mean in (2, 50)),
    *(Drawn(shape, "no-three-way", mean) for shape, mean in (((100, 2, 2), 3), ((30, 2, 3), 2))),
    *(Drawn((3, 3, 3), "no-three-way", mean) for mean in (1, 20)),
    *(Drawn((4, 4, 4), "no-three-way", mean) for mean in (5, 20)),
    *(Drawn((side,) * 3, "no-three-way", mean) for side, mean in ((5, 100), (5, 1000), (8, 10**4))),
    Drawn((2, 2, 2, 2), CYCLE, 3),
]


def draws():
    def rows():
        for job in JOBS:
            timing = timed(job, limit=30, repeats=1)
            model = job.model if isinstance(job.model, str) else "4-cycle"
            shape, memory = "×".join(map(str, job.shape)), timing and f"{timing.megabytes:.0f} MB"
            yield shape, model, job.mean, job.size, timing or "refused", memory or ""

    table(("table", "model", "mean count", "draws", "time", "memory"), rows())


if __name__ == "__main__":
    draws()
