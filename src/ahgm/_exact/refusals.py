"""The refusal of an exact evaluation, with the ways out that exist for it."""

from ahgm._base import budget
from ahgm._base.budget import Cost
from ahgm._base.jobs import Job
from ahgm._geometry import normaliz


def require_affordable(
    cost: Cost, job: Job, method: str = "auto", signed: bool = False, general: bool = False
) -> None:
    """Refuse a cost past the budget. `signed`: a weight is negative; `general`: A is no table."""
    if budget.fits(cost, job.budget):
        return
    ways = []
    if method != "auto":
        ways.append('With method="auto" (--method auto), a faster method may be found.')
    elif general and not normaliz.available():
        ways.append("The recurrences for this A need Normaliz: run pip install PyNormaliz.")
    if not signed:
        ways.append(
            "Floats (log_normalizer, mean, --float) and draws (rvs, ahgm sample) work at far "
            "larger sizes."
        )
    raise budget.refusal(cost, job.budget, "The exact evaluation", " ".join(ways))
