"""Floats, odds ratios, estimates and draws, against their targets and against SciPy."""

import jobs
from measure import against, table, timed

COUNTS = [[50, 30, 20, 10], [25, 60, 35, 20], [15, 40, 70, 45], [10, 20, 50, 100]]
PEER_LIMIT = 90


def _cases():
    for size, target in ((3, 0.005), (4, 0.05), (5, 1)):
        for power in (3, 7):
            means = jobs.Means(jobs.square_table(size, 10**power), exact=False)
            yield f"float means, {size}×{size}, N = 1e{power}", means, target, None
    for total in (10**3, 10**7):
        problem = [total // 3, total - total // 3], [total // 2] * 2, [[2.5, 1], [1, 1]]
        yield (
            f"float means, 2×2, N = {total:.0e}".replace("e+0", "e"),
            jobs.Means(problem, exact=False),
            None,
            jobs.SciPyMean(total),
        )
    for counts, target in (
        ([[2216, 9338], [3172, 1335]], 0.02),
        ([[5829225, 5692693], [5760959, 5760959]], 0.2),
    ):
        yield (
            f"odds ratio and interval, {counts}",
            jobs.OddsRatio(counts),
            target,
            jobs.SciPyOddsRatio(counts),
        )
    yield "cmle, 4×4, N = 600", jobs.Estimate(COUNTS), 0.5, None
    for size, target in ((3, 0.3), (5, 5)):
        yield (
            f"1e5 draws, weighted {size}×{size}, N = 1e3",
            jobs.Draws(jobs.square_table(size, 1000), 10**5),
            target,
            None,
        )


def statistics():
    def row(name, job, target, peer):
        timing = timed(job)
        scipy_timing = (
            (timed(peer, PEER_LIMIT, repeats=3) or f"over {PEER_LIMIT} s") if peer else ""
        )
        return name, timing, against(timing.seconds, target) if target else "", scipy_timing

    table(("job", "time", "target", "SciPy"), (row(*case) for case in _cases()))
