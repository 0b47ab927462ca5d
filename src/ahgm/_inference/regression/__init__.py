"""Logistic and Poisson regression, with the intercepts conditioned out."""
