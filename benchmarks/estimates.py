"""Conditional estimates, conditional regression and trend tests, against their targets."""

from dataclasses import dataclass, field

import numpy as np
from measure import against, table, timed

import ahgm

# Fathers' and sons' occupational status in Britain, as analysed by Goodman (1979).
OCCUPATIONS = [
    [50, 19, 26, 8, 7, 11, 6, 2],
    [16, 40, 34, 18, 11, 20, 8, 3],
    [12, 35, 65, 66, 35, 88, 23, 21],
    [11, 20, 58, 110, 40, 183, 64, 32],
    [2, 8, 12, 23, 25, 46, 28, 12],
    [12, 28, 102, 162, 90, 554, 230, 177],
    [0, 6, 19, 40, 21, 158, 143, 71],
    [0, 3, 14, 32, 15, 126, 91, 106],
]


@dataclass
class Call:
    name: str
    arguments: tuple
    keywords: dict = field(default_factory=dict)

    def run(self):
        return getattr(ahgm, self.name)(*self.arguments, **self.keywords)

    def digest(self, result):
        if self.name == "cmle":
            return f"{result.numerical_error:.1g} of a standard error"
        if self.name == "trend_test":
            return f"{result.relative_error:.1%} of p" if result.draws else "exact"
        return ""


def associated(side, total, strata=()):
    """Return a random table whose rows and columns have a correlation of about 0.3."""
    line = np.linspace(-1, 1, side)
    means = np.exp(np.outer(line, line))
    return np.random.default_rng(0).poisson(total * means / means.sum(), (*strata, side, side))


def matched_sets(sets=83):
    """Return the fit of sets of a case and two controls, by two exposures of three levels."""
    rng, levels = np.random.default_rng(0), np.array(divmod(np.arange(9), 3)).T
    risks = np.exp(levels @ [0.8, 0.4])
    cases, controls = (
        rng.multinomial(1, risks / risks.sum(), sets),
        rng.multinomial(2, [1 / 9] * 9, sets),
    )
    design = np.zeros((sets, 2, 9, 2))
    design[:, 0] = levels
    return Call("cmle", (np.stack((cases, controls), axis=1),), {"design": design})


def regression(rows, strata):
    rng = np.random.default_rng(0)
    X, labels = rng.normal(size=(rows, 3)), np.arange(rows) % strata
    risks = X @ [0.5, 0, -0.5] + rng.logistic(size=rows)
    y = risks == risks.reshape(-1, strata).max(axis=0)[labels] if strata > 1 else risks > 0
    return Call("logistic_regression", (1 * y, X), {"strata": labels, "method": "conditional"})


def _cases():
    def cmle(*arguments, **keywords):
        return Call("cmle", arguments, keywords)

    def trend(*arguments):
        return Call("trend_test", arguments, {"rng": 0})

    linear = {"design": "linear-by-linear"}
    yield "cmle, 6×6, N = 1,000", cmle(associated(6, 1000)), 1
    yield "cmle, occupational status, saturated", cmle(OCCUPATIONS), 2
    yield "cmle, occupational status, linear-by-linear", cmle(OCCUPATIONS, **linear), 2
    yield "cmle, 20×20, N = 10⁴", cmle(associated(20, 10**4)), 10
    yield "cmle, 20×20, N = 10⁴, rtol=1e-3", cmle(associated(20, 10**4), rtol=1e-3), 2
    yield "cmle, 20×20, N = 400", cmle(associated(20, 400)), 10
    yield "cmle, 100×100, N = 10⁵, linear-by-linear", cmle(associated(100, 10**5), **linear), None
    yield "cmle, 5×10×10, common", cmle(associated(10, 1000, [5]), design="common"), None
    cube, model = associated(4, 320, [4]), ahgm.model((4, 4, 4), "no-three-way")
    yield "cmle, 4×4×4 without three-way interaction", cmle(cube, model), None
    yield "cmle, 20×20, N = 120, linear-by-linear", cmle(associated(20, 120), **linear), None
    sparse = associated(4, 48, [4])
    yield "cmle, 4×4×4 as above, 3 in a cell", cmle(sparse, model), None
    yield "cmle, 83 matched sets as 83×2×9", matched_sets(), 0.1
    line = ahgm.model(design=[[1, i] for i in range(40)])
    yield "cmle, 40 counts on a line", cmle([1, 0] * 20, line, budget=ahgm.Budget(2, 1)), 1
    yield "conditional regression, 1,000 sets of five", regression(5000, 1000), 1
    yield "conditional regression, one stratum of 4,000", regression(4000, 1), 1
    yield "trend, 2×4, N = 200", trend([[0, 1, 3, 6], [50, 49, 47, 44]]), None
    yield "trend, 4×4, N = 100", trend(associated(4, 100)), None
    yield "trend, occupational status", trend(OCCUPATIONS), None


def estimates():
    def row(name, job, target):
        timing = timed(job, repeats=3)
        if timing is None:
            return name, "refused", "", "MISSED" if target else "", ""
        met = against(timing.seconds, target) if target else ""
        return name, timing, f"{timing.megabytes:.0f} MB", met, timing.result

    table(("job", "time", "memory", "target", "numerical error"), (row(*case) for case in _cases()))
