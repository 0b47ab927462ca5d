"""Z by summing its terms, one by one or as a generating function."""
