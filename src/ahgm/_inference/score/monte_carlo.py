"""The p-value of the score test from draws.

Where the moments of T have a closed form, it is the share of the draws that are extreme. Otherwise
the draws give the moments too, or for probability ordering the probabilities of the values. Their
errors can put a value on the wrong side of the observed one. So each value gets a *gap*, how much
more extreme it seems in standard errors, and the mass of those with a small gap is counted in the
error of the p-value. For Q those standard errors come from a bootstrap over groups of draws.

A *value* is T less its observed value, and its *sign* is 1, 0 or −1 as it is more extreme than the
observed one, tied with it, or less extreme. A *run* is a batch of draws. Runs are independent of
each other, even where the draws within one are not.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ahgm._base import deadline
from ahgm._base.errors import AccuracyError
from ahgm._base.jobs import Job
from ahgm._geometry.integer_arrays import distinct_points
from ahgm._inference.plain_draws import MOST_DRAWS, drawn_tables, number_of_draws, plain_pvalue
from ahgm._inference.pvalues import PValue
from ahgm._inference.score import costs
from ahgm._inference.score.moments import EXACT_IN_FLOATS
from ahgm._inference.score.problem import DrawnCells, ScoreOutcome, ScoreProblem
from ahgm._inference.score.quadratic_form import QuadraticForm
from ahgm._sampling.samplers.matching import LEAST_RUNS, TOO_THIN
from ahgm._sampling.tail_estimate import TailSums

_MOST_DRAWS_BY_PROBABILITY = 2_000_000  # by default; each single value must be drawn often
_GROUPS = 32  # of draws, which the bootstrap resamples
_FEWEST_EFFECTIVE_DRAWS = 100  # of dependent ones; fewer mean that a few tables carry the runs
_REPLICATES = 24  # of the bootstrap, which give a standard error to about 15%
_RIDGE = 1e-9  # keeps a covariance regular where a replicate misses a rare value
_DOUBT = 4.0  # standard errors, within which a value may be on either side of the observed one
_CONFIDENT = 3.0  # standard errors, by which an upper bound errs on the safe side
_FEWEST_SIGHTINGS = 20  # of the observed value, for an estimate of its probability
_LARGEST_USEFUL_BOUND = 0.1  # on a p-value; a larger one is refused


class _Frequencies(NamedTuple):
    """The distinct values that were drawn, and how often in each group, of shape (groups, values).

    The observed value is among them, at the index `observed`, even if it was never drawn.
    """

    values: np.ndarray
    by_group: np.ndarray
    observed: int

    @classmethod
    def of(cls, runs: list[np.ndarray]) -> "_Frequencies":
        """Count the values of independent runs, which are dealt into groups."""
        values = np.vstack([np.zeros((1, runs[0].shape[1]), np.int64), *runs])
        ranks, representatives = distinct_points([*values.T])
        group_count, value_count = min(len(runs), _GROUPS), len(representatives)
        groups = np.repeat(np.arange(len(runs)) % group_count, list(map(len, runs)))
        counts = np.bincount(groups * value_count + ranks[1:], minlength=group_count * value_count)
        return cls(values[representatives], counts.reshape(group_count, -1) * 1.0, int(ranks[0]))

    def with_observed(self, counts: np.ndarray) -> np.ndarray:
        """Return the shares of the values, where the observed table counts as one more draw."""
        shares: np.ndarray = counts / (counts.sum() + 1)
        shares[self.observed] += 1 / (counts.sum() + 1)
        return shares


def monte_carlo_outcome(
    problem: ScoreProblem,
    ordering: str,
    draws: int | None,
    seconds: float,
    rng: np.random.Generator,
    job: Job,
) -> ScoreOutcome:
    """Return the outcome from so many draws, or else from about so many seconds of them."""
    most = MOST_DRAWS if ordering == "score" else _MOST_DRAWS_BY_PROBABILITY
    drawn = problem.sampler(draws or most, seconds)
    cells, components = len(drawn.cells), problem.design.columns.shape[1]
    is_bootstrapped = ordering == "score" and not problem.form
    # A draw is multiplied by the design, and then by square matrices: two for each replicate.
    square_matrices = 2 * _REPLICATES if is_bootstrapped else 1
    products = components * (cells + components * square_matrices)
    seconds_per_draw = costs.DRAWN_CELL * cells + costs.DRAWN_COMPONENT * components
    seconds_per_draw += costs.PRODUCT * products
    size = number_of_draws(drawn.sampler, draws, seconds, seconds_per_draw, job, most)
    if not drawn.are_independent:
        batch_size = drawn.sampler.batch_size
        size = max(LEAST_RUNS, math.ceil(size / batch_size)) * batch_size
    batches = _drawn_values(problem, drawn, size, rng, job)
    if form := problem.form:
        sums = TailSums()
        for values in batches:
            sums = sums.with_plain(form.compare(values))
        return ScoreOutcome(plain_pvalue(sums), form.observed, len(form.components))
    deadline.require_memory(8.0 * size * components)
    runs = list(batches)
    if drawn.are_independent:
        runs = np.array_split(np.vstack(runs), min(_GROUPS, size))
    return _with_estimated_moments(runs, drawn.are_independent, problem, ordering, rng)


def _drawn_values(
    problem: ScoreProblem, drawn: DrawnCells, size: int, rng: np.random.Generator, job: Job
) -> Iterator[np.ndarray]:
    """Yield T less its observed value for each batch of draws."""
    design, observed = problem.design.columns[drawn.cells], problem.observed[drawn.cells]
    largest_entry, float_design = int(np.abs(design).max()), design.astype(float)
    for tables in drawn_tables(drawn.sampler, size, rng, job):
        if largest_entry * int(tables.sum(axis=1).max(initial=0)) < EXACT_IN_FLOATS:
            statistics = (tables @ float_design).astype(np.int64)  # far quicker than integers
        else:
            statistics = tables @ design
        yield statistics - observed @ design


def _with_estimated_moments(
    runs: list[np.ndarray],
    are_independent: bool,
    problem: ScoreProblem,
    ordering: str,
    rng: np.random.Generator,
) -> ScoreOutcome:
    """Return the outcome from the values of independent runs of draws."""
    frequencies = _Frequencies.of(runs)
    counts = frequencies.by_group.sum(axis=0)
    draws, shares = int(counts.sum()), frequencies.with_observed(counts)
    form = QuadraticForm.of_law(frequencies.values, shares, problem.design.rounding)
    scores = form.standardized(frequencies.values)
    design_effect = 1.0 if are_independent else _design_effect(frequencies.by_group, scores)
    if not are_independent and draws < _FEWEST_EFFECTIVE_DRAWS * design_effect:
        raise AccuracyError(TOO_THIN)
    effective_counts = counts / design_effect
    if ordering == "score":
        signs, gaps = form.compare(frequencies.values), _gaps_in_score(frequencies, scores, rng)
    else:
        # On the scale of square roots, a difference of two counts has the variance ½.
        roots = np.sqrt(effective_counts + 1)
        gaps = (roots[frequencies.observed] - roots) * math.sqrt(2)
        signs = np.sign(gaps)
    if ordering == "score" or effective_counts[frequencies.observed] >= _FEWEST_SIGHTINGS:
        pvalue = _share_of(effective_counts, signs, gaps, frequencies.observed)
    else:
        pvalue = _bound_for_rare_value(effective_counts, gaps)
    source = f"{draws} independent draws"
    if not are_independent:
        source = f"{draws} draws in {len(runs)} independent runs"
    text = _method_text(pvalue, ordering, source)
    pvalue = pvalue._replace(draws=draws)
    return ScoreOutcome(pvalue, form.observed, len(form.components), text)


def _method_text(pvalue: PValue, ordering: str, source: str) -> str:
    """Return the words that say how a p-value came from a `source` of draws."""
    if not pvalue.upper_bound:
        standard_error = pvalue.relative_error * math.exp(pvalue.log)
        return f"Monte Carlo, {source}, standard error {standard_error:.2g}"
    if ordering == "score":
        return f"an upper bound: none of {source} was as extreme"
    return f"an upper bound: the observed statistics were rare in {source}"


def _share_of(counts: np.ndarray, signs: np.ndarray, gaps: np.ndarray, observed: int) -> PValue:
    """Return the share of extreme draws, with an error that covers the values in doubt.

    The arrays have an entry for each distinct value, and `observed` is the index of that one.
    `counts` are the numbers of independent draws that the draws of each are worth.
    """
    extreme, tied = float(counts[signs >= 0].sum()), float(counts[signs == 0].sum())
    pvalue = plain_pvalue(TailSums(math.ceil(counts.sum()), extreme, tied, squares=extreme))
    if pvalue.upper_bound:
        return pvalue
    doubtful = counts * (np.abs(gaps) < _DOUBT)
    doubtful[observed] = 0
    # Many doubtful values err together as a normal law does; one likely value errs by its mass.
    one_side = max(doubtful[signs >= 0].sum(), doubtful[signs < 0].sum())
    misplaced = math.hypot(one_side / _DOUBT, doubtful.max() / 2) / counts.sum()
    error = math.hypot(pvalue.relative_error, misplaced / math.exp(pvalue.log))
    return pvalue._replace(relative_error=error)


def _bound_for_rare_value(counts: np.ndarray, gaps: np.ndarray) -> PValue:
    """Return a bound on the p-value by probability, where the observed value is too rare to rank.

    It counts the draws of every value that is not clearly more likely than the observed one.
    """
    as_rare = counts[gaps > -_CONFIDENT].sum()
    bound = (as_rare + _CONFIDENT * (math.sqrt(as_rare) + 1)) / counts.sum()
    if bound > _LARGEST_USEFUL_BOUND:
        raise AccuracyError(
            "the tested statistics take too many values for draws to order them by probability; "
            'use statistic="score"'
        )
    return PValue(math.log(bound), math.log(bound), 0, 1.0, upper_bound=True)


def _design_effect(by_group: np.ndarray, scores: np.ndarray) -> float:
    """Return how many dependent draws are worth one independent draw, for the mean of T.

    `by_group` has the shape (groups, values), and the standardized `scores` (values, components).
    Independent draws would give the groups' sums a variance of 1 for each draw and component.
    """
    groups, expected_squares = len(by_group), max(by_group.sum() * scores.shape[1], 1)
    squares = np.square(by_group @ scores).sum() * groups / (groups - 1)
    return max(1.0, float(squares / expected_squares))


def _gaps_in_score(
    frequencies: _Frequencies, scores: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return each value's Q less the observed Q, in standard errors of that difference.

    `scores` holds the standardized values. Each replicate of the bootstrap has moments of its own.
    """
    groups, observed = len(frequencies.by_group), frequencies.observed
    excesses = np.square(scores).sum(axis=1) - np.square(scores[observed]).sum()
    squared_errors = np.full(len(scores), _RIDGE**2)
    resamples = rng.multinomial(groups, [1 / groups] * groups, _REPLICATES)
    for group_copies in deadline.checked(resamples):
        shares = frequencies.with_observed(group_copies @ frequencies.by_group)
        centred = scores - shares @ scores
        covariance = (centred.T * shares) @ centred + _RIDGE * np.eye(scores.shape[1])
        q_values = np.einsum("ij,ij->i", centred @ np.linalg.inv(covariance), centred)
        squared_errors += np.square(q_values - q_values[observed] - excesses) / _REPLICATES
    return np.asarray(excesses / np.sqrt(squared_errors))
