"""The words that `method=` and `--method` take."""

EXACT_METHODS = ("auto", "hgm", "macaulay", "groebner", "enumerate", "series")
TEST_METHODS = ("auto", "exact", "monte-carlo")
