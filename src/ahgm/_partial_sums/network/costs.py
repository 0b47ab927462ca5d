"""Fitted times of the network, in seconds."""

LAYER = 2.5e-4  # what one layer takes however small it is, from building it to its lists
CANDIDATE = 1.0e-8  # one count that is tried in a cell of a table
ARC = 2.2e-7  # one arc that is kept: its target, its bounds and its searches
FIBRE_ARC = 1.6e-7  # one arc of a model that is no plain table
COORDINATE = 3.0e-9  # one coordinate of the target of an arc
MATRIX_ENTRY = 1.0e-6  # one entry of A, on the way to a Hermite basis of its moves
TABULATED = 4.0e-8  # one entry of a table of scores or bounds
PRECISE_SCORE = 6.0e-6  # one score in multiple precision
SORTED_ENTRY = 3.0e-8  # one partial table that is sorted into a list
JOINED_ENTRY = 3.0e-8  # one partial table that is looked up in a list
UNCACHED = 1.8  # the factor on those two where one node's list outgrows the cache
LOGARITHMS = 2.5  # the factor on those two where masses are held as logarithms
CELL_RANGE_ENTRY = 3.2e-7  # one possible count of a cell of a general model, with all its scores
SCORE_ENTRY = 1.6e-7  # one count in a table of coarse scores
