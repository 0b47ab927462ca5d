"""Draws of genotype counts under Hardy–Weinberg equilibrium, given the allele counts.

Under that law every pairing of the 2n alleles into n genotypes is equally likely. A small sample is
paired by shuffling its alleles. In a large one, a random half of the alleles is paired with the
other half, which makes a two-way table of hypergeometric counts.
"""

from functools import partial

import numpy as np

from ahgm._base import deadline
from ahgm._poisson.variates import hypergeometric
from ahgm._sampling import costs
from ahgm._sampling.sampler import TableSampler


def genotype_sampler(allele_counts: np.ndarray) -> TableSampler:
    """Return draws of the genotypes (i, j) with j ≤ i, in the order of `np.tril_indices`."""
    alleles, people = len(allele_counts), int(allele_counts.sum()) // 2
    genotypes = alleles * (alleles + 1) // 2
    by_shuffling = costs.PAIRED_ALLELES * people + costs.COUNTED_GENOTYPE * genotypes
    by_halves = costs.HYPERGEOMETRIC * alleles**2
    if by_shuffling < by_halves:
        return TableSampler(partial(_draw_by_shuffling, allele_counts), genotypes, by_shuffling)
    overhead = costs.HALVING_CALLS * costs.CALL * alleles**2
    return TableSampler(partial(_draw_by_halves, allele_counts), genotypes, by_halves, overhead)


def _genotype_numbers(alleles: int) -> np.ndarray:
    """Return the number of the genotype of each ordered pair of alleles."""
    numbers = np.empty((alleles, alleles), np.intp)
    larger, smaller = np.tril_indices(alleles)
    numbers[larger, smaller] = numbers[smaller, larger] = np.arange(len(larger))
    return numbers


def _draw_by_shuffling(
    allele_counts: np.ndarray, size: int, rng: np.random.Generator
) -> np.ndarray:
    """Return genotype counts of shape (size, genotypes), from a shuffle of each sample's alleles.

    The last unpaired allele gets a random other one as its neighbour, in all the samples at once.
    """
    kinds = len(allele_counts)
    alleles = np.arange(kinds, dtype=np.min_scalar_type(kinds)).repeat(allele_counts)
    pool, samples = alleles.repeat(size).reshape(len(alleles), size), np.arange(size)
    for last in deadline.checked(range(len(alleles) - 1, 1, -2)):
        partners = rng.integers(last, size=size) * size + samples  # flat indices into the pool
        chosen = pool.take(partners)
        pool.put(partners, pool[last - 1])
        pool[last - 1] = chosen
    genotypes = kinds * (kinds + 1) // 2
    numbers = _genotype_numbers(kinds).take(pool[::2].astype(np.intp) * kinds + pool[1::2])
    counts = np.bincount((numbers * size + samples).ravel(), minlength=genotypes * size)
    return counts.reshape(genotypes, size).T


def _draw_by_halves(allele_counts: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Return genotype counts of shape (size, genotypes), from hypergeometric draws.

    A random half of the alleles gives each person one, and the others are dealt out as partners.
    """
    kinds = len(allele_counts)
    unpaired = allele_counts.repeat(size).reshape(kinds, size)
    firsts = _take_at_random(unpaired, np.full(size, allele_counts.sum() // 2), rng)
    unpaired -= firsts
    counts = np.zeros((kinds * (kinds + 1) // 2, size), np.int64)
    for numbers, wanted in zip(_genotype_numbers(kinds), firsts, strict=True):
        partners = _take_at_random(unpaired, wanted, rng)
        unpaired -= partners
        counts[numbers] += partners
    return counts.T


def _take_at_random(urns: np.ndarray, wanted: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return how many of each kind are taken without replacement from urns (kinds, draws)."""
    taken, later = np.empty_like(urns), urns.sum(axis=0)
    for allele, available in enumerate(deadline.checked(urns)):
        later = later - available
        taken[allele] = hypergeometric(available, later, wanted, rng)
        wanted = wanted - taken[allele]
    return taken
