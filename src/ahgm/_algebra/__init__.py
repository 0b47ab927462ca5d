"""The computer algebra of the A-hypergeometric system: eliminations and Gröbner bases.

∂_i is the derivative by x_i, and a cell is the index i of a column a_i of A. The system consists of
the toric ideal and the Euler operators E_j − c_j, with E_j = Σ_i a_ji x_i ∂_i. At c = β,
Z solves it.
"""
