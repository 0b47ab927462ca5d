"""What the tables of a test are drawn from, and their weights under the null law.

The proposal is the null law, tempered until the observed statistic is typical. Where the extreme
tables gather at peaks, most draws go to a second mixture, around those. Known tables that the
draws miss get a further mixture. A *run* is one pass of the particle filter; its tables depend on
each other, but its weighted sums are unbiased.
`null_law` defines score and threshold, `tempering` sites and α, and `peaks` jumps and noise. A
*skew* caps what the tilt by X² adds to a cell's log weight. A *pilot* is a trial run.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ahgm._base.errors import AccuracyError
from ahgm._base.logarithms import log_sum_exp
from ahgm._geometry.integer_arrays import distinct
from ahgm._poisson import log_pmf
from ahgm._sampling import costs
from ahgm._sampling.importance import tempering
from ahgm._sampling.importance.moves import FillOrder, fill_order
from ahgm._sampling.importance.null_law import NullLaw
from ahgm._sampling.importance.particles import SiteMixture
from ahgm._sampling.importance.peaks import PeakSearch, log_jump_shares
from ahgm._sampling.importance.tempering import LEAST_MEAN, TemperedFamily
from ahgm._sampling.known_tables import KnownTables
from ahgm._sampling.sampler import Sampler
from ahgm._sampling.short_moves import table_keys
from ahgm._sampling.tail_estimate import TailSums

LARGEST_DIMENSION = 1000  # of a fibre; the filter loses too much weight over more moves
_SLOWEST_NEWTON_STEP = 0.02  # seconds; tempering takes some dozens of steps
_PEAK_SEARCH_SECONDS = 0.9
_MOST_PEAK_STEPS = 20_000
_SHARE_OF_PEAKS = 0.75  # of the draws
_PEAK_MASS_POWER = 0.7  # evens out the shares of the peaks, since their masses are rough
_SHARE_OF_TABLES = 0.5  # of the draws, for the known tables by which a proposal is widened
_MOST_ADDED_TABLES = 100  # of the missed ones, and as many of the likeliest
_LEAST_TABLE_SHARE = 1e-3  # of the likeliest one's, since their masses are rough
_LEAST_EMPTY_MEAN, _LARGEST_EMPTY_MEAN = 0.02, 0.5  # of the site at an empty cell of such a table

_PILOT_SIZE = 512
_LONG_PILOT_SIZE = 4096
_EFFICIENT_PILOT = 64  # effective tables of a long pilot, which show that no peaks are needed
_MOST_PILOTS = 4
_MANY_MOVES = 60  # from here on, the small errors of all the sites add up
# These three are distances of a pilot's mean from the threshold, in standard deviations.
_WORTH_A_TILT = 0.7
_NEAR_THE_THRESHOLD = 1.5
_LONGEST_TILT = 3
_TILT_VARIANCE_PER_MOVE = 0.25  # that a further tilt may add to the log weights

_MILD_SKEW = 2.5
_STRONG_SKEW = 8.0
_NEGLIGIBLE_JUMPS = math.log(1e-3)  # their log share of the p-value
_LEAST_NOISE_ALPHA = 0.25  # so the noise around a peak has at most four times Poisson's variance


@dataclass(frozen=True)
class WeightedRun:
    """The extreme tables of a run. Those within rounding of the threshold are still undecided."""

    size: int
    log_weights: np.ndarray  # scaled so that Σ weights / size estimates their Poisson probability
    keys: np.ndarray  # the hash of each table
    undecided: np.ndarray  # indices into the weights
    undecided_tables: np.ndarray  # shape (cells, undecided)

    def sums(self, compare: Callable[[np.ndarray], np.ndarray] | None = None) -> TailSums:
        """Return the sums of the weights. Without `compare`, undecided tables count as extreme."""
        signs = np.ones(len(self.log_weights), np.int8)
        if compare and len(self.undecided):
            signs[self.undecided] = compare(self.undecided_tables)
        return TailSums.of_weighted(signs, self.log_weights, self.size)

    def log_weights_at(self, keys: np.ndarray) -> np.ndarray:
        """Return the log of the total weight that the table with each of these hashes got."""
        totals, by_key = np.full(len(keys), -np.inf), np.argsort(keys)
        places = by_key.take(np.searchsorted(keys[by_key], self.keys), mode="clip")
        is_match = keys[places] == self.keys
        np.logaddexp.at(totals, places[is_match], self.log_weights[is_match])
        return totals


@dataclass(frozen=True)
class Proposal(Sampler[WeightedRun]):
    """Mixtures with their shares of the draws. A table is weighed against the sum of them all."""

    null: NullLaw
    order: FillOrder
    mixtures: list[tuple[float, SiteMixture]]
    aims_at_tail: bool = True  # otherwise every table counts as extreme
    tuning_seconds: float = 0.0  # the estimated time that its pilots or its search for peaks took

    @classmethod
    def around(
        cls, null: NullLaw, order: FillOrder, family: TemperedFamily, centre: np.ndarray
    ) -> "Proposal":
        """Return the proposal that is a single product of sites."""
        return cls(null, order, [(1.0, SiteMixture(null, order, family, centre[None], np.ones(1)))])

    def for_whole_fibre(self) -> "Proposal":
        """Return the untempered proposal in the same order, whose runs estimate P(AU = β)."""
        null = self.null
        centre = np.maximum(null.means, LEAST_MEAN)
        poisson = TemperedFamily(alpha=1, gamma=1, largest=null.largest)
        return replace(self.around(null, self.order, poisson, centre), aims_at_tail=False)

    def with_peaks(self, family: TemperedFamily, search: PeakSearch) -> "Proposal":
        """Return this proposal with most draws moved to the peaks, if the search found them all.

        Some of the peaks alone would give even weights, and hide that the others are missing.
        """
        searched = replace(self, tuning_seconds=search.steps * _newton_step_seconds(self.null))
        if not search.is_complete:
            return searched
        centres, log_masses, _ = search.peaks
        shares = np.exp(_PEAK_MASS_POWER * (log_masses - log_masses.max()))
        at_peaks = SiteMixture(self.null, self.order, family, centres, shares / shares.sum())
        mixtures = [(1 - _SHARE_OF_PEAKS, self.mixtures[0][1]), (_SHARE_OF_PEAKS, at_peaks)]
        for _, mixture in mixtures:
            mixture.calibrate(_PILOT_SIZE)
        return replace(searched, mixtures=mixtures)

    def widened(self, known: KnownTables, missed: np.ndarray) -> "Proposal":
        """Return this proposal with a share of its draws moved to some known tables."""
        null = self.null
        chosen = distinct(
            np.r_[missed[:_MOST_ADDED_TABLES], : min(len(known.keys), _MOST_ADDED_TABLES)]
        )
        log_masses = known.log_masses_around(chosen)
        shares = np.exp(_PEAK_MASS_POWER * (log_masses - log_masses.max())) + _LEAST_TABLE_SHARE
        empty_means = np.clip(null.means, _LEAST_EMPTY_MEAN, _LARGEST_EMPTY_MEAN)
        centres = np.maximum(known.counts[:, chosen].T, empty_means)
        poisson = TemperedFamily(alpha=1, gamma=1, largest=null.largest)
        at_tables = SiteMixture(null, self.order, poisson, centres, shares / shares.sum())
        mixtures = [(share * (1 - _SHARE_OF_TABLES), mixture) for share, mixture in self.mixtures]
        mixtures.append((_SHARE_OF_TABLES, at_tables))
        for _, mixture in mixtures:
            mixture.calibrate(_PILOT_SIZE)
        return replace(self, mixtures=mixtures)

    def pilot_tables(self) -> np.ndarray:
        """Return the tables of a trial run of each mixture, in the shape (cells, tables)."""
        rng, aim = np.random.default_rng(0), self.aims_at_tail
        return np.hstack([mix.fill(_PILOT_SIZE, rng, aim).counts for _, mix in self.mixtures])

    def log_density(self, counts: np.ndarray) -> np.ndarray:
        """Return about the log chance of drawing each table, of shape (cells, tables)."""
        log_densities = [math.log(share) + mix.log_density(counts) for share, mix in self.mixtures]
        return log_sum_exp(log_densities, axis=0)

    @property
    def components(self) -> int:
        """Return the number of products of sites in all its mixtures."""
        return sum(len(mixture.shares) for _, mixture in self.mixtures)

    @property
    def _bisection_steps(self) -> float:
        return math.log2(self.null.largest + 1) if self.aims_at_tail else 0.0

    @property
    def seconds_per_call(self) -> float:
        calls = costs.PARTICLE_MOVE_CALLS * len(self.order.moves)
        calls += costs.BISECTION_CALLS * self._bisection_steps
        return len(self.mixtures) * calls * costs.CALL

    @property
    def seconds_per_draw(self) -> float:
        moves, mixtures = self.order.moves, len(self.mixtures)
        cells = len(self.null.means)
        scores = (cells * (mixtures + 1) + self._bisection_steps * len(moves[-1].cells)) / 2
        per_score = costs.PARTICLE_CELL if self.null.uses_lookup else costs.PARTICLE_LARGE_CELL
        open_entries = sum(len(move.open) for move in moves) * mixtures
        entries = open_entries + costs.COMPONENT_ENTRIES * self.components
        return (
            scores * per_score
            + len(moves) * costs.PARTICLE_MOVE
            + entries * costs.PARTICLE_ENTRY
            + self.components * cells * costs.PRODUCT
        )

    def draw(self, size: int, rng: np.random.Generator) -> WeightedRun:
        null = self.null
        tables, weights = [], []
        for share, mixture in self.mixtures:
            filled = mixture.fill(math.ceil(share * size), rng, aim=self.aims_at_tail)
            tables.append(filled.counts)
            weights.append(filled.log_weights + math.log(share * size))
        counts = np.hstack(tables)
        log_poisson = -null.neg_log_pmf(counts).sum(axis=0)
        log_weights = np.concatenate(weights) + log_poisson - self.log_density(counts)
        past_threshold = np.full(len(log_weights), np.inf)
        if self.aims_at_tail:
            past_threshold = null.scores(counts).sum(axis=0) - null.threshold
        extreme = np.flatnonzero(past_threshold >= -null.rounding)
        undecided = np.flatnonzero(past_threshold[extreme] <= null.rounding)
        undecided_tables = counts[:, extreme[undecided]].astype(np.int64)
        keys = table_keys(counts)[extreme]
        return WeightedRun(size, log_weights[extreme], keys, undecided, undecided_tables)


def tail_proposal(null: NullLaw) -> Proposal:
    """Return the proposal for the extreme tables. Raise AccuracyError where there is none."""
    if null.dimension > LARGEST_DIMENSION or _newton_step_seconds(null) > _SLOWEST_NEWTON_STEP:
        raise AccuracyError("the table is too large")
    if null.statistic_name == "X2":
        return _pearson_proposal(null)
    order = fill_order(null)
    family, centre, _ = tempering.temper_to_level(null, null.statistic_name, null.threshold)
    tempered = Proposal.around(null, order, family, centre)
    if null.dimension >= _MANY_MOVES:
        if retuned := _retune(tempered, family, centre):
            return retuned
    elif _tempering_reaches_threshold(null, family) or _pilot_is_efficient(tempered):
        return tempered
    return tempered.with_peaks(family, _search_peaks(null, family, centre))


def _tempering_reaches_threshold(null: NullLaw, family: TemperedFamily) -> bool:
    """Return whether α > dimension / (40 · threshold), a twentieth of its value for normal counts.

    A smaller α says that even uniform tables fall short, so the extreme ones lie in corners.
    """
    return family.alpha * null.threshold > null.dimension / 40


def _pilot_is_efficient(proposal: Proposal) -> bool:
    """Return whether a pilot run has enough effective tables to do without peaks."""
    sums = proposal.draw(_LONG_PILOT_SIZE, np.random.default_rng(0)).sums()
    return sums.extreme**2 > _EFFICIENT_PILOT * sums.squares


def _retune(untilted: Proposal, family: TemperedFamily, centre: np.ndarray) -> Proposal | None:
    """Tilt a proposal until pilot runs straddle the threshold; return None if it is too far off.

    The sites err a little in each cell, and over many cells that moves the whole law.
    """
    null, proposal, tilt = untilted.null, untilted, 0.0
    for pilot in range(_MOST_PILOTS):
        _, mixture = proposal.mixtures[0]
        counts, log_weights = mixture.fill(_PILOT_SIZE, np.random.default_rng(pilot), aim=False)
        if not len(log_weights):
            return None
        statistics = null.scores(counts).sum(axis=0)
        weights = np.exp(log_weights - log_weights.max())
        mean = np.average(statistics, weights=weights)
        deviation = math.sqrt(np.average((statistics - mean) ** 2, weights=weights)) + 0.5
        distance = (null.threshold - mean) / deviation
        if abs(distance) > _WORTH_A_TILT:
            tilt += float(np.clip(distance, -_LONGEST_TILT, _LONGEST_TILT)) / deviation
            if tilt > 0 and (tilt * deviation) ** 2 > 1 + _TILT_VARIANCE_PER_MOVE * null.dimension:
                return None
            proposal = Proposal.around(null, untilted.order, family.tilted_by_score(tilt), centre)
        if abs(distance) < _NEAR_THE_THRESHOLD:
            break
    pilot_seconds = untilted.seconds_per_call + untilted.seconds_per_draw * _PILOT_SIZE
    return replace(proposal, tuning_seconds=(pilot + 1) * pilot_seconds)


def _pearson_proposal(null: NullLaw) -> Proposal:
    """Return the proposal for X², which is tempered like G², with peaks where cells can jump."""
    null_mean_score = null.dimension / 2
    inflation = max(null.threshold / null_mean_score, 1)  # of all variances, if no cell jumped
    start = np.maximum(null.means, LEAST_MEAN)
    if log_sum_exp(log_jump_shares(null)) < _NEGLIGIBLE_JUMPS:
        family = TemperedFamily(alpha=1 / inflation, gamma=1, largest=null.largest)
        centre = tempering.centre_on_fibre(null, family, start).centre
        return Proposal.around(null, fill_order(null), family.skewed_to_pearson(_MILD_SKEW), centre)

    search = _search_peaks(null, TemperedFamily(alpha=1, gamma=1, largest=null.largest), start)
    if not len(search.peaks.log_masses):
        raise AccuracyError("no likely extreme table was found")
    highest = search.peaks.log_masses.argmax()
    peak = search.peaks.means[highest]

    # The draws away from the peaks are tempered to the G² of tables around the highest one.
    noise = max(null.threshold - null.scores(peak[:, None]).sum(), null_mean_score)
    peak_deviance = log_pmf.deviance(peak, null.means, null.log_means).sum()
    family, centre, _ = tempering.temper_to_level(null, "G2", peak_deviance + noise)
    # A cell's influence is the change of X² when it moves by one standard deviation.
    order = fill_order(null, influence=np.abs(peak / null.means - 1) * np.sqrt(peak))
    # Beside peaks, a strong skew would claim their tables without drawing them.
    skew = _MILD_SKEW if search.is_complete else _STRONG_SKEW
    tempered = Proposal.around(null, order, family.skewed_to_pearson(skew), centre)

    noise_alpha = max(1 - search.peaks.multipliers[highest], _LEAST_NOISE_ALPHA)
    variance_ratio = min(1 / noise_alpha, inflation)
    if _noise_outweighs_jumps(null, inflation):
        peak_family = TemperedFamily(alpha=1 / variance_ratio, gamma=1, largest=null.largest)
        return tempered.with_peaks(peak_family.skewed_to_pearson(_MILD_SKEW), search)
    return tempered.with_peaks(tempering.family_with_variance_ratio(null, variance_ratio), search)


def _noise_outweighs_jumps(null: NullLaw, inflation: float) -> bool:
    """Return whether most of an extreme X² comes from the scatter of all cells, even at a peak.

    That is so for a moderate X² over many cells that are not sparse. The sites around the peaks
    must then follow X² itself, rather than only be wider.
    """
    return bool(inflation < 6 and null.dimension >= 50 and np.median(null.means) > 2)


def _search_peaks(null: NullLaw, family: TemperedFamily, centre: np.ndarray) -> PeakSearch:
    steps = min(_PEAK_SEARCH_SECONDS / _newton_step_seconds(null), _MOST_PEAK_STEPS)
    return PeakSearch(null, family, centre, steps)


def _newton_step_seconds(null: NullLaw) -> float:
    """Return the estimated time of one Newton step for the means of all sites."""
    seconds = 0.0
    for part in null.parts:
        rank, cells = len(part.block.matrix), sum(map(len, part.cells))
        site_seconds = (cells + costs.SITE_STEP_OVERHEAD) * costs.SITE_STEP
        seconds += site_seconds + rank**2 * (cells + rank) * costs.PRODUCT
    return seconds
