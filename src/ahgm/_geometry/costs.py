"""The measured constants behind the estimate of a reduction, in seconds on one core."""

TABLE_ENTRY = 2e-8  # an entry of the matrix of a full table
ENTRY = 9e-7  # an entry of any other matrix
PIVOT_ENTRY = 1e-10  # such an entry, in one pivot
