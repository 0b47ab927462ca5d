"""Fitted times, in seconds. Plans rest on them, so refitting may change seeded draws."""

ENTRY = 1e-8  # copying one count of one draw
DEALT_CELL = 1.5e-7  # one hypergeometric count
HUGE_COUNT = 1.5e-6  # what a count costs more where NumPy cannot draw it
SHUFFLED_ITEM = 2e-8  # one item of a table that is dealt by shuffling
REJECTION_STEP = 9e-8  # one cell of one proposal, drawn or solved
GAUSSIAN_CELL = 2e-8  # one cell of one Gaussian proposal
PRODUCT = 1e-10  # one multiplication in a matrix product
ROW_CELL = 2e-7  # one cell of a table that is drawn by rows
ROW_STAGE = 1.6e-6  # one Fourier inversion for such a table
LISTED_DRAW = 2e-7  # one draw from a list
FIT = 6e-3  # a small Poisson fit
SHIFTING_PLAN = 0.1  # a usual plan for a sum by shifting
CALL = 3e-6  # one NumPy call on a short array
PARTICLE_CELL = 6e-8  # the scores of one cell of one weighted table
PARTICLE_LARGE_CELL = 2e-7  # the same where counts are too large to look them up
PARTICLE_MOVE = 4e-8  # one move of one weighted table
PARTICLE_ENTRY = 2e-9  # one count that such a move reads or copies
SITE_STEP = 2.5e-7  # one cell in one Newton step of a tempered fit
