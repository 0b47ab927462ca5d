"""Streitberg and Röhmel's shift algorithm, for sums of x^u / u! over a fibre Au = β.

The cells are grouped into `lines`, each with one free count, which `tilts` make independent and
likely to meet the equations. A state holds partial sums of Au. Each line is one of the `stages`: it
shifts a layer of states by each of its counts (`layers`). `sums` does so from both ends of an order
that the `cost_model` chooses. The sum gives moments (`method`, `curves`), `draws`, and the law of a
linear statistic (`windows`, `score_law`).
"""
