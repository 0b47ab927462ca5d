"""The measured constants of the trend test, in seconds on one core."""

COLUMN = 8e-4  # a column of one stratum, whatever the number of draws
CELL = 2.5e-7  # a cell of one draw, without its binomials
BINOMIAL = 8e-8  # a cell of one proposal of a column
EXTRA_ROWS = 2.0  # what else a column of one draw costs, in cells
STATE = 1e-7  # the least that a state of the exact sum costs
