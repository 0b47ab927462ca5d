"""What the integrand may hold away from its main peak, where a lattice rule has no points.

The integrand f has other peaks where the phases of nearly all patterns (pools of rows with the same
stratum and covariates) are near multiples of 2π: as when most values of a covariate are round, or
it varies in few rows. A search finds the highest. With few rows and finely graded covariates there
are also countless low ones, since P(S = s) is then a sum of few terms P(u). By Parseval's identity
they add about √(E P(u) / P(S = s)) of the integral, where P(u) is a typical term. Both are
estimates and no proof; `tests/float_campaign.py` checks them against known sums.

A *turn* is an angle of 2π. A *place* is a point of the torus at which an ascent of the search ends.
Its *height* is |f|, which is 1 on the main peak, and its *depth* is −log |f|. Its *offset* is its
position from the main peak, in standard deviations of that peak's Gaussian. Angles and offsets have
the shape (axes, points). Every peak at θ has a *mirror image* at −θ.
"""

import math
from typing import NamedTuple

import numpy as np

from ahgm._base import deadline
from ahgm._floats.cubature.lattice_rule import uniforms
from ahgm._floats.cubature.peaks import Coverage, TorusPlaces, near_periods
from ahgm._floats.cubature.secondary_modes import SecondaryModes
from ahgm._floats.cubature.sums import peak_stretches
from ahgm._geometry.integer_arrays import distinct_rows
from ahgm._inference.regression.cubature.characteristic import chords
from ahgm._inference.regression.cubature.integrand import RegressionIntegrand

# The size of the search.
_RANDOM_STARTS = 24
_TURNED_PATTERNS = 12  # that give starts of their own, by each of two rankings
_TURNS = (0.5, 1.0)  # by which such a start moves the phase of its pattern
_PEAKS_A_COVARIATE = 16  # that become starts; the scan's others count in the error
_COMBINED_PEAKS = 6  # whose sums and differences in pairs are further starts
_MOST_PEAKS = 32  # that get a rule of their own
_ASCENT_STEPS = 4  # they reach a peak as steep as the main one; Parseval's term has the flatter

# Distances, in standard deviations of the main peak.
_ON_PEAK = 3.0  # a place this near a peak lies on it
_APART = 14.0  # the rules of two peaks so far apart do not overlap
_PAST_MAIN_RULE = 25.0  # the main rule never reaches a peak so far out
_FARTHEST_PEAK = 1e8  # floats still resolve the phases there

_SAMPLED = 3.0  # widths of the main rule, within which it has points enough
_WIDEST_SCAN = 2**14  # values of a covariate that one FFT resolves
_SCAN_PADDING = 8  # the FFT has at least so many angles for each value
_LARGEST_PERIODIC_SLOPE = 1e7  # floats cannot find the periods of larger ones
_NEGLIGIBLE_DEPTH = 40.0  # a height of 4e-18
_DEEPEST_COMBINED = _NEGLIGIBLE_DEPTH / 4  # twice a peak's angle may have four times its depth
_DEEPEST_PEAK = 26.0  # a deeper peak is not worth its own rule at a tolerance of 1e-10
_PEAK_BREADTH = 6  # mass over height: each peak has a mirror image, and may be wide
_PARSEVAL_DEVIATIONS = 3  # in a reported error
_TAIL_SHARE = 0.2  # about what a tail, weighted by its kernel, holds of the law on its contour
_FARTHEST_LIMIT = 4.0  # standard errors, from a tail contour to the usual confidence limits
_DIGITS_STEP = 1000  # the ratio of successive moduli that are tried for values with many digits
_LARGEST_LOG_RATIO = 100  # keeps Parseval's term from overflowing
_LARGEST_BESSEL_VARIANCE = 100  # past it, Σ P(k)² is extrapolated as 1 / √variance


class OtherPeak(NamedTuple):
    """A peak that is far enough from all others to be integrated by itself."""

    angles: np.ndarray  # (axes, 1)
    height: float
    copies: int  # 2 with its mirror image, or 1 if it is its own
    places: np.ndarray  # which places of the search lie on it


