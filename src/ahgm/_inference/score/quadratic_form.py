"""The statistic Q = (T − μ)ᵀ Σ⁺ (T − μ), and its comparison with the observed Q, ties included.

Q is the same for every generalized inverse of Σ, so only independent components of T are kept.
A *value* is always T less its observed value, in integers.

Floats compare √Q unless it is close to the observed one. Where the moments are known as fractions,
integer arithmetic then decides. Otherwise values tie if they agree to ten digits.
"""

import math
from typing import NamedTuple

import numpy as np
from flint import fmpq_mat, fmpz_mat

from ahgm._base import deadline
from ahgm._base.errors import AccuracyError
from ahgm._base.isolation import isolated
from ahgm._geometry import costs, lattice
from ahgm._geometry.integer_arrays import distinct_points, entry_bits, product

_TIE = 1e-10  # relative; far above the error of moments that are summed in floats
_ROUNDING = 1e-15  # of √Q, for each unit of the condition number of the correlations
_LEAST_NEW_VARIANCE = 1e-11  # as a share; a rounded column with less is a sum of the others
_LARGEST_ERROR = 0.01  # of √Q by rounding; a design with more is refused as nearly collinear
_TIES_A_CHUNK = 2000  # between two checks of the deadline


class ExactMoments(NamedTuple):
    """The mean and the covariance of the values, as integer arrays over one denominator."""

    mean: np.ndarray
    covariance: np.ndarray
    denominator: int

    def select(self, components: list[int]) -> "ExactMoments":
        """Return the moments of some of the components."""
        covariance = self.covariance[np.ix_(components, components)]
        return ExactMoments(self.mean[components], covariance, self.denominator)


class QuadraticForm:
    """Q as the squared length of (value[components] − mean) @ whitening.

    `observed` is Q at the value 0. Arrays of values have the shape (values, components of T).
    """

    def __init__(
        self,
        components: list[int],
        mean: np.ndarray,
        whitening: np.ndarray,
        tolerance: float = _TIE,
        exact: ExactMoments | None = None,
    ) -> None:
        self.components, self._mean, self._whitening = components, mean, whitening
        self._tolerance, self._exact = tolerance, exact
        self.observed = float(np.square(mean @ whitening).sum())
        if not math.isfinite(self.observed):
            raise AccuracyError("the score statistic is beyond the range of floats")

    @classmethod
    def of_moments(cls, moments: ExactMoments, rounding: np.ndarray) -> "QuadraticForm":
        """Return the form with these moments, for a design with this `WholeDesign.rounding`."""
        if rounding.any():
            covariance = (moments.covariance / moments.denominator).astype(float)
            components = _nearly_independent(covariance, rounding)
        else:
            components = _independent(moments.covariance)
        kept = moments.select(components)
        mean = (kept.mean / kept.denominator).astype(float)
        covariance = (kept.covariance / kept.denominator).astype(float)
        deviations = np.sqrt(covariance.diagonal())
        eigenvalues, eigenvectors = np.linalg.eigh(covariance / np.outer(deviations, deviations))
        error = _ROUNDING * eigenvalues.max(initial=1) / max(eigenvalues.min(initial=1), 1e-300)
        if error > _LARGEST_ERROR:
            raise AccuracyError("the columns of the design are too nearly collinear; centre them")
        whitening = eigenvectors / np.sqrt(eigenvalues) / deviations[:, None]
        form = cls(components, mean, whitening, _TIE + error, None if rounding.any() else kept)
        if error > _TIE:  # then floats would lose digits of the reported Q
            (numerator,), denominator = _exact_forms(kept.covariance, kept.mean[None])
            form.observed = numerator / (denominator * kept.denominator)
        return form

    @classmethod
    def of_law(
        cls, values: np.ndarray, probabilities: np.ndarray, rounding: np.ndarray
    ) -> "QuadraticForm":
        """Return the form for the law of some values, of which the observed one is one."""
        # The rank depends on the support alone, however rare some of its values are.
        if rounding.any():
            floats = values.astype(float)
            components = _nearly_independent(floats.T @ floats / len(values), rounding)
        else:
            components = _independent(product(values.T, values))
        kept = values[:, components]
        mode = kept[probabilities.argmax()]  # so that little cancels in a narrow law
        from_mode = (kept - mode).astype(float)
        mean_from_mode = probabilities @ from_mode
        weighted = (from_mode - mean_from_mode) * np.sqrt(probabilities)[:, None]
        triangle = np.asarray(np.linalg.qr(weighted, mode="r"))
        if not triangle.diagonal().all():
            raise AccuracyError("the variance of the score is below the range of floats")
        return cls(components, mode + mean_from_mode, np.linalg.inv(triangle))

    def for_its_components(self) -> "QuadraticForm":
        """Return the same form for values that have only the independent components."""
        every = list(range(len(self.components)))
        form = QuadraticForm(every, self._mean, self._whitening, self._tolerance, self._exact)
        form.observed = self.observed
        return form

    def standardized(self, values: np.ndarray) -> np.ndarray:
        """Return the values in coordinates that have the mean 0 and the unit covariance."""
        return np.asarray((values[:, self.components] - self._mean) @ self._whitening)

    def compare(self, values: np.ndarray) -> np.ndarray:
        """Return 1 for each value whose Q is larger than the observed, 0 for a tie, and else −1."""
        observed_length = math.sqrt(self.observed)
        differences = np.linalg.norm(self.standardized(values), axis=1) - observed_length
        signs: np.ndarray = np.sign(differences).astype(np.int8)
        close = np.flatnonzero(np.abs(differences) <= self._tolerance * (1 + observed_length))
        signs[close] = 0
        close = close[values[close].any(axis=1)]  # the observed value surely ties with itself
        if self._exact is not None and len(close):
            close_values = values[close][:, self.components]
            ranks, representatives = distinct_points([*close_values.T])
            signs[close] = _exact_signs(self._exact, close_values[representatives])[ranks]
        return signs


