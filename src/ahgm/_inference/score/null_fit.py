"""A rough fit of a regression without its tested terms, to centre the draws of its responses.

Any coefficients give the same law given the sufficient statistics, so the error of the fit never
reaches a result. The intercept of each stratum is profiled out, and Newton's method fits the rest.
`PoissonFit` would need a dense equation for each row, and a fibre without separation.
"""

import numpy as np

from ahgm._base import deadline
from ahgm._poisson.binomials import centring_tilts

_NEWTON_STEPS = 40  # at most; a fit that has not converged by then is used as it is
_CLOSE_ENOUGH = 0.05  # the squared distance of the fitted statistics from the observed, in sd
_LONGEST_STEP = 3.0  # in any linear predictor
_LEAST_VARIANCE = 1e-12  # keeps a step finite where the data are separated


def null_predictors(
    y: np.ndarray,
    trials: np.ndarray | None,
    log_exposures: np.ndarray,
    strata: np.ndarray,
    covariates: np.ndarray,
) -> np.ndarray:
    """Return the fitted log odds of each row, or without `trials` its log mean.

    The strata lie end to end, and each one's responses can vary. `covariates` holds integers, in
    the shape (rows, covariates).
    """
    starts = np.flatnonzero(np.diff(strata, prepend=-1))
    totals = np.add.reduceat(y, starts)
    design = (covariates / np.abs(covariates).max(axis=0, initial=1)).astype(float)
    predictors = log_exposures if trials is None else np.zeros(len(y))
    for steps_left in deadline.checked(reversed(range(_NEWTON_STEPS))):
        if trials is None:
            intercepts = np.log(totals) - np.logaddexp.reduceat(predictors, starts)
            predictors = predictors + intercepts[strata]
            means = variances = np.exp(predictors)
        else:
            predictors = predictors + centring_tilts(predictors, trials, totals, starts)[strata]
            means = trials * np.exp(-np.logaddexp(0, -predictors))
            variances = means * np.exp(-np.logaddexp(0, predictors))
        weights = variances[:, None] + _LEAST_VARIANCE
        centres = np.add.reduceat(weights * design, starts) / np.add.reduceat(weights, starts)
        centred = design - centres[strata]
        gradient = (y - means) @ centred
        step = np.linalg.lstsq(centred.T @ (weights * centred), gradient)[0]
        if step @ gradient < _CLOSE_ENOUGH or not steps_left:
            break
        changes = centred @ step
        predictors = predictors + changes * min(1.0, _LONGEST_STEP / np.abs(changes).max())
    return np.asarray(predictors)
