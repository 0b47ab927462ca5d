"""The measured constants of the trend test, in seconds on one core."""

STAGE = 8e-4  # a stage of one stratum, whatever the number of draws
CELL = 2.5e-7  # a cell of one draw, without its binomials
BINOMIAL = 8e-8  # a cell of one try
STATE = 1e-7  # the least that a state of the exact sum costs
