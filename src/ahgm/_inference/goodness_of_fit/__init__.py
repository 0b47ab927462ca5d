"""The null hypotheses of `exact_test`, and the ways to their p-values."""
