"""What the samplers by rejection share: a guess of how much they accept, and pilot runs."""

import math

import numpy as np

from ahgm._base import deadline

PILOT_SUCCESSES = 8
_REFUTING = 8  # guessed successes, of which none came
_ENTRIES_A_BATCH = 2**21
_SECONDS_A_BATCH = 0.02  # about, unless the overhead asks for more


class RejectionSampler:
    """A sampler that keeps some proposals.

    Its envelope lies above the Poisson probabilities of the fibre, whose sum is about e^log_total.
    """

    is_portable = True

    def __init__(
        self, log_envelope: float, log_total: float, each: float, overhead: float, width: int
    ) -> None:
        self.overhead, self._each = overhead, each
        self._guess = math.exp(min(max(log_envelope - log_total, 0), 100))  # proposals for a draw
        batch = max(_SECONDS_A_BATCH, 10 * overhead) / each
        self._batch = int(max(1, min(batch, 2**15, _ENTRIES_A_BATCH / width)))
        self.proposed = self.accepted = 0
        self.spent = 0.0

    @property
    def _proposals(self) -> float:
        """For a draw. The guess counts as one success, until the pilot runs have their own."""
        if self.accepted:
            return (self.proposed + min(self._guess, self.proposed / self.accepted)) / (
                self.accepted + 1
            )
        return self.proposed + self._guess

    @property
    def is_in_doubt(self) -> bool:
        """Whether the pilot runs have found nothing, but were too short to refute the guess."""
        return not self.accepted and self.proposed < _REFUTING * self._guess

    @property
    def is_refuted(self) -> bool:
        """Whether `seconds` is only a floor. The lattice may keep all tables far from the fit."""
        return not self.accepted and not self.is_in_doubt

    @property
    def seconds(self) -> float:
        """The estimated time of a draw."""
        each = self.spent / self.proposed if self.proposed else self._each
        return self._proposals * (each + self.overhead / self._batch)

    def pilot(self) -> None:
        """Try more proposals, from fixed seeds so that plans are reproducible."""
        size = int(min(self._batch, max(PILOT_SUCCESSES * 2 * self._proposals, self.proposed)))
        draws, work = self._attempt(size, np.random.default_rng(self.proposed))
        self.proposed, self.accepted = self.proposed + size, self.accepted + len(draws)
        self.spent += work

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Draws as rows."""
        found, missing, proposed, each = [], size, 0, self._proposals
        while missing > 0:
            deadline.check()
            batch = int(min((missing + 2 * math.sqrt(missing)) * each + 1, self._batch))
            found.append(self._attempt(batch, rng)[0])
            missing, proposed = missing - len(found[-1]), proposed + batch
            each = (proposed + self._proposals) / (size - missing + 1)
        return np.concatenate(found)[:size]

    def _attempt(self, size: int, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        """The accepted ones among some proposals, and the estimated seconds that they took."""
        raise NotImplementedError
