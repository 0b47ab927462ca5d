"""A former name."""

from ahgm._partial_sums.shifting.score_law import whole_law as whole_law  # ALIAS
