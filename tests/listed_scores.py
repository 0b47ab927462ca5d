"""The score test by its definition, in fractions over a listed fibre. Nothing here uses ahgm."""

import json
from collections import Counter
from fractions import Fraction
from pathlib import Path

import naive
import numpy as np

CASES = json.loads((Path(__file__).parent / "score_cases.json").read_text())


def law_of_fibre(matrix, observed, weights=None):
    """Return the probability of each table that shares the observed one's statistics."""
    observed = [int(count) for count in np.ravel(observed)]
    matrix = np.asarray(matrix).tolist()
    terms = naive.terms(matrix, naive.times(matrix, observed), weights or [1] * len(observed))
    total = sum(terms.values())
    return {table: term / total for table, term in terms.items() if term}


def tails(law, extremeness, observed):
    """Return the p-value and the mid-p value, where large values of `extremeness` are extreme."""
    threshold = extremeness(observed)
    values = [(extremeness(point), chance) for point, chance in law.items()]
    pvalue = sum(chance for value, chance in values if value >= threshold)
    tied = sum(chance for value, chance in values if value == threshold)
    return float(pvalue), float(pvalue - tied / 2)


def score_test(law, observed, design, ordering="score"):
    """Return Q, its degrees of freedom, the p-value and the mid-p value."""
    columns = [[Fraction(str(entry)) for entry in column] for column in np.transpose(design)]
    statistics = Counter()
    for table, chance in law.items():
        statistics[naive.times(columns, table)] += chance
    chances = np.array(list(statistics.values()))
    # Gram–Schmidt makes the components uncorrelated, so that Q is a sum of squares.
    uncorrelated = []
    for component in np.array(list(statistics), object).T:
        component = component - chances @ component
        for earlier, variance in uncorrelated:
            component = component - earlier * (chances @ (earlier * component) / variance)
        if variance := chances @ component**2:
            uncorrelated.append((component, variance))
    forms = sum((component**2 / variance for component, variance in uncorrelated), 0 * chances)
    form_of = dict(zip(statistics, forms, strict=True))
    seen = naive.times(columns, [int(count) for count in np.ravel(observed)])
    extremeness = form_of.get if ordering == "score" else lambda value: -statistics[value]
    return float(form_of[seen]), len(uncorrelated), *tails(statistics, extremeness, seen)


def figures(test):
    return test.statistic, test.degrees_of_freedom, test.pvalue, test.mid_pvalue
