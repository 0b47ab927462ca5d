"""A former name."""

from ahgm._partial_sums.shifting.lines import merge_equivalent_cells

merged_cells = merge_equivalent_cells  # ALIAS
