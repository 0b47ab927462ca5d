"""Separation: where a conditional likelihood has its maximum at infinity.

With log x = Dθ, the sufficient statistic of the counts u is D'u. A move m keeps the totals that are
conditioned on, Am = 0, and is feasible if u + m ≥ 0. Its step D'm is what it adds to the statistic.
For a direction w of θ, the gains are Dw, one for each cell, and a move gains m·Dw.
"""
