"""Fitted times in seconds on one core."""

SPLIT = 1.0e-7  # one way to split the rows' sums between the halves of a table
LISTED_ENTRY = 5e-8  # one table of a half, in making the law of its statistic
JOINED_ENTRY = 1.0e-8  # one table of the left half, in the search of the right half's law
MERGING_EXPONENT = 1.5  # where rows can merge, both entry costs are divided by (rows − 1)^this
SPARSE_MEAN = 3.0  # with a larger mean count, fewer rows merge, and that power shrinks
PARTIAL_TABLE = 7e-8  # one value of one cell of a partial table
LINE = 7e-7  # the tails of the 2×2 table that completes a partial one
ALONE = 6e-3  # past this, the network or the shift algorithm is quicker for one table
TREND_3_BY_3_FACTOR = 160  # on ALONE: there the shift algorithm is slower, and draws take a second
SECOND_ESTIMATE = 3e-6  # a table that takes less by halves gains nothing from a rival's estimate
SECOND_ESTIMATE_CALLS = 1e-4  # what that estimate and a second method add to a whole stack
