"""What all rejection samplers share: a guess of the acceptance rate, pilot runs, and the loop."""

import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from ahgm._base import deadline
from ahgm._sampling.sampler import Sampler

PILOT_SUCCESSES = 8  # accepted proposals, which give the rate to about a third
_REFUTING_SUCCESSES = 8  # a guess is refuted if it promised this many, and none came
_LARGEST_LOG_GUESS = 100  # keeps a hopeless guess finite

# A round of proposals takes about this long, or this many times its overhead, within the limits.
_SECONDS_PER_ROUND = 0.02
_OVERHEADS_PER_ROUND = 10
_MOST_PROPOSALS_PER_ROUND = 2**15
_MOST_ENTRIES_PER_ROUND = 2**21


class Accepted(NamedTuple):
    """The accepted proposals of a round as rows, and the estimated time of the whole round."""

    draws: np.ndarray
    seconds: float


class RejectionSampler(Sampler[np.ndarray]):
    """A sampler whose envelope lies above the Poisson probabilities of the points of a fibre.

    The envelope has the mass exp(log_envelope) and the fibre P(AU = β) ≈ exp(log_total), so their
    ratio is the *guess* of the number of proposals for one draw. *Pilots* are trial runs.
    """

    seconds_per_call = 0.0

    def __init__(
        self,
        log_envelope: float,
        log_total: float,
        seconds_per_proposal: float,
        seconds_per_call: float,
        entries_per_proposal: int,
    ) -> None:
        self.seconds_per_call = seconds_per_call
        self._seconds_per_proposal = seconds_per_proposal
        self._guess = math.exp(min(max(log_envelope - log_total, 0), _LARGEST_LOG_GUESS))
        round_seconds = max(_SECONDS_PER_ROUND, _OVERHEADS_PER_ROUND * seconds_per_call)
        longest = min(_MOST_PROPOSALS_PER_ROUND, _MOST_ENTRIES_PER_ROUND / entries_per_proposal)
        self._round_size = int(max(1, min(round_seconds / seconds_per_proposal, longest)))
        # These three are totals over the pilot runs.
        self.proposed = 0
        self.accepted = 0
        self.pilot_seconds = 0.0

    @abstractmethod
    def propose(self, size: int, rng: np.random.Generator) -> Accepted:
        """Make `size` proposals, and return those that are accepted."""

    @property
    def _proposals_per_draw(self) -> float:
        """Return the pilot runs' estimate, in which the guess counts as one more success."""
        guess = min(self._guess, self.proposed / self.accepted) if self.accepted else self._guess
        return (self.proposed + guess) / (self.accepted + 1)

    @property
    def guess_is_untested(self) -> bool:
        """Return whether the pilots accepted nothing, but were too short to refute the guess."""
        return not self.accepted and self.proposed < _REFUTING_SUCCESSES * self._guess

    @property
    def guess_is_refuted(self) -> bool:
        """Return whether long pilots accepted nothing, so that the cost is only a lower bound."""
        return not self.accepted and not self.guess_is_untested

    @property
    def seconds_per_draw(self) -> float:
        """Return the estimated time of one draw, with all its rejected proposals."""
        per_proposal = self._seconds_per_proposal
        if self.proposed:
            per_proposal = self.pilot_seconds / self.proposed
        return self._proposals_per_draw * (per_proposal + self.seconds_per_call / self._round_size)

    def run_pilot(self) -> None:
        """Try one more round of proposals, from a fixed seed so that plans are reproducible."""
        deadline.check()
        wanted = max(2 * PILOT_SUCCESSES * self._proposals_per_draw, self.proposed)
        size = int(min(self._round_size, wanted))
        draws, seconds = self.propose(size, np.random.default_rng(self.proposed))
        self.proposed += size
        self.accepted += len(draws)
        self.pilot_seconds += seconds

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        rounds = []
        missing, proposed = size, 0
        proposals_per_draw = self._proposals_per_draw
        while missing > 0:
            deadline.check()
            # Two standard deviations to spare make it likely that this round is the last.
            wanted = (missing + 2 * math.sqrt(missing)) * proposals_per_draw + 1
            round_size = int(min(wanted, self._round_size))
            rounds.append(self.propose(round_size, rng).draws)
            missing -= len(rounds[-1])
            proposed += round_size
            proposals_per_draw = (proposed + self._proposals_per_draw) / (size - missing + 1)
        return np.concatenate(rounds)[:size]
