"""Random blocks that are hard for floats: sparse, periodic, cyclic, or with extreme weights."""

import random

import numpy as np
import problems

import ahgm


def _weights(rng, shape):
    spread = rng.choice((0, 0.3, 1, 1, 3, 10, 40))
    return np.exp(spread * rng.standard_normal(shape))


def _counts(rng, shape, most=300):
    """Return counts from a fifth of a count in a cell upward, often uneven."""
    level = np.exp(rng.uniform(np.log(0.2), np.log(most)))
    return rng.poisson(level * np.exp(rng.choice((0, 0.5, 1.5)) * rng.standard_normal(shape)))


def _two_way(counts, weights):
    return ahgm.two_way(counts.sum(axis=1), counts.sum(axis=0), weights)


def small(rng):
    chance = random.Random(int(rng.integers(2**32)))
    largest = chance.choice((2, 6, 30, 1000, 10**6, 10**11))
    return ahgm.distribution(*problems.any_problem(chance, signed=False, largest=largest))


def table(rng):
    shape = rng.integers(2, 6), rng.integers(2, 9)
    present = rng.random(shape) > rng.choice((0, 0, 0.3))
    return _two_way(_counts(rng, shape, 10**4) * present, _weights(rng, shape) * present)


def large_table(rng):
    """Return a table of few distinct lines, some rare, which only the reference merges."""
    rows, columns = (rng.integers(rng.integers(1, 4), size=rng.integers(5, 25)) for _ in range(2))
    sizes = np.outer(
        *(np.exp(rng.random() * 1.5 * rng.normal(size=len(k))) for k in (rows, columns))
    )
    weights = np.round(2 ** np.clip(np.log(_weights(rng, (3, 3))), -40, 40) * 2.0**40)
    counts = rng.poisson(sizes * np.exp(rng.uniform(-1.5, 4)))
    return _two_way(counts, weights.astype(object)[np.ix_(rows, columns)])


def ring(rng):
    """Return a long cycle of large cells, whose phases can wind."""
    length, width = rng.integers(3, 25), rng.choice((2, 2, 3))
    band = (np.arange(length) - np.arange(length)[:, None]) % length < width
    weights = band * np.exp(rng.choice((0, 1)) * rng.standard_normal(band.shape))
    for _ in range(rng.choice((0, 0, 2))):
        weights[tuple(rng.integers(length, size=2))] += 10 ** -rng.uniform(0, 4)
    return _two_way(rng.poisson(np.exp(rng.uniform(-0.5, 4)) * band), weights)


def periodic(rng):
    """The large cells generate a smaller lattice, or nearly so."""
    axes, period = rng.integers(1, 4), rng.choice((2, 2, 3, 5, 7, 30))
    width = axes + rng.integers(2, 7)
    matrix = rng.integers(0, 4, (axes + 1, width))
    matrix[0] = 1 if rng.random() < 0.7 else matrix[0] + 1
    odd = rng.random(width) < 0.4
    matrix[-1] = period * matrix[-1] + odd * rng.choice((1, 1, period // 2 + 1), width)
    means = np.where(odd, np.exp(rng.uniform(-4, 3)), np.exp(rng.uniform(0, 6)))
    return ahgm.distribution(matrix, matrix @ rng.poisson(means), means * rng.uniform(1, 2, width))


def three_way(rng):
    shapes = (2, 2, 2), (2, 2, 4), (2, 2, 12), (2, 3, 3), (2, 3, 5), (3, 3, 3), (3, 3, 3), (3, 3, 4)
    shape = shapes[rng.integers(len(shapes))]
    return _of_model(rng, ahgm.model(shape, "no-three-way"), 3 if min(shape) == 3 else 60)


def sparse(rng):
    """Return a table of many small margins, whose ridges reach half a turn."""
    if rng.random() < 0.4:
        shape = rng.integers(5, 9), rng.integers(5, 12)
        counts = rng.poisson(rng.uniform(10, 26) * rng.dirichlet(np.ones(np.prod(shape))))
        return _two_way(counts.reshape(shape), np.exp(rng.standard_normal(shape)))
    shapes = (2, 3, 6), (2, 4, 5), (3, 3, 4), (2, 2, 2, 3), (2, 2, 3, 3)
    shape = shapes[rng.integers(len(shapes))]
    matrix = ahgm.model(shape, "no-three-way")
    means = np.exp(rng.uniform(-0.5, 1) + rng.standard_normal(matrix.shape[1]))
    return ahgm.distribution(matrix, matrix @ rng.poisson(means), means)


def other_model(rng):
    side = rng.integers(3, 7)
    models = (
        lambda: ahgm.model((side, side), "quasi-symmetry"),
        lambda: ahgm.model((2,) * 4, [(0, 1), (1, 2), (2, 3), (0, 3)]),
        lambda: ahgm.model((2, 3, side), "independence"),
        lambda: ahgm.model(design=np.c_[np.ones(3 * side), rng.integers(0, 9, (3 * side, 2))]),
        lambda: _genotypes(side),
    )
    return _of_model(rng, models[rng.integers(len(models))](), 40)


def _genotypes(alleles):
    return sum(np.eye(alleles, dtype=int)[:, k] for k in np.triu_indices(alleles))


def _of_model(rng, matrix, most):
    width = matrix.shape[1]
    return ahgm.distribution(matrix, matrix @ _counts(rng, width, most), _weights(rng, width))


FAMILIES = {
    family.__name__: family
    for family in (small, table, large_table, ring, periodic, three_way, sparse, other_model)
}


def block(family, rng):
    """Return the block of largest dimension in a random problem, or None if none can vary."""
    exact = FAMILIES[family](rng)._solution
    blocks = (
        []
        if exact.is_empty
        else [part.block for part in exact.parts if part.block.kernel_dimension]
    )
    return max(blocks, key=lambda block: block.kernel_dimension, default=None)
