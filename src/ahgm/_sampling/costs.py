"""Fitted times in seconds, and factors on them. Refitting may change plans, and so seeded draws."""

ENTRY = 1e-8  # copying one count of one draw
HYPERGEOMETRIC = 1.5e-7  # one hypergeometric count
HUGE_COUNT = 1.5e-6  # what a count costs more where NumPy cannot draw it
SHUFFLED_ITEM = 2e-8  # one item of a table that is drawn by shuffling
REJECTION_STEP = 9e-8  # one cell of one proposal, drawn or solved
GAUSSIAN_CELL = 2e-8  # one cell of one Gaussian proposal
UNTABULATED = 4.0  # the factor on that where the cell's probability is not looked up
PRODUCT = 1e-10  # one multiplication in a matrix product
GAUSSIAN_PRODUCTS = 4.0  # the multiplications of a Gaussian proposal, per entry of its moves
ROW_CELL = 2e-7  # one cell of a table that is drawn by rows
ROW_STAGE = 1.6e-6  # one Fourier inversion for such a table
LISTED_DRAW = 2e-7  # one draw from a list
LISTING_PLAN = 5.0  # planning the loops of a list over many moves
LARGE_FIT = 2.4e-2  # the Poisson fit of 100 cells, which grows with their square
SHIFTING_PLAN = 0.1  # a usual plan for a sum by shifting
PARTICLE_CELL = 6e-8  # the scores of one cell of one weighted table
PARTICLE_LARGE_CELL = 2e-7  # the same where counts are too large to look them up
PARTICLE_MOVE = 4e-8  # one move of one weighted table
PARTICLE_ENTRY = 2e-9  # one count that such a move reads or copies
COMPONENT_ENTRIES = 5.0  # the entries that a weighted table reads for each component of a mixture
SITE_STEP = 2.5e-7  # one cell in one Newton step of a tempered fit
SITE_STEP_OVERHEAD = 4.0  # what each part adds to such a step, in cells

CALL = 3e-6  # one NumPy call on a short array; the numbers below count such calls
SPLIT_CALLS = 4.0  # splitting one cell off a merged one
HALVING_CALLS = 10.0  # one level of halving a table
REJECTION_STEP_CALLS = 10.0  # one drawn or solved cell
GAUSSIAN_CALLS = 60.0  # a batch of Gaussian proposals
GAUSSIAN_MOVE_CALLS = 8.0  # each of their moves
ROW_STAGE_CALLS = 150.0  # one Fourier inversion of a row
SHIFTED_CELL_CALLS = 20.0  # one cell that is drawn from the stages of a sum
PARTICLE_MOVE_CALLS = 30.0  # one move of the particle filter
BISECTION_CALLS = 90.0  # one halving in the three bisections of its last move
