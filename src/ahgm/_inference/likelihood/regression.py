"""Logistic and Poisson regression given the totals of the strata."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ahgm._base import blas
from ahgm._base.jobs import Job
from ahgm._inference.designs import Design
from ahgm._inference.likelihood import fitted
from ahgm._inference.separation.graph import Network
from ahgm._inference.wald import Estimates


@dataclass(frozen=True, eq=False)
class ConditionalRegression(Estimates):
    """The coefficients: ±inf under separation, and NaN where the likelihood leaves one open."""

    log_likelihood: float
    on_boundary: bool


def conditional_regression(
    y: np.ndarray,
    X: np.ndarray,
    strata: np.ndarray,
    job: Job,
    trials: np.ndarray | None = None,
    exposure: np.ndarray | None = None,
    names: Sequence[str] | None = None,
) -> ConditionalRegression:
    """The fit to checked input, with strata numbered from 0; logistic where there are trials."""
    cells = len(y) * (1 if trials is None else 2)
    fitted.require_affordable(cells, X.shape[1], job.budget)
    labels = names or [f"column {j} of X" for j in range(X.shape[1])]
    design = Design.of(labels, X.T)
    if trials is None:
        counts, rows, columns = y, strata, strata
    else:
        counts, rows = np.r_[y, trials - y], np.tile(np.arange(len(y)), 2)
        columns = np.r_[2 * strata, 2 * strata + 1]
        both = np.concatenate((design.columns, 0 * design.columns))
        design = Design(design.names, both, design.denominators)
    counts = counts.astype(np.int64)
    offsets = None if exposure is None else np.log(exposure)
    with blas.one_thread():
        model = fitted.SubModel([Network.of(rows, columns, counts)], counts, design, job, offsets)
        coefficients = model.coefficients()
        maximum = model.maximum(None, coefficients)
        found = coefficients.estimates(maximum)
    return ConditionalRegression(
        found.values, found.root, maximum.log_likelihood, model.on_boundary
    )
