from ahgm._exact.products import falling_factorial, term_fraction  # ALIAS

falling, term = falling_factorial, term_fraction  # ALIAS
