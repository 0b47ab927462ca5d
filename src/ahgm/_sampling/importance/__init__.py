"""p-values that plain draws cannot see: importance sampling, and a proved bound.

Read `null_law` for the terms, and `estimate` for the whole method. A `proposal` is made of the wide
laws of `tempering`, centred on the fit or on `peaks`. The filter of `particles` draws from it, one
of the `moves` at a time, and aims the `last_move` at the tail. `runs` checks the estimate, and
widens the proposal by the known tables that it misses. If that fails, `bound` answers.
"""
