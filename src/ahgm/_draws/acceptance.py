"""What the samplers by rejection share: a pilot run that measures how much they accept."""

import numpy as np

PILOT_SUCCESSES = 8
_SECONDS_A_NUMBER = 9e-8


class RejectionSampler:
    """A sampler that keeps some proposals. `pilot` measures `seconds`, the cost of a draw."""

    _batch = 2**15

    def __init__(self) -> None:
        self._proposed = self._work = self.accepted = 0
        self.seconds = 0.0

    @property
    def spent(self) -> float:
        """The estimated time of the pilot runs so far."""
        return self._work * _SECONDS_A_NUMBER

    def pilot(self) -> None:
        """Try more proposals, from fixed seeds so that plans are reproducible."""
        size = min(self._batch, max(256, 2 * self._proposed))
        draws, work = self._attempt(size, np.random.default_rng(self._proposed))
        self._proposed, self.accepted = self._proposed + size, self.accepted + len(draws)
        self._work += work
        self.seconds = self.spent / (self.accepted + 1)

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Draws as rows."""
        found, missing = [], size
        while missing > 0:
            proposals = int(1.1 * missing * self._proposed / max(self.accepted, 1)) + 16
            found.append(self._attempt(min(proposals, self._batch), rng)[0])
            missing -= len(found[-1])
        return np.concatenate(found)[:size]

    def _attempt(self, size: int, rng: np.random.Generator) -> tuple[np.ndarray, int]:
        """The accepted ones among some proposals, and how many random numbers they took."""
        raise NotImplementedError
