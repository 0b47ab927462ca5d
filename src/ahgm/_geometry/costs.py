"""The measured constants behind the estimates of this layer, in seconds on one core."""

TABLE_ENTRY = 2e-8  # an entry of the matrix of a full table
ENTRY = 9e-7  # an entry of any other matrix
PIVOT_ENTRY = 1e-10  # such an entry, in one pivot

# Bounds for calls that cannot be interrupted: ten times or more the slowest that was measured.
LLL_BOUND = 3e-10  # vectors³ × their length × (the bits of an entry + 10)
HERMITE_BOUND = 1e-10  # the longer side⁴ × the shorter side × the bits of an entry
INVERSE_BOUND = 3e-9  # rows⁴ × the bits of an entry
HIGHS_OVERRUN_BOUND = 1e-8  # nonzero entries²; it reads its clock only between some of its steps
