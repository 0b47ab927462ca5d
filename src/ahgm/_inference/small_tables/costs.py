"""Fitted times in seconds on one core."""

SPLIT = 1.0e-7  # one way to split the rows' sums between the halves of a table
LISTED_ENTRY = 5e-8  # one table of a half, in making the law of its statistic
JOINED_ENTRY = 1.0e-8  # one table of the left half, in the search of the right half's law
PARTIAL_TABLE = 3e-8  # one value of one cell of a partial table
LINE = 5e-7  # the tails of the 2×2 table that completes a partial one
ALONE = 4e-3  # past this, the network or the shift algorithm is quicker for one table
