"""Distributions, models, estimates and tests."""
