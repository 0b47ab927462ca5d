"""Independent binomial counts, given their total.

A *set* of such counts is a row or column of a weighted table with fixed margins, or the responses
of a stratum in conditional logistic regression. Adding one number, the tilt, to all logits does not
change their law. So the tilt makes the total about the mean, where its probability is never small.

That probability comes from the characteristic function φ of the sum by Fourier inversion, with the
trapezoid rule. A rule whose nodes are 2π/period apart also counts the aliases, total ± period and
so on. The aliases, and the nodes left out where |φ| is negligible, weigh less than e^−depth.

A count whose chance of success is past 1/2 is flipped: its failures are counted, with the sign −1,
so that no large number cancels. The signed sum is the total less the trials of the flipped counts.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ahgm._base import deadline
from ahgm._base.errors import AccuracyError
from ahgm._poisson.log_pmf import neg_log_pmf
from ahgm._poisson.tail_bounds import bernstein_radius
from ahgm._poisson.variates import binomial

_TINY = 1e-300  # keeps a logarithm or a quotient finite where a mean has underflowed
_TILTING_STEPS = 200  # enough for bisection alone to exhaust the digits of a float
_DRAW_DEPTH = 38.0  # leaves an error of about 1e-16 of the largest probability
_MOMENT_DEPTH = 42.0  # deeper, since moments give more weight to the tails
_COMPLEX_TILT_DEPTH = 32.0  # leaves 1e-14 a set, so that a thousand of them keep 1e-10
_VARIANCE_KEPT_BACK = 0.3  # at each stage of a draw; about its square root is accepted
# A round of rejection has a fixed cost, so the last few sets get several proposals at once.
_COUNTS_PER_ROUND = 2048
_PROPOSALS_PER_ROUND = 200


@dataclass(frozen=True, eq=False)
class ConditionalBinomials:
    """Many sets of independent binomial counts, each to be conditioned on its total of successes.

    `trials` has the shape (sets, counts). The other arrays have the shape (counts,), and serve all
    sets; only `draw` also takes them in the shape of `trials`. Totals and draws are always in
    successes, whichever counts are flipped.

    To fill a row of a table, build this `from_weights` with the counts in order of rising
    variance, and call `total_probability` and `draw_in_stages`. To fill a column under a tilt,
    add `centring_tilts` to the logits, build this `from_logits`, and call
    `central_total_probability` and `draw`.
    """

    trials: np.ndarray
    rare_chances: np.ndarray  # of the rarer outcome of a trial, so at most 1/2
    flipped: np.ndarray  # whether that outcome is failure
    trial_variances: np.ndarray

    @classmethod
    def from_logits(cls, trials: np.ndarray, logits: np.ndarray) -> "ConditionalBinomials":
        """Return the binomials with these log odds of success."""
        log_success, log_failure = -np.logaddexp(0, -logits), -np.logaddexp(0, logits)
        rare_chances = np.minimum(np.exp(np.minimum(log_success, log_failure)), 0.5)
        flipped = np.exp(log_success) > 0.5
        return cls(trials, rare_chances, flipped, np.exp(log_success + log_failure))

    @classmethod
    def from_weights(
        cls, trials: np.ndarray, success: np.ndarray, failure: np.ndarray
    ) -> "ConditionalBinomials":
        """Return the binomials with the odds success : failure. At 0 : 0 every trial fails."""
        rare_chances = np.minimum(success, failure) / np.maximum(success + failure, _TINY)
        return cls(trials, rare_chances, success > failure, rare_chances * (1 - rare_chances))

    def total_probability(self, totals: np.ndarray | int) -> np.ndarray:
        """Return each set's probability of its total, to about 1e-16 of the likeliest total's."""
        law = _SumLaw(self.trials, self.rare_chances, self._signs)
        return law.probability(self._signed_sums(totals), np.arange(len(self.trials)))

    def central_total_probability(self, total: int, depth: float) -> np.ndarray:
        """Return each set's probability of a total near its mean, to about e^−depth of itself.

        This takes half the nodes of `total_probability`. All sets have equally many trials.
        """
        variances = self.trials @ self.trial_variances
        span = max(total, int(self.trials[0].sum()) - total)
        period = _central_period(variances.max(), span, depth)
        rule = _Inversion(self.trials, self.rare_chances, self._signs, period, variances, depth)
        return rule.aliased_probability(self._signed_sums(total), slice(None))

    def draw_in_stages(
        self, totals: np.ndarray | int, ends: list[int], rng: np.random.Generator
    ) -> np.ndarray:
        """Return the successes of each set given its total, in the shape of `trials`.

        A stage proposes its counts freely, and accepts them in proportion to the probability that
        the later counts make up the rest. `ends` comes from `stage_ends`. The rate of acceptance
        does not fall with the number of counts.
        """
        trials, chances, signs = self.trials, self.rare_chances, self._signs
        counts, sums = np.empty_like(trials), self._signed_sums(totals)
        for start, end in zip([0, *ends], ends, strict=False):
            later = _SumLaw(trials[:, end:], chances[end:], signs[end:])
            waiting = np.arange(len(sums))
            while len(waiting):
                deadline.check()
                extra_tries = _COUNTS_PER_ROUND // (len(waiting) * (end - start + 16))
                sets = waiting.repeat(1 + min(extra_tries, 16))
                proposed = binomial(trials[sets, start:end], chances[start:end], rng)
                rest = sums[sets] - proposed @ signs[start:end]
                thresholds = rng.random(len(sets)) * later.peaks[sets]
                accepted = np.flatnonzero(thresholds < later.probability(rest, sets))
                first = accepted[np.diff(sets[accepted], prepend=-1) > 0]
                counts[sets[first], start:end] = proposed[first]
                sums[sets[first]] = rest[first]
                waiting = np.setdiff1d(waiting, sets[first], assume_unique=True)
        counts[:, -1] = sums * signs[-1]
        return np.where(self.flipped, trials - counts, counts)

    def draw(self, total: int, rng: np.random.Generator) -> np.ndarray:
        """Return the successes of each set given the total; all arrays are shaped like `trials`.

        This is a single stage, which keeps back only the count of largest variance, the pivot. It
        needs no Fourier inversion, so each set can have chances of its own.
        """
        waiting = np.arange(len(self.trials))
        pivots = (self.trials * self.trial_variances).argmax(axis=1)
        pivot_trials = self.trials[waiting, pivots]
        pivot_chances = self.rare_chances[waiting, pivots]
        pivot_flipped = self.flipped[waiting, pivots]
        pivot_means = pivot_trials * np.array((pivot_chances, 1 - pivot_chances))
        free_trials = self.trials.copy()
        free_trials[waiting, pivots] = 0

        def pivot_neg_log_pmf(rare: np.ndarray, sets: np.ndarray) -> np.ndarray:
            """Return −log P(the pivot has so many rare outcomes), up to a constant of its set."""
            outcomes = np.array((rare, pivot_trials[sets] - rare))
            return np.asarray(neg_log_pmf(outcomes, pivot_means[:, sets]).sum(axis=0))

        modes = np.minimum(((pivot_trials + 1) * pivot_chances).astype(np.int64), pivot_trials)
        at_mode = pivot_neg_log_pmf(modes, waiting)
        successes = np.zeros_like(free_trials)
        while len(waiting):
            deadline.check()
            sets = waiting.repeat(max(1, _PROPOSALS_PER_ROUND // len(waiting)))
            trials = free_trials[sets]
            proposed = binomial(trials, self.rare_chances[sets], rng)
            proposed = np.where(self.flipped[sets], trials - proposed, proposed)
            rest = total - proposed.sum(axis=1)
            rare = np.where(pivot_flipped[sets], pivot_trials[sets] - rest, rest)
            possible = np.flatnonzero((rest >= 0) & (rest <= pivot_trials[sets]))
            log_fall = pivot_neg_log_pmf(rare[possible], sets[possible]) - at_mode[sets[possible]]
            accepted = possible[log_fall < rng.standard_exponential(len(possible))]
            done, first = np.unique(sets[accepted], return_index=True)
            successes[done] = proposed[accepted[first]]
            successes[done, pivots[done]] = rest[accepted[first]]
            waiting = np.setdiff1d(waiting, done, assume_unique=True)
        return successes

    @property
    def _signs(self) -> np.ndarray:
        return np.where(self.flipped, -1, 1)

    def _signed_sums(self, totals: np.ndarray | int) -> np.ndarray:
        return np.asarray(totals - self.trials @ self.flipped)


def stage_ends(variances: np.ndarray) -> list[int]:
    """Return where each stage of a draw ends, among counts in order of rising variance.

    The last count belongs to no stage, since the total determines it.
    """
    variance_from = np.cumsum(variances[::-1])[::-1]
    ends = [0]
    while ends[-1] < len(variances) - 1:
        kept_back = _VARIANCE_KEPT_BACK * variance_from[ends[-1]]
        ends.append(max(int((variance_from >= kept_back).sum()) - 1, ends[-1] + 1))
    return ends[1:]


def centring_tilts(
    logits: np.ndarray, trials: np.ndarray, totals: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """Return what to add to the logits of each set, so that its mean is about its total.

    The sets lie end to end in `logits` and `trials`, and begin at `starts`. No total is 0 or all
    of its trials. The method is Newton's, kept within a bracket by bisection.
    """

    def set_sums(values: np.ndarray) -> np.ndarray:
        return np.asarray(np.add.reduceat(values, starts))

    lengths = np.diff(np.r_[starts, len(logits)])
    pooled_logits = np.log(totals / (set_sums(trials) - totals))
    low = pooled_logits - np.maximum.reduceat(logits, starts)
    high = pooled_logits - np.minimum.reduceat(logits, starts)
    tilts = pooled_logits - set_sums(trials * logits) / set_sums(trials)
    for _ in range(_TILTING_STEPS):
        deadline.check()
        tilted = logits + tilts.repeat(lengths)
        flipped, rare_odds = tilted > 0, np.exp(-np.abs(tilted))
        rare_means = trials * rare_odds / (1 + rare_odds)
        variances = rare_means / (1 + rare_odds)
        signed_sums = totals - set_sums(trials * flipped)
        # The mean less the total is surplus − deficit. Newton's method on the logarithm of their
        # ratio is quick even where both are tiny.
        surplus = set_sums(rare_means * ~flipped) + np.maximum(-signed_sums, 0) + _TINY
        deficit = set_sums(rare_means * flipped) + np.maximum(signed_sums, 0) + _TINY
        log_ratio = np.log(surplus) - np.log(deficit)
        surplus_rise, deficit_fall = set_sums(variances * ~flipped), set_sums(variances * flipped)
        # About a tenth of a standard deviation is close enough.
        off_centre = np.abs(log_ratio) > 0.1 / np.sqrt(1 + surplus_rise + deficit_fall)
        if not off_centre.any():
            return np.asarray(tilts)
        low, high = np.where(log_ratio < 0, tilts, low), np.where(log_ratio > 0, tilts, high)
        newton = tilts - log_ratio / (surplus_rise / surplus + deficit_fall / deficit + 1e-200)
        bracketed = np.where((low < newton) & (newton < high), newton, (low + high) / 2)
        tilts = np.where(off_centre, bracketed, tilts)
    raise AccuracyError("the weights of a stratum are too far apart for floats")


class ConditionalMoments(NamedTuple):
    """What conditioning on the totals does to sets of binomials that lie end to end."""

    total_probabilities: np.ndarray  # (sets,)
    mean_shifts: np.ndarray  # (counts,): conditional less unconditional mean of the rare outcomes
    covariance: np.ndarray  # (columns, columns): of the statistic successes @ design


def conditional_moments(
    outcomes: np.ndarray,
    rare_chances: np.ndarray,
    flipped: np.ndarray,
    starts: np.ndarray,
    design: np.ndarray,
) -> ConditionalMoments:
    """Return the moments given the observed totals, for sets that are centred on those totals.

    `outcomes` has a row of observed successes and one of failures. The sets begin at `starts`.
    Centre the columns of `design` within each set, weighted by variance, so that little cancels.
    The moments are the inversions of the derivatives of φ with respect to the logits. So each is
    an average over the angles θ, weighted by φ(θ) e^(−iθ·total), of a moment under a complex tilt.
    With c = e^(±iθ) − 1, that tilt adds npq·c / (1 + pc) to a binomial's mean np, and makes its
    variance npq (1 + c) / (1 + pc)². Here p is the rare chance, and q = 1 − p.
    """

    def set_sums(values: np.ndarray) -> np.ndarray:
        return np.asarray(np.add.reduceat(values, starts))

    set_of = np.repeat(np.arange(len(starts)), np.diff(np.r_[starts, len(flipped)]))
    trials, signs = outcomes.sum(axis=0), 1.0 - 2 * flipped
    signed_sums = set_sums(signs * np.where(flipped, outcomes[1], outcomes[0]))
    variances = trials * rare_chances * (1 - rare_chances)
    set_variances = set_sums(variances)
    periods = _central_period(set_variances, set_sums(outcomes.T).max(axis=1), _MOMENT_DEPTH)
    node_counts = _node_count(periods, set_variances, _MOMENT_DEPTH)
    # Each sum over the nodes starts with the term of the angle 0.
    node_sums, shifts, variance_sums = np.ones(len(starts)), np.zeros(len(trials)), variances.copy()
    cross_terms = []
    for node in range(1, int(node_counts.max()) + 1):
        deadline.check()
        angles = 2 * np.pi / periods * np.minimum(node, node_counts)
        chords = _chords(angles)[set_of]
        log_moduli, phases = _trial_characteristic(rare_chances, chords)
        set_phases = set_sums(trials * signs * phases) - signed_sums * angles
        terms = np.exp(set_sums(trials * log_moduli) + 1j * set_phases) * 2 * (node <= node_counts)
        chords.imag *= signs
        factors = 1 + rare_chances * chords
        mean_changes = variances * chords / factors
        node_sums += terms.real
        shifts += (terms[set_of] * mean_changes).real
        variance_sums += (terms[set_of] * variances * (1 + chords) / factors**2).real
        statistic_changes = set_sums((signs * mean_changes)[:, None] * design)
        cross_terms.append(np.sqrt(terms)[:, None] * statistic_changes)
    shifts /= node_sums[set_of]
    second_moment = (design.T * (variance_sums / node_sums[set_of])) @ design
    for cross_term in cross_terms:
        second_moment += ((cross_term.T / node_sums) @ cross_term).real
    statistic_shifts = set_sums((signs * shifts)[:, None] * design)
    covariance = second_moment - statistic_shifts.T @ statistic_shifts
    return ConditionalMoments(node_sums / periods, shifts, covariance)


def inversion_nodes(variances: np.ndarray, span: int) -> np.ndarray:
    """Return the angles of a rule that inverts φ at totals near the means, for all these sets.

    No sum is further than `span` from its total. The angles are evenly spaced about 0.
    """
    period = _central_period(variances.max(), span, _COMPLEX_TILT_DEPTH)
    count = int(_node_count(period, variances.min(), _COMPLEX_TILT_DEPTH))
    return np.asarray(2 * np.pi / period * np.arange(-count, count + 1))


class _Inversion:
    """The trapezoid rule for the signed sums of many sets of trials with the same chances."""

    def __init__(
        self,
        trials: np.ndarray,
        chances: np.ndarray,
        signs: np.ndarray,
        period: float,
        variances: np.ndarray,
        depth: float,
    ) -> None:
        self._period = period
        nodes = np.arange(1, _node_count(period, variances.min(), depth) + 1)
        self._angles = 2 * np.pi / period * nodes
        log_moduli, phases = _trial_characteristic(chances[:, None], _chords(self._angles))
        self._moduli = np.exp(trials @ log_moduli)
        self._phases = trials @ (signs[:, None] * phases)

    def aliased_probability(self, sums: np.ndarray, sets: np.ndarray | slice) -> np.ndarray:
        """Return the probability that each of these sets has its sum, or one of its aliases."""
        waves = np.cos(self._phases[sets] - sums[:, None] * self._angles)
        return np.asarray((1 + 2 * np.einsum("ij,ij->i", self._moduli[sets], waves)) / self._period)


class _SumLaw(_Inversion):
    """The whole law of each signed sum: the period covers all sums that are not negligible."""

    def __init__(self, trials: np.ndarray, chances: np.ndarray, signs: np.ndarray) -> None:
        possible = chances > 0
        per_trial = np.column_stack(
            [
                signs * chances,
                chances * (1 - chances),
                possible & (signs < 0),
                possible & (signs > 0),
            ]
        )
        trials = trials.astype(float)
        means, variances, negative_trials, positive_trials = (trials @ per_trial).T
        radii = bernstein_radius(variances, _DRAW_DEPTH)
        self._low = np.maximum(means - radii, -negative_trials)
        self._high = np.minimum(means + radii, positive_trials)
        period = (int((self._high - self._low).max()) + 2) | 1
        super().__init__(trials, chances, signs, period, variances, _DRAW_DEPTH)
        self.peaks = (1 + 2 * self._moduli.sum(axis=1)) / period  # no sum is more probable

    def probability(self, sums: np.ndarray, sets: np.ndarray) -> np.ndarray:
        """Return the probability that each of these sets has its sum."""
        inside = (sums >= self._low[sets]) & (sums <= self._high[sets])
        return np.asarray(self.aliased_probability(sums, sets) * inside)


def _central_period(variance: Any, span: Any, depth: float) -> Any:
    """Return a period for a total near the mean, from which no sum is further than `span`.

    It is odd, which keeps the nodes off the angle π, where φ can vanish.
    """
    return 2 * np.ceil(np.minimum(span, bernstein_radius(variance, depth) + 2) / 2) + 1


def _node_count(period: Any, variance: Any, depth: float) -> Any:
    """Return how many nodes on each side of 0 matter, since |φ(θ)| ≤ exp(−2σ² sin²(θ/2))."""
    widest_angle = 2 * np.arcsin(np.sqrt(depth / np.maximum(2 * variance, depth)))
    return np.minimum(period // 2, widest_angle * period // (2 * np.pi) + 1)


def _chords(angles: np.ndarray) -> np.ndarray:
    """Return e^(iθ) − 1, without cancellation at small angles."""
    return np.asarray(-2 * np.sin(angles / 2) ** 2 + 1j * np.sin(angles))


def _trial_characteristic(chances: np.ndarray, chords: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the log modulus and the phase of φ for one trial, which is 1 + chance · chord."""
    log_moduli = np.log1p(2 * chances * (1 - chances) * chords.real) / 2
    return log_moduli, np.arctan2(chances * chords.imag, 1 + chances * chords.real)
