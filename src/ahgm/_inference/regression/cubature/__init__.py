"""The law of a regression term by cubature, where summing it would take too long.

T is the term's sufficient statistic, and S holds those of the other covariates. Given the totals of
the strata, P(S = s) and the tails P(S = s, T ≥ t) are integrals of the characteristic function over
a torus, with one angle, or *axis*, for each statistic. Their ratio is the conditional tail.

A *pattern* pools the rows that have the same stratum and covariates. A *contour* is the torus under
one exponential tilt of the counts, and the *main peak* is that of the integrand at the angles 0.

`model` fits the regression, which places the contours. `characteristic` evaluates the function, and
`integrand` adds the Gaussian that fits its main peak. `integrals` sums it by the lattice rules of
`_floats.cubature`, `off_peak` estimates what those miss, and `law` puts the integrals together.
"""
