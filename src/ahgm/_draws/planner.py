"""Picks the sampler of a block. No estimate reads a clock, so seeded draws are reproducible."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ahgm._base import budget
from ahgm._base.budget import Cost
from ahgm._base.errors import AccuracyError
from ahgm._base.jobs import Job
from ahgm._draws.acceptance import PILOT_SUCCESSES, RejectionSampler
from ahgm._draws.decomposable import Decomposable
from ahgm._draws.gaussian import Gaussian
from ahgm._draws.listing import Listing
from ahgm._draws.rejection import Rejection
from ahgm._draws.sequential import Sequential
from ahgm._geometry.blocks import Block
from ahgm._numeric import contour, window
from ahgm._numeric.fit import Fit

_FIRST_PILOT, _LONGEST_PILOT = 0.01, 2.0  # seconds
_QUICK_ENOUGH = 0.3  # seconds, and as much again for each 50,000 draws, to look no further
_SECONDS_A_FIT = 6e-3


class Sampler(Protocol):
    """A way to draw from one block."""

    seconds: float  # for one draw

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Draws as rows."""


@dataclass(frozen=True)
class Choice:
    """A sampler, and the cost of preparing it."""

    sampler: Sampler
    setup: Cost

    def cost(self, size: int) -> Cost:
        """The cost of this many draws."""
        return self.setup + Cost(budget.size(size) * self.sampler.seconds)


def choose(block: Block, size: int, job: Job) -> Choice:
    """The cheapest sampler for a number of draws from a block with more than one point."""
    if dealing := Decomposable.of(block):
        return Choice(dealing, Cost(0))
    fit = Fit(block)
    choices: list[Choice] = []

    def least_seconds() -> float:
        return min((choice.cost(size).seconds for choice in choices), default=np.inf)

    unmeasured: list[RejectionSampler] = []
    for kind in (Rejection, Gaussian):
        if least_seconds() > _QUICK_ENOUGH * (1 + size * 2e-5):
            with suppress(AccuracyError):
                sampler: RejectionSampler = kind(fit)
                _pilot(sampler, _FIRST_PILOT)
                if sampler.accepted < PILOT_SUCCESSES:
                    unmeasured.append(sampler)
                else:
                    choices.append(Choice(sampler, Cost(0)))
    if window.least_cost(fit, strided=False).seconds < min(least_seconds(), job.budget.seconds):
        with suppress(AccuracyError):
            listing = Listing(window.Window(fit, strided=False))
            choices += [Choice(listing, listing.setup)] * budget.fits(listing.setup, job.budget)
    if _SECONDS_A_FIT * block.largest_total * size < least_seconds():
        choices.append(Choice(Sequential(block, _seconds_for_means(fit), job.alone()), Cost(0)))
    # A pilot that finds too few draws in this time shows that its sampler cannot win.
    affordable = min(least_seconds(), job.budget.seconds) / max(size, 1) * PILOT_SUCCESSES
    seconds, longest = _FIRST_PILOT, min(affordable, max(_LONGEST_PILOT, job.budget.seconds / 200))
    while (
        unmeasured and seconds < longest and all(s.accepted < PILOT_SUCCESSES for s in unmeasured)
    ):
        seconds *= 2
        for sampler in unmeasured:
            _pilot(sampler, min(seconds, longest))
    choices += [Choice(sampler, Cost(0)) for sampler in unmeasured if sampler.accepted]
    return min(choices, key=lambda choice: choice.cost(size))


def _pilot(sampler: RejectionSampler, seconds: float) -> None:
    while sampler.accepted < PILOT_SUCCESSES and sampler.spent < seconds:
        sampler.pilot()


def _seconds_for_means(fit: Fit) -> float:
    seconds = contour.least_cost(fit.block).seconds
    if seconds < 1:
        with suppress(AccuracyError):
            seconds = contour.Contour(fit, 1).cost.seconds
    return _SECONDS_A_FIT + seconds
