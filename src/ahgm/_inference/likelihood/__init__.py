"""Conditional maximum likelihood: strata, the face that holds the data, and Newton's method."""
