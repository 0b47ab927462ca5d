"""The measured constants behind the floor of a fit, in seconds on one core, and its bytes."""

CELL = 5e-6  # finding the strata and the face, for each cell
DESIGN_ENTRY = 2e-7  # an entry of the design or of a table's matrix, through all steps
PRODUCT = 3e-10  # a cell and a pair of parameters, through all steps
STATE = 2e-7  # the least that a node or a state of a table's sum at 1e-10 costs
SUMMED_STRATUM = 1e-2  # planning the float sums of a stratum, through all steps
SUMMED_PRODUCT = 3e-9  # its cell and a pair of parameters, through all steps

CELL_BYTES = 600  # a cell, in the lists that find the strata
DESIGN_ENTRY_BYTES = 80  # an entry of the design, in all its copies
MATRIX_ENTRY_BYTES = 50  # an entry of a table's matrix, as Python integers
