"""The measured constants behind a regression term's estimates: seconds on one core, or bytes."""

SUMS_PLANNING = 1e-4  # one covariate of one pattern, in planning the sums

CUBATURE_TERM = 2e-2  # the fits, the searches for peaks and the first rules of a small model
CUBATURE_PATTERN = 2e-4  # what each pattern adds to that
POINT = 2e-7  # one point of a lattice rule
AXIS = 5e-8  # one axis at a point
FACTOR = 1.5e-8  # one factor of the characteristic function at a point

POINT_BYTES = 80.0  # what is kept of a point, in its chunk and again in the whole rule
