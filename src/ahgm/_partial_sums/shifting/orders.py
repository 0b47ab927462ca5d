"""A former name."""

from ahgm._partial_sums.shifting.cost_model import HOPELESS_SECONDS

HOPELESS = HOPELESS_SECONDS  # ALIAS