class OffPeakMass:
    """The places that the search ends on, the `peaks` among them, and Parseval's term.

    The places are kept from the highest down. `last_angles` holds their angles on the last axis.
    """

    def __init__(self, integrand: RegressionIntegrand) -> None:
        self._integrand = integrand
        angles, rough_depths, unlisted_ratios = _search(integrand)
        depths, is_high = rough_depths.copy(), rough_depths < _NEGLIGIBLE_DEPTH
        depths[is_high] = -integrand.at(angles[:, is_high]).log_value.real
        unlisted_heights = unlisted_ratios * np.exp(-depths)
        self._unlisted_mass = _PEAK_BREADTH * float(np.linalg.norm(unlisted_heights))
        offsets = integrand.offsets(angles)

        # Where counts are large, Parseval's mass lies in a few sharp peaks, which the search finds.
        in_widths = offsets / peak_stretches(integrand.curvatures)[:, None]
        is_unsampled = np.linalg.norm(in_widths, axis=0) > _SAMPLED
        is_above_gaussian = (offsets**2).sum(axis=0) / 2 > 2 * depths
        least_depth = depths[is_unsampled & is_above_gaussian].min(initial=np.inf)
        self._log_typical_term = min(_log_typical_term(integrand), -least_depth / 2)
        self._covariate_lumpiness = math.hypot(*_lumpiness_of_fine_covariates(integrand))

        # Many ascents end on one peak or its mirror image, so only the highest of them is kept.
        by_height = np.flatnonzero(is_high)[np.argsort(depths[is_high], kind="stable")]
        labels = distinct_rows(np.round(np.abs(offsets[:, by_height].T)))[1]
        places = by_height[np.unique(labels, return_index=True)[1]]
        self._offsets, self._depths = offsets[:, places], depths[places]
        self.last_angles = self._offsets[-1] / math.sqrt(integrand.curvatures[-1])
        self.peaks = self._isolated_peaks()
        if len(self.peaks) == _MOST_PEAKS:  # then the search has hardly found all that are so high
            share = _kernel_shares(integrand, self.peaks[-1].angles[-1])[0]
            self._unlisted_mass += _PEAK_BREADTH * self.peaks[-1].height * share

    def _isolated_peaks(self) -> list[OtherPeak]:
        """Return the highest places that are far from the main peak, and from each other."""
        integrand, peaks = self._integrand, list[OtherPeak]()
        angles = integrand.to_angles @ self._offsets
        distances = np.linalg.norm(self._offsets, axis=0)
        is_candidate = (distances > _PAST_MAIN_RULE) & (distances < _FARTHEST_PEAK)
        is_candidate &= self._depths < _DEEPEST_PEAK
        while is_candidate.any() and len(peaks) < _MOST_PEAKS:
            deadline.check()
            highest = int(is_candidate.argmax())
            centre = angles[:, [highest]]
            from_mirror_image = integrand.offsets(2 * centre)
            is_own_image = np.linalg.norm(from_mirror_image) < _APART
            if is_own_image:  # one rule covers both, from halfway between them
                centre = centre - integrand.to_angles @ from_mirror_image / 2
            from_both_images = [integrand.offsets(angles + sign * centre) for sign in (1, -1)]
            from_peak = np.linalg.norm(from_both_images, axis=1).min(axis=0)
            height, on_peak = math.exp(-self._depths[highest]), from_peak < _ON_PEAK
            peaks.append(OtherPeak(centre, height, 1 if is_own_image else 2, on_peak))
            is_candidate &= from_peak > _APART
        return peaks

    def missed_masses(
        self, stretches: np.ndarray, points: int, integrated: list[OtherPeak]
    ) -> np.ndarray:
        """Return the mass at each place, over the main peak's, that so many points may miss.

        The main rule is wider than its peak by the factors `stretches`, one for each axis. Nothing
        is missed on the peaks that are `integrated` by rules of their own.
        """
        places = TorusPlaces(self._offsets / stretches[:, None], self._depths, 0 * self._depths)
        coverage = Coverage(places, SecondaryModes(np.zeros((len(stretches), 0))))
        masses = _PEAK_BREADTH * coverage.missed_heights(points, 0)
        for peak in integrated:
            masses[peak.places] = 0
        return np.asarray(masses)

    def lumpiness(self, integral: float) -> float:
        """Return the relative error from the peaks that are too many to list.

        `integral` is the probability that cubature found, over that of the Gaussian.
        """
        # This is the log of E P(u) / P(S = s).
        log_ratio = self._log_typical_term - math.log(integral) - self._integrand.log_volume
        joint_lumpiness = math.exp(min(log_ratio, _LARGEST_LOG_RATIO) / 2)
        parseval = _PARSEVAL_DEVIATIONS * math.hypot(joint_lumpiness, self._covariate_lumpiness)
        return math.hypot(parseval, self._unlisted_mass)


