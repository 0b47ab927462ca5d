"""The lowering matrices of a path, modulo primes, from a border basis.

A point is (ℓ, γ), with γ a lattice point of ℓ times the polytope conv(0, a_1, …, a_n). It has the
level ℓ, and stands for Z(β − γ). The generators are the Hilbert basis of these points. At regular
weights some points b form a basis, as many of each level as the h*-vector says, and every point has
a normal form

    Z(β − γ) = Σ_b NF(γ)_b(β) Z(β − b),

where NF(γ)_b is a polynomial in β of degree at most level(γ) − level(b). The border is the set of
points b + g, for a generator g. Its normal forms give all others, by

    NF(γ + g)(β) = Σ_b NF(γ)_b(β − g) NF(b + g)(β),

and this sum is called the expansion of γ + g. Only its terms of the highest level hold border
points of that level, and their coefficients do not depend on β. So each level of the border solves
one linear system with a constant matrix, whose rows are Euler relations and equalities of two
expansions of one point. The lowering matrix of a column a has the rows NF(b + a).

`search` chooses the basis and the rows modulo one prime. `schedule` turns them into arrays of
indexes, and `normal_forms` solves them modulo any primes. `grids` holds the polynomials.
`monomial_rows` uses a border to find the basis of a `System`.
"""
