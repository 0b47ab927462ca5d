"""A former name."""

from ahgm._geometry.integer_arrays import distinct_points

distinct = distinct_points  # ALIAS
