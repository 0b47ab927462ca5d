"""Measured times of the score test, in seconds on one core."""

DESIGN_ENTRY = 2e-7  # one entry of the design, in building it and its closed-form moments
EXACT_PRODUCT = 5e-10  # one multiplication in a product of integer matrices
PLANNED_CELL = 5e-5  # one cell, for each component and one more, in planning and running a sum
DRAWN_CELL = 4e-9  # one count of a drawn table, on its way to T
DRAWN_COMPONENT = 5e-8  # one component of a drawn T, in standardizing and sorting
PRODUCT = 1.5e-10  # one multiplication in a product of float matrices

BYTES_PER_DESIGN_ENTRY = 100
