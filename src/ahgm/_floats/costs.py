"""The measured constants behind the float methods' estimates: seconds on one core, or bytes."""

FIT = 8e-4  # the Poisson fit of a small block
FORMULA_ENTRY = 2e-8  # one entry of a covariance from a formula or from a merged table
EXACT_PLANNING = 4e-3  # choosing the exact method of a small block
EXACT_PLANNING_ENTRY = 2e-5  # what each entry of A adds to that
EXACT_COV_ENTRY = 1e-5  # the least that one entry of an exact covariance takes
SHIFTING_ORDERS = 0.3  # comparing the orders of shifting, for a tangled model

CHART_ENTRY = 1e-7  # one entry of A, solved for a basis
CONTOUR_FLOOR = 1e-8  # one cell at one node of the trapezoid rule, at the least
CONTOUR_PEAK = 3e-4  # setting up one peak
CONTOUR_Z = 4e-8  # one cell at one node, for log Z
CONTOUR_MEAN = 5.5e-8  # the same with the means
CONTOUR_COV = 7e-8  # the same with the covariance
CONTOUR_PAIR = 2e-10  # what each pair of cells adds to that

WINDOW = 4e-4  # setting up one loop of a window, or one pass over it
WINDOW_BOUND = 2e-9  # one coefficient of a loop's bound at one point
WINDOW_POINT = 1e-7  # one point of a loop
WINDOW_CELL = 2.5e-8  # one cell of a term, from a table
WINDOW_STRIDED_CELL = 8e-8  # one cell of a term, computed

CUBATURE_SETUP = 8e-3  # the integrand of a small block, the search for its peaks, and a pilot
CUBATURE_REPLICATE = 2e-4  # one shift of a lattice rule, whatever its size
CUBATURE_POINT = 8e-8  # one point
CUBATURE_ROW = 1.5e-8  # one axis, pattern of cells or group at a point
CUBATURE_CELL = 4e-8  # one cell at a point, for second moments
PRODUCT = 8e-11  # one multiplication and addition in a product of float matrices

CHART_ENTRY_BYTES = 60.0  # one entry of A, solved for a basis
FORMULA_ENTRY_BYTES = 50.0  # one entry of a covariance from a formula
CONTOUR_PAIR_BYTES = 100.0  # one entry of the trapezoid rule's matrices of sums
CUBATURE_ENTRY_BYTES = 40.0  # one entry of A or of a statistic, in the integrand
