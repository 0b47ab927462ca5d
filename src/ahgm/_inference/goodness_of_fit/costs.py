"""Fitted times of the tests, in seconds on one core; those of the network stand beside it."""

BINOMIAL = 7.0e-8  # one binomial draw under symmetry
MARGIN_CELL = 2.5e-6  # one cell of one margin, in preparing to draw under independence
COMPARED_CELL = 1.0e-8  # one cell of a drawn table that is compared with the observed one

LISTED_CELL = 6.5e-9  # one cell that moves in the innermost loop over a fibre
DIRECT_SCORE_FACTOR = 12.0  # on that, where counts are too large to look their scores up
SECOND_STATISTIC_FACTOR = 1.5  # on that, where G² or X² is summed beside the probability
LOOP_BOUND = 1.0e-9  # one term of a bound of the outer loops
TERMS_PER_PASS = 30.0  # the overhead of one pass through an outer loop, in such terms
TERMS_PER_OUTER_LOOP = 5.0  # and that of carrying the multiple of each loop outside it
TERMS_PER_CELL_OF_A_LINE = 10.0  # one cell of the table at the start of a line

OWN_STATISTIC = 2.0e-6  # a guess at one table of a user's function, which allows for a slow one
OWN_STATISTIC_CELL = 8.0e-8  # and at each of its cells, with the building and weighing of the table