def _independent(gram: np.ndarray) -> list[int]:
    """Return a basis among the columns of an integer Gram matrix.

    The smallest variances go first. To leave out a rare level would make the rest nearly collinear.
    """
    order = np.argsort(gram.diagonal(), kind="stable").tolist()
    matrix = tuple(map(tuple, gram.tolist()))
    seconds = _elimination_bound(gram)
    return sorted(isolated(lattice.independent_columns, matrix, order, at_most=seconds))


def _elimination_bound(matrix: np.ndarray) -> float:
    """Return a generous bound on the seconds that an exact elimination of a square matrix takes."""
    return costs.INVERSE_BOUND * len(matrix) ** 4 * entry_bits(matrix.tolist())


def _nearly_independent(gram: np.ndarray, rounding: np.ndarray) -> list[int]:
    """Return the columns of a Gram matrix that add more than rounding to those before them."""
    residual, kept = gram.copy(), []
    for j in deadline.checked(range(len(gram))):
        if residual[j, j] > _LEAST_NEW_VARIANCE * gram[j, j] + rounding[j] ** 2:
            kept.append(j)
            residual -= np.outer(residual[j], residual[j] / residual[j, j])
    return kept


def _exact_signs(moments: ExactMoments, values: np.ndarray) -> np.ndarray:
    """Return the sign of each value's Q less the observed Q."""
    with_observed = np.vstack((np.zeros_like(values[0]), values)).astype(object)
    deviations = with_observed * moments.denominator - moments.mean
    seconds = _elimination_bound(moments.covariance)
    (observed, *others), _ = isolated(_exact_forms, moments.covariance, deviations, at_most=seconds)
    return np.array([(other > observed) - (other < observed) for other in others])


def _exact_forms(matrix: np.ndarray, vectors: np.ndarray) -> tuple[list[int], int]:
    """Return vᵀ matrix⁻¹ v for each row v of `vectors`, as numerators over a denominator > 0."""
    square = fmpq_mat(matrix.tolist())
    if len(vectors) <= len(matrix):  # then solving is quicker than inverting
        solved, denominator = square.solve(fmpq_mat(vectors.T.tolist())).numer_denom()
        return _row_products(vectors, solved.transpose()), int(denominator)
    inverse, denominator = square.inv().numer_denom()
    forms = []
    for start in deadline.checked(range(0, len(vectors), _TIES_A_CHUNK)):
        chunk = vectors[start : start + _TIES_A_CHUNK]
        forms += _row_products(chunk, fmpz_mat(chunk.tolist()) * inverse)
    return forms, int(denominator)


def _row_products(left: np.ndarray, right: fmpz_mat) -> list[int]:
    """Return the dot product of each row of `left` with the same row of `right`."""
    return [int(lattice.dot(*rows)) for rows in zip(left.tolist(), right.tolist(), strict=True)]
