"""Typical times for one table of a batch, in seconds on one core."""

FREE_COUNT_TEST = 5e-7  # a p-value where one count is free
FREE_COUNT_ROOT = 1e-6  # the estimate of a 2×2 table's odds ratio, or one of its limits
SMALL_TABLE_TEST = 1e-5  # a p-value of a larger table, among others
SINGLE_TEST = 2e-3  # a small table by the method of a single call
HARD_TEST = 5e-2  # a table that is too large to be tested among others
LEAST_SHARE = 0.1  # of a typical time; no table takes less
