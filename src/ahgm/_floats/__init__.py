"""Floats of stated accuracy, at any sample size."""
