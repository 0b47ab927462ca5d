"""A regression's formula as data, for callers that must not have any text evaluated."""

from collections.abc import Sequence
from typing import NamedTuple


class ModelTerms(NamedTuple):
    """The name of the response's column, and for each term those of the columns that it crosses.

    `ModelTerms("y", [["a"], ["b"], ["a", "b"]])` stands for the formula "y ~ a + b + a:b".
    """

    response: str
    terms: Sequence[Sequence[str]]
