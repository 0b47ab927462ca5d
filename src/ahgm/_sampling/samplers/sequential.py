"""Draws a count at a time, where rejection accepts too little and the fibre is too large to list.

For a grading w, remove one count from cell i with probability w(a_i) E_β[U_i] / w(β). What is left
has the law of β − a_i. Draws that stand at the same β share its means.
"""

import numpy as np

from ahgm._base import deadline
from ahgm._base.jobs import Job
from ahgm._exact.solution import Solution
from ahgm._floats.floats import Floats
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block, Problem
from ahgm._geometry.polytope import polytope_of


class Sequential:
    """The sampler, given the cost of one set of means."""

    overhead, is_portable = 0.0, True

    def __init__(self, block: Block, seconds_a_step: float, job: Job) -> None:
        grading = block.degree_form or polytope_of(block.matrix).grading
        self._block, self._job = block, job
        self._degrees = lattice.apply(lattice.transposed(block.matrix), grading)
        self._height = lattice.dot(grading, block.beta)
        self.seconds = seconds_a_step * block.largest_total

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Draws as rows."""
        draws = np.zeros((size, len(self._degrees)), np.int64)
        waiting: dict[tuple[int, Problem], list[np.ndarray]] = {
            (self._height, self._block.lowered({})): [np.arange(size)]
        }
        while (highest := max(waiting, key=lambda place: place[0]))[0]:
            deadline.check()
            (height, problem), members = highest, np.concatenate(waiting.pop(highest))
            means = Floats(Solution(problem, "auto", self._job)).mean()
            chances = means * np.array(self._degrees, float)
            cells = rng.choice(len(chances), len(members), p=chances / chances.sum())
            draws[members, cells] += 1
            for cell in np.unique(cells).tolist():
                lower = height - self._degrees[cell], problem.lowered({cell: 1})
                waiting.setdefault(lower, []).append(members[cells == cell])
        return draws