def _search(integrand: RegressionIntegrand) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the angles of the places, their rough depths, and their ratios as in `_starts`."""
    starts, unlisted_ratios = _starts(integrand)
    angles, rough_depths = _ascend(integrand, starts)
    is_far = np.linalg.norm(integrand.offsets(angles), axis=0) > _APART
    more_starts = _sums_of_highest(integrand, angles[:, is_far], rough_depths[is_far])
    if more_starts.size:
        more_angles, more_depths = _ascend(integrand, more_starts)
        angles, rough_depths = np.c_[angles, more_angles], np.r_[rough_depths, more_depths]
        unlisted_ratios = np.r_[unlisted_ratios, 0 * more_depths]
    return angles, rough_depths, unlisted_ratios


def _starts(integrand: RegressionIntegrand) -> tuple[np.ndarray, np.ndarray]:
    """Return angles at which a peak may stand, of shape (covariates' axes, starts), and ratios.

    The last start from the scan of a covariate also stands for the peaks that the scan leaves
    unlisted. Its ratio is the root sum of squares of their heights, over its own. The rest are 0.
    """
    stratum_axes = len(integrand.layout.with_axes)  # those of the strata's totals come first
    slopes = integrand.slopes[:, stratum_axes:]
    to_angles = integrand.to_angles[stratum_axes:, stratum_axes:]
    axes, variances = slopes.shape[1], integrand.variances
    starts = [np.reshape(2 * np.pi * uniforms(0, axes * _RANDOM_STARTS), (axes, -1))]
    # A pattern whose phase varies much under the Gaussian makes a whole turn near the main peak.
    # Each start is the nearest point at which one such pattern has made its turn, or half of it.
    loadings = integrand.centred(slopes) @ to_angles
    phase_variances = (loadings**2).sum(axis=1) + 1e-30
    for weights in (np.sqrt(variances), variances):
        loosest = np.argsort(-phase_variances * weights, kind="stable")[:_TURNED_PATTERNS]
        whole_turns = 2 * np.pi * to_angles @ (loadings[loosest].T / phase_variances[loosest])
        starts += [turn * whole_turns for turn in _TURNS]
    if np.abs(slopes).max() < _LARGEST_PERIODIC_SLOPE:
        order, strata = np.argsort(-variances, kind="stable"), integrand.model.patterns.strata
        largest = order[np.unique(strata[order], return_index=True)[1]]
        # A phase common to a stratum leaves |f| unchanged, so each counts from its largest pattern.
        relative_slopes = slopes - slopes[largest[strata]]
        starts.append(near_periods(relative_slopes[order].T, variances[order]))
    unlisted_ratios = [np.zeros(sum(start.shape[1] for start in starts))]
    for values, direction in _covariates(integrand):
        angles, unlisted_ratio = _scan(integrand, values.astype(float), direction[-1])
        starts.append(np.outer(integrand.from_coordinates @ direction, angles))
        is_last = np.arange(len(angles)) == len(angles) - 1
        unlisted_ratios.append(unlisted_ratio * is_last)
    return np.hstack(starts), np.concatenate(unlisted_ratios)


def _sums_of_highest(
    integrand: RegressionIntegrand, angles: np.ndarray, depths: np.ndarray
) -> np.ndarray:
    """Return starts at the sums and differences of the highest far peaks, which are peaks too."""
    order = np.argsort(depths, kind="stable")
    order = order[depths[order] < _DEEPEST_COMBINED]
    offsets = integrand.offsets(angles[:, order])
    labels = distinct_rows(np.round(np.abs(offsets.T) / _ON_PEAK))[1]  # about one for each peak
    highest = order[np.unique(labels, return_index=True)[1][:_COMBINED_PEAKS]]
    stratum_axes = len(integrand.layout.with_axes)
    left, right = (angles[stratum_axes:, highest[index]] for index in np.triu_indices(len(highest)))
    return np.hstack((left + right, left - right))


def _covariates(integrand: RegressionIntegrand) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the covariates that the integrand has and that take more than two values.

    Each comes as its values, and as the combination of the model's coordinates that gives them.
    """
    statistics, model = len(integrand.from_coordinates), integrand.model
    return [
        (values, direction[:statistics].astype(float))
        for values, direction in zip(model.patterns.differences.T, model.basis.T, strict=True)
        if not direction[statistics:].any() and np.abs(values).max() > 1
    ]


def _kernel_shares(integrand: RegressionIntegrand, last_angles: np.ndarray) -> np.ndarray:
    """Return about the most that a tail's kernel is at these angles of T, over its value at 0."""
    if not integrand.is_tail:
        return np.ones_like(last_angles)
    standard_error = 1 / math.sqrt(integrand.curvatures[-1])
    pole_distance = max(abs(integrand.fit.coefficients[-1]), _FARTHEST_LIMIT * standard_error)
    return np.asarray(1 / np.hypot(1, 2 * np.sin(last_angles / 2) / pole_distance))


def _scan(
    integrand: RegressionIntegrand, values: np.ndarray, t_steps: float
) -> tuple[np.ndarray, float]:
    """Return the angles of one covariate's heaviest peaks, and the others' size beside the last.

    One FFT gives the rough depth at every angle of this covariate alone. A peak's mass is its
    height times a tail's kernel, and the others' size is the root sum of squares of their masses,
    over the last listed height. An angle of the covariate moves that of T `t_steps` times as far.
    Values with too many digits are rounded, so that only the small angles are scanned.
    """
    deadline.check()
    spacing, variances = max(1.0, np.ptp(values) / _WIDEST_SCAN), integrand.variances
    bins = np.round((values - values.min()) / spacing).astype(np.intp)
    length = _SCAN_PADDING << int(bins.max()).bit_length()
    depths = variances.sum() - np.abs(np.fft.rfft(np.bincount(bins, variances), length))
    mirrored = np.r_[depths, depths[-2]]  # the depth is symmetric about the last angle, π
    peaks = 1 + np.flatnonzero((depths[1:] <= depths[:-1]) & (depths[1:] <= mirrored[2:]))
    if not len(peaks):
        return np.zeros(0), 0.0
    angles = 2 * np.pi / (length * spacing) * peaks
    log_masses = np.log(_kernel_shares(integrand, t_steps * angles)) - depths[peaks]
    listed, others = np.split(np.argsort(-log_masses, kind="stable"), [_PEAKS_A_COVARIATE])
    others_over_last = np.linalg.norm(np.exp(log_masses[others] + depths[peaks[listed[-1]]]))
    return angles[listed], float(others_over_last)


def _ascend(integrand: RegressionIntegrand, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the angles of all axes after some steps up from each start, and about −log |f| there.

    The starts have the shape (covariates' axes, starts). That rough depth is the sum over patterns
    of variance × (1 − cos phase), with each stratum's mean phase taken off. Newton's method lowers
    it, always with the curvature of the main peak.
    """
    patterns, stratum_axes = integrand.model.patterns, len(integrand.layout.with_axes)
    slopes, variances = integrand.slopes[:, stratum_axes:], integrand.variances[:, None]
    centred = integrand.centred(slopes)
    curvature = (centred * variances).T @ centred
    scales = 1 / np.sqrt(curvature.diagonal())
    inverse = scales[:, None] * np.linalg.pinv(scales[:, None] * curvature * scales) * scales
    for steps_left in reversed(range(1 + _ASCENT_STEPS)):
        deadline.check()
        cosm1, sines = chords(slopes @ angles)
        cosines, sines = variances * (1 + cosm1), variances * sines
        real, imaginary = patterns.stratum_sums(cosines), patterns.stratum_sums(sines)
        moduli = np.hypot(real, imaginary) + 1e-300
        if steps_left:
            # The depth's derivative in a phase is variance × sin(phase − its stratum's mean phase).
            derivatives = sines * (real / moduli)[patterns.strata]
            derivatives -= cosines * (imaginary / moduli)[patterns.strata]
            angles = angles - inverse @ (centred.T @ derivatives)
    # The angle of a stratum's total cancels its mean phase.
    total_angles = -np.arctan2(imaginary, real)[integrand.layout.with_axes]
    return np.vstack((total_angles, angles)), variances.sum() - moduli.sum(axis=0)


def _log_collision(variances: np.ndarray) -> np.ndarray:
    """Return log Σ P(k)² for Poisson counts of these variances, which bounds it for binomials."""
    capped = np.minimum(variances, _LARGEST_BESSEL_VARIANCE)
    over_cap = np.maximum(variances, _LARGEST_BESSEL_VARIANCE) / _LARGEST_BESSEL_VARIANCE
    # With the variance v, the sum is I₀(2v) e^(−2v).
    return np.asarray(np.log(np.i0(2 * capped)) - 2 * capped - np.log(over_cap) / 2)


def _log_typical_term(integrand: RegressionIntegrand) -> float:
    """Return about log E P(u) over the u with S = s, given the totals that have no axis.

    It is at most log Σ P(u)², the chance that two draws collide. Single trials give less: on the
    fibre their P(u) differs from that of the observed counts only by the tilt of T.
    """
    patterns, fit, variances = integrand.model.patterns, integrand.fit, integrand.variances
    log_observed = fit.log_likelihood + integrand.log_totals_probability
    # For each pattern, this compares a typical count's probability with that of the observed one.
    log_factors = _log_collision(variances) - integrand.log_probabilities()
    is_single = (patterns.sizes == 1) & patterns.is_logistic
    # Draws that collide have totals nearer to their mean, by up to √2 in probability.
    grouped_variances = patterns.stratum_sums(variances * ~is_single)
    grouped_variances = np.delete(grouped_variances, integrand.layout.with_axes)
    log_observed += math.log(2) / 2 * float(np.minimum(grouped_variances, 1).sum())
    log_tilt = 0.0
    can_t_vary = len(integrand.from_coordinates) < integrand.model.rank or integrand.is_tail
    if can_t_vary:
        mean, variance = fit.last_mean_given_others(), fit.last_given_others()[1]
        log_tilt = fit.coefficients[-1] * (mean + fit.coefficients[-1] * variance / 2)
    for_singles = min(float(log_factors[is_single].sum()), log_tilt) if is_single.any() else 0.0
    return log_observed + float(log_factors[~is_single].sum()) + for_singles


def _lumpiness_of_fine_covariates(integrand: RegressionIntegrand) -> list[float]:
    """Return Parseval's term for each covariate that has too many digits for a scan.

    Patterns whose values agree modulo a power of `_DIGITS_STEP` have one phase at the angles of
    that modulus, so they are pooled. The term is the largest over the moduli.
    """
    variances, terms = integrand.variances, []
    for values, direction in _covariates(integrand):
        span = int(values.max()) - int(values.min())
        if span <= _WIDEST_SCAN:
            continue
        information = integrand.fit.information[: len(direction), : len(direction)]
        deviation = math.sqrt(direction @ information @ direction)
        # The covariate's sum falls in its observed residue class once in about so many draws.
        most_classes = math.sqrt(2 * math.pi) * deviation
        is_summed_over = integrand.is_tail and direction[-1]  # as T is, by a tail
        if is_summed_over:
            most_classes = 1 / _TAIL_SHARE
        largest, modulus = 0.0, 1
        while modulus <= span:
            deadline.check()
            modulus *= _DIGITS_STEP
            labels = distinct_rows((values.astype(object) % modulus)[:, None])[1]
            pooled = np.bincount(labels, variances)
            if len(pooled) > 1 and (modulus > span or not is_summed_over):
                log_term = _log_collision(pooled).sum() - _log_collision(pooled.sum() / 2)
                largest = max(largest, math.exp(log_term) * min(modulus, most_classes))
        terms.append(math.sqrt(largest))
    return terms
