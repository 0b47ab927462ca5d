"""What the tables of a test are drawn from, and their weights under the null law."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ahgm._base.blas import one_thread
from ahgm._base.errors import AccuracyError
from ahgm._poisson import log_pmf
from ahgm._sampling import costs
from ahgm._sampling.importance import peaks, tempering
from ahgm._sampling.importance.moves import Move, fill_order
from ahgm._sampling.importance.null import Null
from ahgm._sampling.importance.particles import Mixture
from ahgm._sampling.importance.tempering import LEAST_MEAN, Family

MOST_FREEDOM = 1000
_PEAK_WORK, _MOST_STEPS = 0.9, 20_000
_PILOT, _MOST_PILOTS = 512, 4  # tables in a pilot run, and runs
_MANY_MOVES = 60
_STRAIN = 0.25  # the variance that a further tilt may add to the log weights, for each move
_MILD_SKEW, _STRONG_SKEW = 2.5, 8.0
_SHARE_OF_PEAKS = 0.75


@dataclass(frozen=True)
class Run:
    """The log weights of one run. Tables within rounding of the threshold are left undecided."""

    log_beyond: float
    close_tables: np.ndarray
    close_logs: np.ndarray
    log_squares: float
    log_likeliest: float  # the largest Poisson probability of one table

    @property
    def log_all(self) -> float:
        """With the undecided tables."""
        return float(np.logaddexp.reduce(self.close_logs, initial=self.log_beyond))


def _log_sum(logs: np.ndarray) -> float:
    top = logs.max(initial=-np.inf)
    return float(top + np.log(np.exp(logs - top).sum())) if len(logs) else -math.inf


@dataclass(frozen=True)
class Proposal:
    """Mixtures with their shares of the draws. A table is weighed against the sum of them all."""

    null: Null
    order: tuple[np.ndarray, list[Move]]
    mixtures: list[tuple[float, Mixture]]
    aimed: bool = True
    spent: float = 0.0  # the estimated seconds of its search for peaks

    @classmethod
    def around(
        cls, null: Null, order: tuple[np.ndarray, list[Move]], family: Family, centre: np.ndarray
    ) -> "Proposal":
        """One product of sites."""
        return cls(null, order, [(1.0, Mixture(null, order, family, centre[None], np.ones(1)))])

    @classmethod
    def for_tail(cls, null: Null) -> "Proposal":
        """The proposal for the extreme tables. Raises AccuracyError where there is none."""
        if null.freedom > MOST_FREEDOM or _newton_work(null) > 0.02:
            raise AccuracyError("the table is too large")
        if null.statistic == "X2":
            return _for_squares(null)
        order = fill_order(null)
        family, centre = tempering.tempered_to(null, null.statistic, null.threshold)
        plain = cls.around(null, order, family, centre)
        if null.freedom >= _MANY_MOVES:
            if retuned := plain._retuned(family, centre):
                return retuned
        elif family.alpha * null.threshold > null.freedom / 40 or plain._is_efficient():
            return plain
        return plain.with_peaks(family, _search(null, family, centre))

    def _is_efficient(self) -> bool:
        pilot = self.run(8 * _PILOT, [0])
        return 2 * pilot.log_all - pilot.log_squares > math.log(_PILOT / 8)

    def _retuned(self, family: Family, centre: np.ndarray) -> "Proposal | None":
        """Tilted until pilot runs straddle the threshold; None if the sites are too far off.

        The fit errs a little in each cell, and over many cells that moves the whole law.
        """
        null, proposal, tilt, (fixed, each) = self.null, self, 0.0, self.work
        for seed in range(_MOST_PILOTS):
            counts, logs = proposal.mixtures[0][1].fill(_PILOT, np.random.default_rng(seed), False)
            if not len(logs):
                return None
            values, weights = null.scores(counts).sum(axis=0), np.exp(logs - logs.max())
            mean = np.average(values, weights=weights)
            spread = math.sqrt(np.average((values - mean) ** 2, weights=weights)) + 0.5
            if abs(score := (null.threshold - mean) / spread) > 0.7:
                tilt += float(np.clip(score, -3, 3)) / spread
                if tilt > 0 and (tilt * spread) ** 2 > 1 + _STRAIN * null.freedom:
                    return None
                proposal = self.around(null, self.order, family.tilted(tilt), centre)
            if abs(score) < 1.5:
                break
        return replace(proposal, spent=(seed + 1) * (fixed + each * _PILOT))

    def for_total(self) -> "Proposal":
        """The proposal for all tables."""
        centre = np.maximum(self.null.means, LEAST_MEAN)
        plain = self.around(self.null, self.order, Family(1, 1, self.null.largest), centre)
        return replace(plain, aimed=False)

    def with_peaks(self, family: Family, search: peaks.Search) -> "Proposal":
        """With most draws moved to the peaks, more evenly than their rough masses say.

        Some of the peaks alone would give even weights, and hide that the others are missing.
        """
        searched = replace(self, spent=search.steps * _newton_work(self.null))
        if not search.is_complete:
            return searched
        centres, masses, _ = search.peaks
        shares = np.exp(0.7 * (masses - masses.max()))
        mixture = Mixture(self.null, self.order, family, centres, shares / shares.sum())
        mixtures = [(1 - _SHARE_OF_PEAKS, self.mixtures[0][1]), (_SHARE_OF_PEAKS, mixture)]
        for _, own in mixtures:
            own.calibrate(_PILOT)
        return replace(searched, mixtures=mixtures)

    @property
    def width(self) -> int:
        """The numbers that a run holds for each table."""
        return len(self.null.means) + sum(len(mixture.shares) for _, mixture in self.mixtures)

    @property
    def work(self) -> tuple[float, float]:
        """Of a run, and of each table in it."""
        null, moves, mixtures = self.null, self.order[1], len(self.mixtures)
        cells = len(null.means)
        halvings = self.aimed * math.log2(null.largest + 1)
        scores = cells * (mixtures + 1) / 2 + halvings * len(moves[-1].cells) / 2
        each = scores * (costs.PARTICLE_CELL if null.has_tables else costs.PARTICLE_LARGE_CELL)
        each += len(moves) * costs.PARTICLE_MOVE
        reads = sum(len(move.open) for move in moves) * mixtures + 5 * (self.width - cells)
        each += reads * costs.PARTICLE_ENTRY + (self.width - cells) * cells * costs.PRODUCT
        return mixtures * (len(moves) + 3 * halvings) * 30 * costs.CALL, each

    @one_thread()
    def run(self, size: int, seed: list[int]) -> Run:
        """Fill about this many tables."""
        null, rng = self.null, np.random.default_rng(seed)
        tables, weights = [], []
        for share, mixture in self.mixtures:
            counts, logs = mixture.fill(math.ceil(share * size), rng, self.aimed)
            tables.append(counts)
            weights.append(logs + math.log(share))
        counts, logs = np.hstack(tables), np.concatenate(weights)
        surprises = null.surprises(counts).sum(axis=0)
        densities = [
            math.log(share) + mixture.log_density(counts) for share, mixture in self.mixtures
        ]
        logs -= surprises + np.logaddexp.reduce(densities)
        excess = np.full(len(logs), np.inf)
        if self.aimed:
            excess = null.scores(counts).sum(axis=0) - null.threshold
        close = np.abs(excess) <= null.rounding
        return Run(
            _log_sum(logs[excess > null.rounding]),
            counts[:, close].astype(np.int64),
            logs[close],
            _log_sum(2 * logs[excess >= -null.rounding]),
            float(-surprises.min(initial=np.inf)),
        )


def _newton_work(null: Null) -> float:
    shapes = [(len(part.block.matrix), sum(map(len, part.cells))) for part in null.parts]
    return sum(
        (width + 4) * costs.SITE_STEP + rank**2 * (width + rank) * costs.PRODUCT
        for rank, width in shapes
    )


def _search(null: Null, family: Family, centre: np.ndarray) -> peaks.Search:
    return peaks.Search(null, family, centre, min(_PEAK_WORK / _newton_work(null), _MOST_STEPS))


def _for_squares(null: Null) -> Proposal:
    """X² is tempered like G², with peaks where a few cells can jump."""
    typical = max(null.threshold / (null.freedom / 2), 1)
    start = np.maximum(null.means, LEAST_MEAN)
    if np.logaddexp.reduce(peaks.jump_masses(null)) < math.log(1e-3):
        family = Family(1 / typical, 1, null.largest)
        centre = tempering.centre(null, family, start)[0]
        return Proposal.around(null, fill_order(null), family.skewed(_MILD_SKEW), centre)
    search = _search(null, Family(1, 1, null.largest), start)
    if not len(search.peaks.masses):
        raise AccuracyError("no likely extreme table was found")
    best, _, multiplier = (array[search.peaks.masses.argmax()] for array in search.peaks)
    noise = max(null.threshold - null.scores(best[:, None]).sum(), null.freedom / 2)
    level = log_pmf.deviance(best, null.means, null.logs).sum() + noise
    family, centre = tempering.tempered_to(null, "G2", level)
    order = fill_order(null, np.abs(best / null.means - 1) * np.sqrt(best))
    # Beside peaks, a strong skew would claim their tables without drawing them.
    skew = _MILD_SKEW if search.is_complete else _STRONG_SKEW
    plain = Proposal.around(null, order, family.skewed(skew), centre)
    factor = min(1 / max(1 - multiplier, 0.25), typical)
    if typical < 6 and null.freedom >= 50 and np.median(null.means) > 2:  # the noise matters most
        return plain.with_peaks(Family(1 / factor, 1, null.largest).skewed(_MILD_SKEW), search)
    return plain.with_peaks(tempering.widened(null, factor), search)
